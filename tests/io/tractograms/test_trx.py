import json
import shutil
import zipfile

import numpy as np
import pytest
from dipy.io.streamline import load_tractogram
from trx import trx_file_memmap

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io.tractograms import Chunk, open_tractogram, open_writer, read_tractogram

pytestmark = pytest.mark.filterwarnings("error::kdl_nipype.errors.KdlWarning")


def repacked(path, changes=None, *, header=None, prefix=""):
    """A deflated copy with some members replaced, or removed by None."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["header.json"] = json.dumps(json.loads(members["header.json"]) | (header or {}))
    copy = path.with_name("copy.trx")
    with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (members | (changes or {})).items():
            if content is not None:
                archive.writestr(prefix + name, content)
    return copy


@pytest.mark.slow
@pytest.mark.parametrize("name", ["formats/pyafq_bundles.trx", "ten_bundles.trx", "hcp842.trx"])
def test_real_files_read_as_in_trx_python(name, data, tmp_path):
    ours = read_tractogram(data / name)
    theirs = trx_file_memmap.load(str(shutil.copyfile(data / name, tmp_path / "a.trx")))
    np.testing.assert_array_equal(ours.streamlines._data, theirs.streamlines._data)
    np.testing.assert_array_equal(ours.streamlines._lengths, theirs.streamlines._lengths)
    np.testing.assert_array_equal(ours.grid.affine, theirs.header["VOXEL_TO_RASMM"])
    np.testing.assert_equal(ours.groups, dict(theirs.groups))
    theirs.close()


def test_deflated_nested_unpacked_and_early_files_agree(write, lines, tmp_path, assert_same):
    path = write("a.trx", lines, groups={"b": [4, 0], "a": [2]})

    def check(variant):
        found = read_tractogram(variant)
        assert_same(found.streamlines, lines, 0)
        assert (found.names, found.labels.tolist()) == (["b", "a"], [0, -1, 1, -1, 0])

    shutil.unpack_archive(path, tmp_path / "folder", "zip")
    check(tmp_path / "folder")
    check(repacked(path, prefix="a.trx/"))
    starts = np.array([0, 5, 6, 36, 38], "<u4").tobytes()
    check(repacked(path, {"offsets.uint64": None, "offsets.uint32": starts}))


def test_any_name_comes_back_and_breaks_no_other_reader(write, lines, tmp_path):
    names = ["../x", "a.b", "a_b", "A_B", "<b>", "faisceau arqué", "", "/etc", "CON", "x" * 300]
    groups = {name: [i % 5] for i, name in enumerate(names)} | {"absent": []}
    fields = {name: np.full((5, 2), i, np.int16) for i, name in enumerate(names)}
    path = write("a.trx", lines, per_streamline=fields, groups=groups)

    ours = read_tractogram(path)
    assert [(name, rows.tolist()) for name, rows in ours.groups.items()] == list(groups.items())
    np.testing.assert_equal(ours.data_per_streamline, fields)
    theirs = trx_file_memmap.load(str(path))
    assert [rows.tolist() for rows in theirs.groups.values()] == list(groups.values())
    assert {"a_b", "faisceau arqué", "absent"} <= theirs.groups.keys()
    theirs.close()
    assert len(load_tractogram(str(path), "same").data_per_streamline) == len(names)
    with zipfile.ZipFile(path) as archive:
        assert archive.testzip() is None
        assert all(name.count("/") <= 1 and ".." not in name for name in archive.namelist())
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("dtype", ["bool", "uint8", "int64", "float16", ">f8"])
def test_fields_keep_their_type(dtype, write, lines):
    values = np.array([[1], [0], [1], [1], [0]], dtype)
    path = write("a.trx", lines, per_streamline={"x": values})
    for found in (read_tractogram(path), load_tractogram(str(path), "same")):
        assert found.data_per_streamline["x"].dtype.name == values.dtype.name
        np.testing.assert_array_equal(found.data_per_streamline["x"], values)


def test_dipy_keeps_the_rows_of_empty_and_nan_streamlines(write, lines, assert_same):
    lines[2][3] = np.nan
    lines = [lines[0][:0], *lines[:3], lines[0][:0], *lines[3:], lines[0][:0]]
    assert_same(load_tractogram(str(write("a.trx", lines)), "same").streamlines, lines)


def test_trx_python_reads_our_zip64(write, lines, monkeypatch, assert_same):
    with monkeypatch.context() as patch:
        patch.setattr(zipfile, "ZIP64_LIMIT", 100)
        path = write("a.trx", lines, per_point={"x": np.arange(50.0)})
    assert b"PK\x06\x06" in path.read_bytes()
    assert_same(load_tractogram(str(path), "same").streamlines, lines)
    assert_same(read_tractogram(path).streamlines, lines)


@pytest.mark.parametrize(
    ("changes", "header", "message"),
    [
        ({"header.json": None}, {}, "not a TRX"),
        ({"header.json": "[]"}, {}, "not valid"),
        ({"offsets.uint64": None}, {}, "lacks"),
        ({"offsets.uint64": np.array([0, 9, 3, 50]).tobytes()}, {}, "do not rise"),
        ({"groups/a.uint8": b"\x05"}, {}, "outside"),
        ({"groups/a.float32": bytes(4)}, {}, "integers"),
        ({"dpv/a.float32": bytes(8)}, {}, "2 rows, not 50"),
        ({"dps/a.0.float32": b""}, {}, "does not fit"),
        ({}, {"NB_VERTICES": 10**15}, "its data 50"),
        ({}, {"NB_STREAMLINES": 10**15}, "limit"),
    ],
)
def test_an_inconsistent_archive_is_refused_on_opening(changes, header, message, write, lines):
    with pytest.raises(InputError, match=message):
        open_tractogram(repacked(write("a.trx", lines), changes, header=header))


def test_an_archive_that_unpacks_past_the_limit_is_refused(write, lines):
    with pytest.raises(InputError, match="unpacks to over"):
        open_tractogram(repacked(write("a.trx", lines), {"offsets.uint64": bytes(2**25)}))


def test_a_header_one_short_loses_no_streamline(data, assert_same):
    with pytest.warns(KdlWarning, match="says 459 streamlines but the file holds 460"):
        found = read_tractogram(data / "formats/dpsv_edited.trx")
    assert_same(found.streamlines, read_tractogram(data / "formats/dpsv.trx").streamlines, 0)


def test_each_member_begins_where_trx_python_0_3_looks_for_it(write, lines):
    path = write("a.trx", lines, per_streamline={"x": np.arange(5)}, groups={"a": [0]})
    with zipfile.ZipFile(path) as archive:
        for info in archive.infolist():
            start = info.header_offset + len(info.FileHeader())
            assert path.read_bytes()[start : start + info.file_size] == archive.read(info)


@pytest.mark.parametrize("limit", [10, 100, 500])
def test_points_past_the_limit_of_zip_get_its_larger_field(
    limit, lines, grid, tmp_path, monkeypatch, assert_same
):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", limit)
    with open_writer(tmp_path / "a.trx", grid) as writer:
        for line in lines:
            writer.write(Chunk(line, np.array([0, len(line)])))
    assert (tmp_path / "a.trx").read_bytes()[28] == 20  # the length of the extra field
    assert_same(read_tractogram(tmp_path / "a.trx").streamlines, lines, 0)
