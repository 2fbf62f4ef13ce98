import gzip
import io
import struct

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from nibabel.streamlines.trk import header_2_dtype
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from kdl_nipype.errors import KdlWarning
from kdl_nipype.io.tractograms import open_tractogram, read_tractogram

pytestmark = pytest.mark.filterwarnings("error::kdl_nipype.errors.KdlWarning")

SHAPE, SIZES = (90, 100, 50), np.array([1.5, 1.75, 3])
STRAIGHT = from_matvec(np.diag(SIZES * (-1, -1, 1)), (70, 80, -60))
OBLIQUE = from_matvec(Rotation.from_rotvec((0.2, -0.1, 0.1)).as_matrix()) @ STRAIGHT
PLACEHOLDER = from_matvec(STRAIGHT[:3, :3], (1.5 * 89, 1.75 * 99, 0))
INDICES = [np.add(start, np.arange(12).reshape(4, 3) / 4) for start in ([9, 9, 5], [70, 80, 40])]
OLD_END, END = bytes.fromhex("0000b07f") * 3, np.full(3, np.inf, "<f4").tobytes()
TCK = "datatype: Float32LE\ndim: 90,100,50\nvox: 1.5,1.75,3\ndatatype: Float32LE\nfile: . 200"


def through(affine, lines=INDICES):
    return [apply_affine(affine, line) for line in lines]


def tt(path, affine):
    records = b""
    for line in np.int32(np.multiply(INDICES, 32)):
        records += struct.pack("<I3i", line.size, *line[0]) + np.int8(np.diff(line, 1, 0)).tobytes()
    content = {"dimension": np.int32(SHAPE), "voxel_size": SIZES, "trans_to_mni": affine.ravel()}
    savemat(buffer := io.BytesIO(), content | {"track": np.frombuffer(records, "u1")}, format="4")
    path.write_bytes(buffer.getvalue())
    return path


def trk(path, affine, labels=None, **changes):
    header = np.zeros((), header_2_dtype)
    fields = {"magic_number": b"TRACK", "version": 2, "hdr_size": 1000, "dimensions": SHAPE}
    fields |= {"voxel_sizes": SIZES, "voxel_to_rasmm": affine, "voxel_order": "LPS", "pad2": "LPS"}
    fields |= {"image_orientation_patient": (1, 0, 0, 0, 1, 0)}
    for key, value in (fields | {"nb_properties_per_streamline": bool(labels)} | changes).items():
        header[key] = value
    content = header.tobytes()
    for row, line in enumerate(INDICES):
        values = np.append(line * SIZES, labels[row] if labels else [])
        content += struct.pack("<i", len(line)) + values.astype("<f4").tobytes()
    path.write_bytes(content)
    return path


def tck(path, lines=None, end=END, header=TCK, size=200):
    lines = np.multiply(INDICES, SIZES[0]) if lines is None else lines
    rows = np.vstack([np.vstack([line, [np.nan] * 3]) for line in lines]).astype("<f4")
    content = f"mrtrix tracks\n{header}\nEND\n".encode().ljust(size, b"\0") + rows.tobytes() + end
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


@pytest.fixture(params=["a.tt", "a.trk", "a.tck", "2022.tck.gz"])
def unplaced(request, tmp_path):
    path = tmp_path / request.param
    if ".tck" in path.name:
        return tck(path, end=OLD_END if "2022" in path.name else END)
    return (tt if path.suffix == ".tt" else trk)(path, PLACEHOLDER)


@pytest.mark.parametrize("affine", [STRAIGHT, OBLIQUE])
def test_a_reference_in_any_voxel_order_places_a_subjects_file(
    unplaced, affine, image, assert_same
):
    turned = nib.Nifti1Image(np.zeros(SHAPE, "u1"), affine).as_reoriented(
        [[2, -1], [0, 1], [1, -1]]
    )
    found = read_tractogram(unplaced, reference=image(turned.affine, turned.shape))
    assert_same(found.streamlines, through(affine))
    assert found.grid.shape == SHAPE


def test_with_no_matching_reference_every_format_asks_for_one(unplaced, image, assert_same):
    for reference in (None, image(STRAIGHT, (90, 100, 51))):
        with pytest.warns(KdlWarning, match="reference"):
            found = read_tractogram(unplaced, reference=reference)
        assert_same(found.streamlines, through(PLACEHOLDER))


@pytest.mark.parametrize("affine", [STRAIGHT, OBLIQUE])
def test_a_real_transform_is_kept_whatever_the_reference(affine, tmp_path, image, assert_same):
    files = tt(tmp_path / "a.tt", affine), trk(tmp_path / "a.trk", affine)
    for path in (*files, tck(tmp_path / "a.tck", through(affine))):
        for reference in (None, image(PLACEHOLDER, SHAPE)):
            assert_same(read_tractogram(path, reference=reference).streamlines, through(affine))


