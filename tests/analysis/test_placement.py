import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from kdl_nipype import read_tractogram
from kdl_nipype.analysis.placement import DensityPattern
from kdl_nipype.geometry.resampling import pack, resample

AFFINE = from_matvec(np.diag([-2.5, 2.5, 2.5]), [80, -80, -70])


def shift(*mm):
    return from_matvec(np.eye(3), mm)


@pytest.fixture(scope="module")
def brain():
    """Short lines in the white parts of a random pattern, and that pattern from 0.1 to 0.7."""
    random, shape = np.random.default_rng(0), (64, 64, 56)
    white = ndimage.gaussian_filter(random.normal(size=shape), 2) > 0
    places = apply_affine(AFFINE, np.moveaxis(np.indices(shape), 0, -1))
    inside = np.linalg.norm(places / [60, 72, 55], axis=-1) < 1
    middles = random.choice(places[white & inside], 8000)[:, None]
    lines = middles + random.normal(size=(8000, 1, 3)) * np.linspace(-2, 2, 8)[:, None]
    return lines, inside * (0.1 + 0.6 * ndimage.gaussian_filter(white * 1.0, 0.7))


def contrasts(fa):
    """As an FA, a diffusivity and a T1 with a bias field and a noisy background."""
    noise = np.abs(np.random.default_rng(1).normal(size=fa.shape))
    t1 = (fa > 0) * (300 + 900 * fa) * np.linspace(0.8, 1.2, fa.shape[2]) + 30 * noise
    return fa, (fa > 0) * (7e-4 + 2e-3 * np.exp(-8 * fa)), t1


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 0.1])
def test_any_contrast_is_placed_in_a_brain_of_any_size(brain, scale):
    footprint, zoom = DensityPattern(brain[0] * scale), np.diag([scale] * 3 + [1])
    for values in contrasts(brain[1]):
        assert footprint.misplacement(values, zoom @ AFFINE) is None
        assert footprint.misplacement(values, zoom @ shift(1, 0, 0) @ AFFINE) is None
        distance, flipped = footprint.misplacement(values, zoom @ shift(9, 0, -12) @ AFFINE)
        assert distance == pytest.approx(15 * scale, rel=0.15) and not flipped


@pytest.mark.parametrize("axes", [0, 1, 2, (0, 1)])
def test_a_flip_is_called_one(brain, axes):
    assert DensityPattern(brain[0]).misplacement(np.flip(brain[1], axes), AFFINE).flipped


def test_a_turn_and_a_stretch_are_found(brain):
    move = from_matvec(1.06 * Rotation.from_euler("x", 8, degrees=True).as_matrix())
    assert DensityPattern(brain[0]).misplacement(brain[1], move @ AFFINE)


@pytest.mark.slow
def test_an_image_without_anatomy_gets_no_verdict(brain):
    noise, inside = np.random.default_rng(2).normal(size=brain[1].shape), brain[1] > 0
    footprint, ramp = DensityPattern(brain[0]), np.indices(noise.shape)[2] + 1.0
    for values in (noise, ndimage.gaussian_filter(noise, 2), ramp, 0.5 * inside, 0 * noise):
        assert footprint.misplacement(values * inside, AFFINE) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "scan",
    ["afni", "niivue", "papaya", "philips", "prisma", "toshiba", "canon", "canon_rescan"]
    + [f"{name}_ifod2" for name in ("prisma", "toshiba", "canon")],
)
def test_a_persons_own_fa_fits_and_a_moved_one_does_not(data, scan):
    lines = read_tractogram(data / f"people/{scan}.trx").streamlines[::7]
    footprint = DensityPattern(resample(pack(lines), 24)[0])
    image = nib.load(data / f"people/{scan.removesuffix('_ifod2')}_fa.nii.gz")
    fa = image.get_fdata(dtype=np.float32)
    assert footprint.misplacement(fa, image.affine) is None
    assert footprint.misplacement(fa, shift(0, 10, 0) @ image.affine)
    assert footprint.misplacement(fa[:, ::-1], image.affine)
