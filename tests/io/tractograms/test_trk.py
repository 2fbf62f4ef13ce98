import gzip

import nibabel as nib
import numpy as np
import pytest
from dipy.io.streamline import load_tractogram
from nibabel.streamlines.trk import header_2_dtype

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io.tractograms import Grid, read_tractogram

pytestmark = pytest.mark.filterwarnings("error::kdl_nipype.errors.KdlWarning")


def edited(path, **fields):
    content = bytearray(path.read_bytes())
    header = np.frombuffer(content, header_2_dtype, count=1)
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    "name", ["simple", "complex", "complex_big_endian", "standard", "standard.LPS", "empty"]
)
def test_nibabels_files_read_as_in_nibabel(name, nibabel_data, assert_same):
    ours = read_tractogram(nibabel_data / f"{name}.trk")
    theirs = nib.streamlines.load(nibabel_data / f"{name}.trk").tractogram
    assert_same(ours.streamlines, theirs.streamlines)
    for key, values in theirs.data_per_point.items():
        assert_same(ours.data_per_point[key], values)
    for key, values in theirs.data_per_streamline.items():
        np.testing.assert_array_equal(ours.data_per_streamline[key], values)


@pytest.mark.parametrize("fields", [{"nb_streamlines": 0}, {"dimensions": 0}])
def test_an_unrecorded_count_or_shape_changes_nothing(fields, write, lines, assert_same):
    assert_same(read_tractogram(edited(write("a.trk", lines), **fields)).streamlines, lines)


@pytest.mark.parametrize(
    ("fields", "message"),
    [({"nb_streamlines": 2}, "says 2 streamlines"), ({"voxel_sizes": 0}, "voxel size")],
)
def test_a_wrong_count_or_voxel_size_is_made_up_for(fields, message, write, lines, assert_same):
    with pytest.warns(KdlWarning, match=message):
        assert_same(read_tractogram(edited(write("a.trk", lines), **fields)).streamlines, lines)


@pytest.mark.parametrize("fields", [{"version": 1}, {"voxel_to_rasmm": 0}])
def test_with_no_affine_lengths_stay_in_mm_and_a_reference_gives_the_place(
    fields, write, lines, grid, image, assert_same
):
    path = edited(write("a.trk", lines), **fields)
    with pytest.warns(KdlWarning, match="no affine.*reference"):
        found = read_tractogram(path).streamlines
    assert_same([line - found[0][0] for line in found], [line - lines[0][0] for line in lines])
    assert_same(read_tractogram(path, reference=image(grid.affine, grid.shape)).streamlines, lines)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"nb_streamlines": 6}, "cut short.*5 of 6"),
        ({"nb_streamlines": 2**31 - 1}, "limit"),
        ({"nb_scalars_per_point": -1}, "damaged"),
        ({"voxel_order": b"LLS"}, "voxel order"),
        ({"voxel_to_rasmm": np.nan}, "affine"),
        ({"version": 9}, "version"),
    ],
)
def test_an_impossible_header_is_refused(fields, message, write, lines):
    with pytest.raises(InputError, match=message):
        read_tractogram(edited(write("a.trk", lines), **fields))


def test_an_absurd_length_is_refused(write, lines):
    path = write("a.trk", lines)
    path.write_bytes(path.read_bytes()[:1000] + b"\xff" * 40)
    with pytest.raises(InputError, match="limit"):
        read_tractogram(path)


@pytest.mark.slow
def test_a_small_archive_of_endless_empty_streamlines_is_refused(write, tmp_path):
    path = tmp_path / "a.trk.gz"
    path.write_bytes(
        gzip.compress(write("a.trk", []).read_bytes()) + gzip.compress(bytes(2**22)) * 500
    )
    with pytest.raises(InputError, match="unpacks to over"):
        read_tractogram(path)