@pytest.mark.parametrize("change", [{"pad2": ""}, {"invert_y": b"\1"}])
@pytest.mark.parametrize("affine", [STRAIGHT, PLACEHOLDER])
def test_a_trk_of_another_tool_keeps_the_corner_and_has_no_labels(
    change, affine, tmp_path, assert_same
):
    found = read_tractogram(path := trk(tmp_path / "a.trk", affine, [0, 1], **change))
    assert_same(found.streamlines, nib.streamlines.load(path).streamlines)
    assert not found.groups


def test_bundles_in_one_trk_are_named_and_empty_ones_keep_their_lines(tmp_path):
    path = trk(tmp_path / "a.trk", STRAIGHT, [2, 0])
    (tmp_path / "a.trk.gz.txt").write_text("AF\nempty\nCST\nempty too\n")
    np.testing.assert_equal(open_tractogram(path).groups, {"AF": [1], "CST": [0]})
    assert read_tractogram(path).labels.tolist() == [1, 0]
    assert not open_tractogram(trk(path, STRAIGHT, [0.5, 1])).groups


def test_a_tck_of_before_2020_takes_its_grid_from_the_reference(tmp_path, image, assert_same):
    path = tck(tmp_path / "a.tck", None, OLD_END, "datatype: Float32LE\nfile: . 100", 100)
    found = read_tractogram(path, reference=image(STRAIGHT, SHAPE))
    assert_same(found.streamlines, through(STRAIGHT))
    with pytest.warns(KdlWarning, match="reference"):
        assert len(read_tractogram(path)) == 2


def test_a_tck_whose_header_lacks_its_padding_is_read(tmp_path, assert_same):
    path = tck(tmp_path / "a.tck", through(STRAIGHT), size=0)
    assert_same(read_tractogram(path).streamlines, through(STRAIGHT))


def test_a_tck_that_fits_both_readings_says_so_and_the_option_settles_it(
    tmp_path, image, assert_same
):
    lines, reference = [np.array([[5.0, 9, 20], [9, 12, 25]])], image(STRAIGHT, SHAPE)
    path = tck(tmp_path / "a.tck", lines)
    with pytest.warns(KdlWarning, match="coordinates"):
        assert_same(read_tractogram(path, reference=reference).streamlines, lines)
    assert_same(read_tractogram(path, coordinates="ras").streamlines, lines)
    found = read_tractogram(path, reference=reference, coordinates="lps")
    assert_same(found.streamlines, through(STRAIGHT, np.divide(lines, SIZES[0])))


def test_a_tck_that_another_tool_saved_again_is_not_moved_in_silence(tmp_path, assert_same):
    path = tck(tmp_path / "a.tck", header=TCK.partition("\n")[2])
    with pytest.warns(KdlWarning, match="coordinates=.lps"):
        assert_same(read_tractogram(path).streamlines, np.multiply(INDICES, SIZES[0]))


@pytest.mark.parametrize(
    "name",
    ["native.tt.gz", "native.trk.gz", "native_2022.tck", "native_2024.tck"]
    + (PLACED := ["native_2026.tt.gz", "native_2026.tck", "nibabel.trk"]),
)
def test_the_cases_in_a_subjects_space(name, cases, assert_same):
    folder = cases / "dsi_studio"
    truth = nib.streamlines.load(folder / "native_true.tck").streamlines
    for reference in ("FA.nii.gz", "FA_sagittal.nii.gz"):
        found = read_tractogram(folder / name, reference=folder / reference)
        assert_same(found.streamlines, truth, 0.02)
        assert not found.groups
    if name in PLACED:
        assert_same(read_tractogram(folder / name).streamlines, truth, 0.02)
    else:
        with pytest.warns(KdlWarning, match="reference"):
            read_tractogram(folder / name)


@pytest.mark.parametrize("name", ["template.trk.gz", "bundles.trk.gz", "bundles.tt.gz"])
def test_the_cases_in_a_templates_space(name, cases, assert_same):
    found = read_tractogram(cases / "dsi_studio" / name)
    truth = nib.streamlines.load(cases / "dsi_studio/template_true.tck").streamlines
    assert_same(found.streamlines, truth, 0.02)
    if name.startswith("bundles"):
        assert found.names == ["AF_L", "CST_R", "C_R"]
        assert found.labels.tolist() == [0] * 30 + [1] * 30 + [2] * 30
