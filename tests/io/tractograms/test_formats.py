"""What holds for every format."""

import gzip
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from dipy.io.streamline import load_tractogram

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io.tractograms import (
    Chunk,
    group_labels,
    open_tractogram,
    open_writer,
    read_tractogram,
)

pytestmark = pytest.mark.filterwarnings("ignore::kdl_nipype.errors.KdlWarning")
written = pytest.mark.parametrize("kind", ["trx", "trk", "tck"])


@pytest.mark.slow
@written
@pytest.mark.parametrize("seed", range(4))
def test_any_chunking_gives_back_what_was_written(kind, seed, tmp_path, grid):
    rng = np.random.default_rng(seed)
    offsets = np.cumsum([0, *rng.integers(kind == "trk", 60, 700), 7000])
    n, n_points = len(offsets) - 1, offsets[-1]
    points = rng.uniform(-60, 60, (n_points, 3)).astype(np.float32)
    whole = Chunk(points, offsets)
    if kind != "tck":
        whole.data_per_point["f a"] = rng.random((n_points, seed + 1), np.float32)
        whole.data_per_streamline["w.1"] = rng.random((n, seed + 1), np.float32)
        points[rng.integers(n_points, size=5)] = np.nan
    path = tmp_path / f"trajet é.{kind.upper()}"
    with open_writer(path, grid) as writer:
        for rows in np.split(np.arange(n), np.sort(rng.integers(n, size=4))):
            writer.write(whole.take(rows))
    if seed % 2 and kind != "trx":
        content, path = path.read_bytes(), Path(f"{path}.GZ")
        path.write_bytes(gzip.compress(content, 1))

    file = open_tractogram(path)
    for limit in (100, 6000, 10**6):
        start = 0
        for chunk in file.chunks(limit):
            expected = whole.take(range(start, start := start + len(chunk)))
            assert len(chunk.points) <= limit or len(chunk) == 1
            assert (chunk.points.dtype, chunk.offsets.dtype) == (np.float32, np.int64)
            assert chunk.points.flags.c_contiguous and chunk.points.flags.writeable
            np.testing.assert_array_equal(chunk.offsets, expected.offsets)
            np.testing.assert_allclose(chunk.points, expected.points, 0, 1e-4 * (kind == "trk"))
            np.testing.assert_equal(chunk.data_per_point, expected.data_per_point)
            np.testing.assert_equal(chunk.data_per_streamline, expected.data_per_streamline)
        assert start == n == file.count


@written
@pytest.mark.parametrize("n", [0, 1, 5])
def test_dipy_opens_our_files_with_its_default_checks(kind, n, write, lines, assert_same):
    path, reference = write(f"a.{kind}", lines[:n]), write("reference.trk", [])
    assert_same(load_tractogram(str(path), str(reference)).streamlines, lines[:n])
    assert_same(read_tractogram(path).streamlines, lines[:n])


@written
def test_streamlines_that_all_lack_points_keep_their_rows(kind, write):
    assert len(read_tractogram(write(f"a.{kind}", [np.empty((0, 3))] * 3))) == 3


@written
def test_a_file_cut_anywhere_is_refused(kind, write, lines, tmp_path):
    path = write(f"a.{kind}", lines)
    whole = path.read_bytes()
    for content in [whole] if kind == "trx" else [whole, gzip.compress(whole)]:
        for size in range(0, len(content) - 12, 7):
            path.write_bytes(content[:size])
            with pytest.raises(InputError, match=rf"^.*a\.{kind}: .*; .*$"):
                read_tractogram(path)


@pytest.mark.parametrize("name", ["a.trx", "a.trk", "a.tck.gz", "a.tt.gz", "a.vtk", "a.nii"])
def test_a_missing_file_or_one_of_another_kind_is_named(name, tmp_path):
    with pytest.raises(InputError, match=f"{name}: No such file"):
        open_tractogram(tmp_path / name)
    (tmp_path / name).write_text("<html>Please log in to download this file</html>")
    with pytest.raises(InputError, match=f"{name}: (not|reading it needs VTK)"):
        open_tractogram(tmp_path / name)


