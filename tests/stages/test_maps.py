import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest
from dipy.tracking.streamline import set_number_of_points
from dipy.tracking.utils import density_map
from scipy import sparse

from kdl_nipype import BundleDictionary, load_result
from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import InputError
from kdl_nipype.options import Imaging, Profiling
from kdl_nipype.stages import maps
from kdl_nipype.stages.profile import profile
from tests.cables import HEIGHT, cables, height_image, save_image, segmented
from tests.synthetic import phantom, save_tck


@pytest.mark.parametrize("voxels_at_once", [1, 2**27])
def test_a_map_is_the_weighted_density_of_the_uncompressed_streamlines(
    tmp_path, monkeypatch, voxels_at_once
):
    monkeypatch.setattr("kdl_nipype.analysis.maps._SUMS_AT_ONCE", voxels_at_once)
    out, (values, affine) = segmented(tmp_path), height_image()
    shares = np.random.default_rng(0).dirichlet(np.ones(4), 60).astype(np.float32)
    sparse.save_npz(out / "memberships.npz", sparse.csr_array(shares))
    fine = set_number_of_points(cables(), nb_points=500)
    visits = np.array([density_map([line], affine, values.shape) for line in fine])
    files = maps.probability_maps(out, reference=save_image(tmp_path / "z.nii"))
    for file, weights in zip(files, shares.T, strict=True):
        image = nib.load(file)
        assert np.array_equal(image.affine, affine)
        assert np.allclose(image.get_fdata(), np.average(visits, 0, weights), atol=1e-6)


@pytest.mark.slow
def test_the_command_fills_the_result_on_its_own_grid(tmp_path):
    out = segmented(tmp_path)
    assert main(["maps", str(out)]) == 0 and main(["maps", str(out)]) == 2
    files = maps.probability_maps(out, force=True)
    assert sorted(files) == sorted((out / "maps").iterdir()) and len(files) == 4
    first, empty = nib.load(files[0]), nib.load(files[3])
    assert first.shape == load_result(out).lines.file.grid.shape
    assert first.get_fdata()[:, :, 30].sum() == pytest.approx(1)
    assert np.isnan(empty.get_fdata()).all()


@pytest.mark.parametrize(
    "image, message",
    [
        ({"values": np.zeros((4, 4, 4, 2), np.float32)}, "4D"),
        ({"affine": np.diag([1e-3, 1e-3, 1e-3, 1])}, "100% of the bundles' streamlines"),
    ],
)
def test_a_wrong_reference_writes_nothing(tmp_path, image, message):
    out = segmented(tmp_path)
    with pytest.raises(InputError, match=f"wrong.nii: .*{message}"):
        maps.probability_maps(out, reference=save_image(tmp_path / "wrong.nii", **image))
    assert not (out / "maps").exists()


def images(out, kind, **more):
    files = maps.probability_maps(out, Imaging(kind=kind), force=True, **more)
    return [np.asanyarray(nib.load(file).dataobj) for file in files]


@pytest.mark.skipif(not shutil.which("tckmap"), reason="MRtrix is not on PATH")
def test_density_mask_and_ends_are_those_of_tckmap(tmp_path):
    lines = phantom((60,))[0]
    out = segmented(tmp_path, lines, BundleDictionary.from_atlas({"one": lines}))
    oblique = nib.affines.from_matvec([[3, 0.4, 0], [-0.4, 3, 0], [0, 0, -2]], [-90, -60, 70])
    grid = save_image(tmp_path / "grid.nii", np.zeros((50, 50, 70), np.float32), oblique)
    fine = save_tck(tmp_path / "fine.tck", set_number_of_points(lines, nb_points=5000))

    def tckmap(*flags):
        words = fine, tmp_path / "theirs.nii", "-template", grid, "-force", "-quiet", *flags
        subprocess.run(["tckmap", *words], check=True)
        return nib.load(tmp_path / "theirs.nii", mmap=False).get_fdata()

    theirs, [density] = tckmap("-upsample", "1"), images(out, "density", reference=grid)
    assert theirs.sum() > 1000 and np.abs(density - theirs).sum() < 0.01 * theirs.sum()
    assert np.array_equal(images(out, "mask", reference=grid)[0], density > 0)
    assert np.array_equal(images(out, "ends", reference=grid)[0] > 0, tckmap("-ends_only") > 0)


@pytest.mark.slow
def test_ends_and_nodes_count_from_node_0_however_the_streamlines_run(tmp_path):
    out, grid = segmented(tmp_path), save_image(tmp_path / "z.nii")
    heights, mask = height_image()[0], images(out, "mask", reference=grid)[0] > 0
    ends = images(out, "ends", reference=grid)
    assert np.array_equal(ends[0], mask * ((heights == HEIGHT) + 2 * (heights == 0)))
    assert not ends[3].any()
    for n_nodes in (100, 16):  # the default, and then that of the result's profiles
        nodes = images(out, "nodes", reference=grid)[0]
        assert np.array_equal(nodes > 0, mask)
        expected = 1 + (n_nodes - 1) * (1 - heights[mask] / HEIGHT)
        assert np.abs(nodes[mask] - expected).max() <= 0.501
        profile(out, [grid], Profiling(n_nodes=16), force=True)


@pytest.mark.slow
def test_each_kind_has_a_folder_of_its_own(tmp_path):
    out = segmented(tmp_path)
    assert [main(["maps", str(out), "--kind", kind]) for kind in ("mask", "probability")] == [0, 0]
    assert len(list(out.glob("maps/mask/*.nii.gz"))) == len(list(out.glob("maps/*.nii.gz"))) == 4
