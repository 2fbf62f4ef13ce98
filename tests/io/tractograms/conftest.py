from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from kdl_nipype.io.tractograms import Chunk, Grid, open_writer


@pytest.fixture
def nibabel_data():
    return Path(nib.__file__).parent / "tests" / "data"


@pytest.fixture
def grid():
    affine = [[-2, 0, 0, 90], [0, 1.5, 0, -100], [0, 0, 2.5, -80], [0, 0, 0, 1]]
    return Grid(np.array(affine), (90, 130, 70))


@pytest.fixture
def lines():
    rng = np.random.default_rng(0)
    return [rng.uniform(-60, 60, (n, 3)).astype(np.float32) for n in (5, 1, 30, 2, 12)]


@pytest.fixture
def write(tmp_path, grid):
    """Save a list of streamlines with our own writer."""

    def write(name, lines, *, per_point=None, per_streamline=None, groups=None, grid=grid):
        points = np.concatenate([np.empty((0, 3)), *lines]).astype(np.float32)
        offsets = np.cumsum([0, *map(len, lines)])
        with open_writer(tmp_path / name, grid) as writer:
            writer.write(Chunk(points, offsets, per_point or {}, per_streamline or {}))
            writer.groups = groups or {}
        return tmp_path / name

    return write


@pytest.fixture
def assert_same():
    def assert_same(found, expected, atol=1e-4):
        assert [len(line) for line in found] == [len(line) for line in expected]
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=atol, rtol=0)

    return assert_same


@pytest.fixture
def image(tmp_path):
    """Save a reference image."""

    def image(affine, shape):
        nib.Nifti1Image(np.zeros(shape, np.uint8), affine).to_filename(tmp_path / "reference.nii")
        return tmp_path / "reference.nii"

    return image