@pytest.mark.slow
def test_a_dsi_studio_export_gets_its_origin_from_a_reference(data, image, assert_same):
    path, twin = data / "formats/TR_S_R.trk.gz", data / "formats/TR_S_R.tt.gz"
    expected = [
        line + np.array([77.5, 75.5, -49.5]) for line in nib.streamlines.load(path).streamlines
    ]
    in_ras = image(nib.affines.from_matvec(np.eye(3), (-78, -112, -50)), (157, 189, 136))
    for reference in (twin, in_ras):
        assert_same(read_tractogram(path, reference=reference).streamlines, expected)
    with pytest.warns(KdlWarning, match="no origin.*another grid"):
        read_tractogram(path, reference=data / "qa.nii.gz")


@pytest.mark.parametrize("axes", [[0, 1, 2], [2, 0, 1]])
def test_dipy_reads_our_points_on_a_sheared_or_permuted_grid(axes, write, lines, assert_same):
    matrix = np.array([[-2, 0.2, 0], [0.1, 1.5, 0], [0, 0.3, 3]])[:, axes]
    grid = Grid(nib.affines.from_matvec(matrix, -matrix @ [60, 60, 60]), (120, 125, 130))
    path = write("a.trk", lines, grid=grid)
    assert_same(load_tractogram(str(path), "same").streamlines, lines)


def test_fields_that_do_not_fit_are_renamed_or_named_as_lost(write, lines):
    fields = {f"a_name_that_is_far_too_long_{i}": np.full((5, 2), i) for i in range(11)}
    with pytest.warns(KdlWarning) as caught:
        path = write("a.trk", lines, per_streamline=fields)
    assert "too_long_10" in str(caught[0].message)
    stored = nib.streamlines.load(path).tractogram.data_per_streamline
    assert [values[0].tolist() for values in stored.values()] == [[i, i] for i in range(10)]


def test_dipy_keeps_the_row_of_an_empty_or_infinite_streamline(write, lines):
    lines[1], lines[3][0, 0] = np.empty((0, 3)), np.inf
    with pytest.warns(KdlWarning, match="NaN"):
        path = write("a.trk", lines, per_streamline={"row": np.arange(5)})
    found = load_tractogram(str(path), "same")
    assert [bool(np.isnan(line).any()) for line in found.streamlines] == [0, 1, 0, 1, 0]
    assert found.data_per_streamline["row"].ravel().tolist() == [0, 1, 2, 3, 4]


def test_an_identity_with_larger_voxels_is_no_affine(write, lines, grid, image, assert_same):
    path = edited(write("a.trk", lines), voxel_to_rasmm=np.eye(4))
    with pytest.warns(KdlWarning, match="affine.*reference"):
        found = read_tractogram(path).streamlines
    assert_same([line - found[0][0] for line in found], [line - lines[0][0] for line in lines])
    assert_same(read_tractogram(path, reference=image(grid.affine, grid.shape)).streamlines, lines)


def test_what_nibabel_wrote_through_an_identity_stays_in_place(lines, tmp_path, assert_same):
    tractogram, path = (
        nib.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4)),
        tmp_path / "a.trk",
    )
    nib.streamlines.save(tractogram, str(path))
    assert_same(read_tractogram(path).streamlines, lines)
    nib.streamlines.save(tractogram, str(path), header={"voxel_sizes": (2, 2, 2)})
    with pytest.warns(KdlWarning, match="affine"):
        assert_same(read_tractogram(path).streamlines, lines)


def test_the_case_of_an_identity(cases, assert_same):
    folder = cases / "files"
    truth = nib.streamlines.load(folder / "three.tck").streamlines
    assert_same(read_tractogram(folder / "straight.trk").streamlines, truth, 0.01)
    placed = read_tractogram(folder / "identity.trk", reference=folder / "straight.nii.gz")
    assert_same(placed.streamlines, truth, 0.01)
    with pytest.warns(KdlWarning, match="affine"):
        read_tractogram(folder / "identity.trk")
