import numpy as np
import pytest

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io.tractograms import open_tractogram, read_tractogram


def test_each_file_is_a_group_in_sorted_order(write, lines, tmp_path, grid, assert_same):
    write("b.v2.trk", lines[2:])
    write("a.tck", lines[:2])
    write("c.trx", [])
    (tmp_path / "README.txt").write_text("notes")
    (tmp_path / "._a.tck").write_text("left by macOS")
    groups = open_tractogram(tmp_path).groups
    np.testing.assert_equal(groups, {"a": [0, 1], "b.v2": [2, 3, 4], "c": []})
    found = read_tractogram(tmp_path)
    assert_same(found.streamlines, lines)
    assert found.grid == grid


def test_only_fields_that_every_bundle_has_are_kept(write, lines, tmp_path):
    write("a.trx", lines[:2], per_streamline={"x": np.arange(2), "y": np.arange(2)})
    write("b.trk", lines[2:], per_streamline={"x": np.arange(2, 5)})
    write("c.trk", [])
    with pytest.warns(KdlWarning, match=r"\['y'\]"):
        fields = read_tractogram(tmp_path).data_per_streamline
    np.testing.assert_equal(fields, {"x": np.arange(5)[:, None]})


def test_a_fault_of_many_files_is_not_repeated_for_each(write, lines, tmp_path):
    for name in "abcde":
        path = write(f"{name}.tck", lines)
        path.write_bytes(path.read_bytes()[:-12])
    with pytest.warns(KdlWarning, match="no end mark") as caught:
        read_tractogram(tmp_path)
    assert len(caught) == 2


def test_no_bundle_or_one_in_two_files_is_refused(write, lines, tmp_path):
    with pytest.raises(InputError, match="holds no tractogram"):
        open_tractogram(tmp_path)
    write("a.trk", lines)
    write("a.tck", lines)
    with pytest.raises(InputError, match="two files"):
        open_tractogram(tmp_path)
