import gzip
import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io.tractograms import open_tractogram, read_tractogram

pytestmark = pytest.mark.filterwarnings(
    "error::kdl_nipype.errors.KdlWarning", "ignore:.*matlab_nan.tck.*header says"
)
needs_mrtrix = pytest.mark.skipif(not shutil.which("tckedit"), reason="MRtrix is not installed")


@pytest.fixture
def tck(tmp_path, lines):
    def tck(count=5, datatype="Float32LE", dtype="<f4", cut=None):
        rows = [part for line in lines for part in (line, [[np.nan] * 3])] + [[[np.inf] * 3]]
        header = f"mrtrix tracks\ncount: {count}\ndatatype: {datatype}\nfile: . 101\nEND\n"
        body = np.concatenate(rows).astype(dtype).tobytes()[:cut]
        (tmp_path / "a.tck").write_bytes(header.encode().ljust(101, b"\0") + body)
        return tmp_path / "a.tck"

    return tck


def mrtrix(*command):
    return subprocess.run([*command, "-quiet"], check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize(
    "name",
    ["simple", "simple_big_endian", "standard", "empty", "matlab_nan", "multiline_header_field"],
)
def test_nibabels_files_read_as_in_nibabel(name, nibabel_data, assert_same):
    path = nibabel_data / f"{name}.tck"
    assert_same(read_tractogram(path).streamlines, nib.streamlines.load(path).streamlines, 0)


@pytest.mark.parametrize("name", ["no_header_end", "no_header_end_eof", "no_magic_number"])
def test_nibabels_broken_files_are_refused(name, nibabel_data):
    with pytest.raises(InputError, match=name):
        read_tractogram(nibabel_data / f"{name}.tck")


@pytest.mark.parametrize(
    ("datatype", "dtype"), [("Float32BE", ">f4"), ("Float64LE", "<f8"), ("Float64BE", ">f8")]
)
def test_every_datatype_gives_the_same_points(datatype, dtype, tck, lines, assert_same):
    assert_same(read_tractogram(tck(5, datatype, dtype)).streamlines, lines, 0)


@pytest.mark.parametrize("count", [2, 9])
def test_a_wrong_count_is_reported_once_over_several_passes(count, tck):
    file = open_tractogram(tck(count))
    with pytest.warns(KdlWarning, match=f"says {count} streamlines") as caught:
        assert [sum(map(len, file.chunks())) for _ in range(2)] == [5, 5]
    assert len(caught) == 1


def test_a_file_being_written_is_read_only_if_nothing_is_missing(tck, lines, assert_same):
    with pytest.warns(KdlWarning, match="still be being written"):
        assert_same(read_tractogram(tck(0, cut=-12)).streamlines, lines)
    for count, cut in [(0, -30), (6, -12)]:
        with pytest.raises(InputError, match="cut short or still being written"):
            read_tractogram(tck(count, cut=cut))


def test_an_absurd_count_is_refused_at_once(tck):
    with pytest.raises(InputError, match="limit"):
        open_tractogram(tck(10**15))


def test_a_wrong_gzip_checksum_is_noticed(tck, tmp_path):
    packed = bytearray(gzip.compress(tck().read_bytes()))
    packed[-6] ^= 1
    (tmp_path / "a.tck.gz").write_bytes(packed)
    with pytest.raises(InputError, match="damaged"):
        read_tractogram(tmp_path / "a.tck.gz")


def test_the_grid_comes_from_the_reference(tck, grid, image, write):
    assert open_tractogram(tck()).grid is None
    for reference in (image(grid.affine, (*grid.shape, 2)), write("r.trk", []), write("r.trx", [])):
        assert open_tractogram(tck(), reference=reference).grid == grid
    with pytest.raises(InputError, match="no voxel grid"):
        open_tractogram(tck(), reference=tck())


def test_a_nan_point_does_not_split_its_streamline(write, lines, assert_same):
    lines[2][7] = np.nan
    with pytest.warns(KdlWarning, match="cannot hold NaN"):
        path = write("a.tck", lines)
    lines[2] = np.delete(lines[2], 7, axis=0)
    assert_same(nib.streamlines.load(path).streamlines, lines, 0)


@needs_mrtrix
def test_mrtrix_reads_ours_and_we_read_mrtrixs(write, lines, tmp_path, assert_same):
    del lines[1]
    path = write("a.tck", lines)
    assert "actual count in file: 4" in mrtrix("tckinfo", path, "-count")
    mean = np.mean([np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in lines])
    assert float(mrtrix("tckstats", path, "-output", "mean")) == pytest.approx(mean, rel=1e-4)
    mrtrix("tckedit", path, tmp_path / "b.tck", "-number", "3", "-nthreads", "0")
    assert_same(read_tractogram(tmp_path / "b.tck").streamlines, lines[:3], 0)
