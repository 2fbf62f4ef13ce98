import warnings

import nibabel as nib
import numpy as np
import pytest
from dipy.io.streamline import load_tractogram
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from kdl_nipype import read_tractogram
from kdl_nipype.io.source import Source
from kdl_nipype.io.tractograms import Chunk, Grid, open_writer
from kdl_nipype.options import Learning, Output
from kdl_nipype.stages.cluster import cluster
from kdl_nipype.stages.maps import probability_maps
from tests.cables import save_image
from tests.synthetic import save_tck


def surveyed_grid(*files):
    source = Source(*files)
    list(source.survey())
    return source.grid


@pytest.mark.parametrize(("last", "shape"), [(19.4, (20, 30, 10)), (21.4, (22, 30, 10))])
def test_an_oblique_grid_grows_only_for_a_point_outside_it(last, shape, tmp_path):
    affine = from_matvec(2 * Rotation.from_rotvec((0.3, 0.2, 0.4)).as_matrix(), (-9, 5, 3))
    voxels = [[-0.4, -0.4, -0.4], [0, 29.4, 0], [np.nan] * 3, [last, 0, 9.4]]
    with open_writer(tmp_path / "a.trx", Grid(affine, (20, 30, 10))) as writer:
        writer.write(Chunk(apply_affine(affine, voxels), np.array([0, 2, 4])))
    with warnings.catch_warnings(record=True, action="always") as said:
        assert surveyed_grid(tmp_path / "a.trx") == Grid(affine, shape)
    grown = "1.9 voxels outside the grid of 20 x 30 x 10, so the outputs have one of 22 x 30 x 10"
    assert [grown in str(one.message) for one in said] == [True] * (last > 20)


@pytest.mark.parametrize("turn", [0, 0.3])
@pytest.mark.parametrize("beyond", [0, 0.005, 0.06])
@pytest.mark.filterwarnings("error::kdl_nipype.errors.KdlWarning")
def test_points_that_rounding_left_outside_do_not_cost_the_user_the_grid(tmp_path, turn, beyond):
    affine = from_matvec(Rotation.from_rotvec((turn, 0, turn)).as_matrix() * [-2, 2, 3], (9, 5, 3))
    image = save_image(tmp_path / "fa.nii", np.ones((20, 30, 10), np.float32), affine)
    voxels = np.random.default_rng(0).uniform(0, 9, (60, 3, 3))
    voxels[0, 0, 2], voxels[1, 2, 1] = -0.5 - beyond, 29.5 + beyond
    lines = apply_affine(affine, voxels).astype(np.float32)
    tracks, out = save_tck(tmp_path / "in.tck", lines), tmp_path / "out"
    cluster(
        tracks, out, Learning(n_bundles=1), Output(split="trk", no_report=True), reference=image
    )
    assert [nib.load(path).shape for path in probability_maps(out)] == [(20, 30, 10)]
    for path in (out / "bundles.trx", *out.glob("bundles/*")):
        loaded = load_tractogram(str(path), str(image))  # which checks the header and the box
        gaps = np.abs(loaded.streamlines.get_data() - lines.reshape(-1, 3)).max(axis=1)
        assert np.sum(gaps > 1e-4) == 2 and gaps.max() < 3 * beyond + 0.01


@pytest.mark.slow
def test_a_real_scan_keeps_the_grid_of_its_fa(data, tmp_path):
    fa = data / "raw/scan_fa.nii.gz"
    tracks = save_tck(
        tmp_path / "in.tck", read_tractogram(data / "raw/scan.trx").streamlines[:8000]
    )
    result = cluster(tracks, tmp_path / "out", Learning(), Output(split="trk"), reference=fa)
    assert result.provenance["warnings"] == []
    assert nib.load(probability_maps(result.path)[0]).shape == nib.load(fa).shape
    assert len(load_tractogram(str(result.path / "bundles.trx"), str(fa))) == 8000
    assert all(load_tractogram(str(path), str(fa)) for path in result.path.glob("bundles/*"))


@pytest.mark.parametrize(
    ("name", "twin"),
    [("straight.trk", "straight"), ("oblique.trk", "oblique"), ("three.tck", "oblique")],
)
def test_the_cases_keep_their_grid(name, twin, cases):
    image = cases / f"files/{twin}.nii.gz"
    grid = surveyed_grid(cases / "files" / name, image if name == "three.tck" else None)
    assert grid.shape == nib.load(image).shape
    np.testing.assert_allclose(grid.affine, nib.load(image).affine, atol=1e-4)


@pytest.mark.parametrize(("most", "n_reads"), [(2**20, 1), (100, 2)])
def test_only_a_large_input_is_read_twice(tmp_path, monkeypatch, most, n_reads):
    monkeypatch.setattr("kdl_nipype.io.source._MOST_KEPT", most)
    save_tck(tmp_path / "a.tck", lines := np.arange(90, dtype=np.float32).reshape(6, 5, 3))
    source, reads = Source(tmp_path / "a.tck"), []
    chunks = source.file.chunks
    source.file.chunks = lambda: reads.append(1) or chunks(10)
    list(source.survey())
    again = np.concatenate([chunk.points for chunk in source.chunks("")])
    assert len(reads) == n_reads and np.array_equal(again, lines.reshape(-1, 3))