@written
def test_a_writer_that_fails_leaves_nothing(kind, tmp_path, grid, lines):
    with pytest.raises(KeyboardInterrupt), open_writer(tmp_path / f"a.{kind}", grid) as writer:
        writer.write(Chunk(lines[0], np.array([0, 5])))
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


@written
@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="descriptors cannot be listed")
def test_waiting_writers_hold_no_descriptor(kind, tmp_path, grid, lines):
    before = len(list(Path("/dev/fd").iterdir()))
    with ExitStack() as stack:
        for i in range(20):
            writer = stack.enter_context(open_writer(tmp_path / f"{i}.{kind}", grid))
            writer.write(Chunk(lines[0], np.array([0, 5])))
        assert len(list(Path("/dev/fd").iterdir())) <= before


@pytest.mark.parametrize(
    ("name", "n", "n_points"),
    [
        ("TR_S_R.tt.gz", 1159, 143_324),
        ("TR_S_R.trk.gz", 1159, 143_324),
        ("SCP.trk.gz", 351, None),
        ("stroke.trk.gz", 36_763, None),
        ("dpsv.trx", 460, 95_865),
        ("colby.trx", 2, 32),
        ("colby.trk", 2, 32),
        ("tract.IFOF_R.trk", 14, 168),
        ("tract.SLF1_R.tck", 13, 156),
        ("tract.FAT_R.vtk", 5, 60),
    ],
)
def test_files_of_other_tools_have_their_known_size(name, n, n_points, data):
    if name.endswith(".vtk"):
        pytest.importorskip("vtkmodules")
    streamlines = read_tractogram(data / "formats" / name).streamlines
    assert len(streamlines) == n
    assert n_points in (None, streamlines.total_nb_rows)


def test_a_streamline_in_several_groups_goes_to_the_smallest_then_the_first():
    with pytest.warns(KdlWarning, match="2 streamlines.*smallest"):
        labels = group_labels({"all": [0, 1, 2], "a": [1], "b": [1], "c": [2, 3], "none": []}, 5)
    assert (labels.dtype, labels.tolist()) == (np.int32, [0, 1, 3, 3, -1])


@pytest.mark.slow
def test_importing_the_readers_loads_no_heavy_library():
    script = "import sys, kdl_nipype.io.tractograms; print(*sys.modules)"
    root = Path(__file__).parents[3]
    modules = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=root).split()
    assert not {"dipy", "vtkmodules", "trx"} & set(modules)


@pytest.mark.parametrize("extension", ["trx", "trk", "tck"])
def test_a_limit_is_not_called_damage(extension, write, lines):
    paths = [write(f"long.{extension}", [np.zeros((1_000_001, 3))])]
    if extension != "tck":
        paths.append(write(f"wide.{extension}", lines, per_streamline={"x": np.zeros((5, 1001))}))
    for path in paths:
        with pytest.raises(InputError, match=r"limit of 1,000.*; if it is not damaged"):
            read_tractogram(path)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("long.tck.gz", "limit.*if it is not"),
        ("wide.trx", "limit.*if it is not"),
        ("cut.trk", "cut"),
    ],
)
def test_the_cases_at_a_limit(name, message, cases):
    with pytest.raises(InputError, match=message):
        read_tractogram(cases / "files/limits" / name)


def test_coordinates_are_checked_and_do_not_flip_a_format_that_fixes_them(
    write, lines, assert_same
):
    with pytest.warns(KdlWarning, match="was not applied"):
        assert_same(read_tractogram(write("a.tck", lines), coordinates="lps").streamlines, lines)
    with pytest.raises(InputError, match="'ras' or 'lps'"):
        read_tractogram(write("a.tck", lines), coordinates="las")
