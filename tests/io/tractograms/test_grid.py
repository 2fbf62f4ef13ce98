import nibabel as nib
import numpy as np
import pytest
from dipy.io.stateful_tractogram import Space, StatefulTractogram
from scipy.spatial.transform import Rotation

from kdl_nipype.io.tractograms import Grid, enclosing_grid


def passes_dipy(points, grid):
    sizes = nib.affines.voxel_sizes(grid.affine)
    space = (grid.affine, np.array(grid.shape), sizes, "".join(nib.aff2axcodes(grid.affine)))
    return StatefulTractogram([points], space, Space.RASMM).is_bbox_in_vox_valid()


def test_a_grid_that_holds_the_bounds_is_kept(grid):
    assert enclosing_grid(grid, [-60] * 3, [60] * 3) is grid
    assert enclosing_grid(grid, [np.inf] * 3, [-np.inf] * 3) is grid


def test_a_grid_grows_by_whole_voxels_and_only_where_it_must():
    grown = enclosing_grid(Grid(np.diag([2, 2, 2, 1]), (10, 10, 10)), (-4, 0, 0), (5, 5, 22))
    assert grown == Grid(nib.affines.from_matvec(2 * np.eye(3), (-4, 0, 0)), (12, 10, 12))


@pytest.mark.parametrize("seed", range(12))
def test_points_of_any_size_and_place_pass_dipys_check(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(50, 3)) * 10 ** rng.uniform(-1, 5) + rng.normal(size=3) * 1000
    points = points.astype(np.float32)
    oblique = Grid(nib.affines.from_matvec(Rotation.random(None, rng).as_matrix()), (9, 9, 9))
    assert not passes_dipy(points, oblique)
    for start in (None, oblique):
        grid = enclosing_grid(start, points.min(axis=0), points.max(axis=0))
        assert passes_dipy(points, grid)
        assert max(grid.shape) < 2**15


@pytest.mark.parametrize(("extent", "size"), [(170, 1), (12, 1 / 16)])
def test_a_new_grid_suits_the_size_of_the_brain(extent, size):
    assert enclosing_grid(None, [0] * 3, [extent] * 3).affine[0, 0] == size
