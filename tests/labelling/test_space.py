"""No wrong space or flipped gradient passes in silence, and a sound brain raises no alarm."""

import re
import warnings

import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from kdl_nipype import BundleDictionary, read_tractogram
from kdl_nipype.geometry.resampling import pack, resample
from kdl_nipype.labelling.alignment import align
from tests.synthetic import phantom, swirl

pytestmark = pytest.mark.slow


def move(degrees=(0, 0, 0), shift=(0, 0, 0), scale=1.0):
    return from_matvec(Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * scale, shift)


def moved(streamlines, matrix):
    return [apply_affine(matrix, line).astype(np.float32) for line in streamlines]


def heard(work, *arguments, **options):
    """What `work` gives, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = work(*arguments, **options)
    return result, "\n".join(str(warning.message) for warning in caught)


def kept(before, after):
    return np.mean(after.labels[before.labels >= 0] == before.labels[before.labels >= 0])


@pytest.fixture(scope="module")
def study():
    return BundleDictionary.learn([swirl()], n_bundles=12)


@pytest.mark.parametrize(
    ("matrix", "register", "said"),
    [
        (move(), False, "^$"),
        (move(shift=[2, 0, 0]), False, "^$"),
        (move(shift=[0, 20, 0]), False, "space"),
        (move([0, 0, 25]), False, "space"),
        (move([0, 0, 180]), False, "space"),
        (move([10, 0, 0], [0, 20, 0]), True, "^$"),
        (move([0, 0, 180]), True, "LPS"),
        (move([180, 0, 0]), True, "turned by 1[78]"),
        (move(shift=[35, 45, 35], scale=0.5), True, "voxel units"),
        (move(shift=[70, 90, 70]), True, "voxel units"),
    ],
)
def test_a_made_up_brain_in_another_space(study, matrix, register, said):
    result, text = heard(study.segment, moved(swirl(seed=1), matrix), register=register)
    assert re.search(said, text)
    assert not register or kept(study.segment(swirl(seed=1)), result) > 0.9


@pytest.mark.parametrize("axis", range(3))
def test_a_flipped_axis_is_named(study, axis):
    _, text = heard(study.segment, swirl(seed=1, signs=1 - 2 * np.eye(3)[axis]))
    assert re.search(f"does not look like a brain.*gradient.*flipped.*likely {'xyz'[axis]}", text)


@pytest.mark.parametrize(("scale", "register"), [(0.2, True), (0.2, False), (5, True)])
def test_a_brain_of_another_size_is_named_so(study, scale, register):
    other = moved(swirl(seed=1, signs=(1, -1, 1)), move(scale=scale))
    assert re.search("size.*species", heard(study.segment, other, register=register)[1])


def test_a_newborn_and_a_small_bundle_are_of_no_other_size(study):
    assert not heard(study.segment, moved(swirl(seed=1), move(scale=2 / 3)), register=True)[1]
    bundle = [line[:10] for line in swirl(20_000) if np.linalg.norm(line[5] - 10) < 5]
    assert "species" not in heard(study.segment, bundle, register=True)[1]


def test_no_bundle_is_found_in_a_marmoset(data, hcp1065):
    marmoset = read_tractogram(data / "Pitt_marmoset.tt.gz")
    result, said = heard(hcp1065.segment, marmoset, register=True)
    assert re.search("size.*species", said) and "side cannot be known" not in said
    assert "found" not in result.status


def test_a_brain_of_a_newborns_size_is_quiet(data, hcp1065):
    adult = read_tractogram(data / "people/toshiba.trx").streamlines[:15_000]
    result, said = heard(hcp1065.segment, moved(adult, move(scale=2 / 3)), register=True)
    assert not said and result.status.count("found") > 40


def test_pooling_unaligned_subjects_is_noticed():
    subjects = [swirl(), moved(swirl(seed=1), move(shift=[0, 20, 0]))]
    assert "register=True" in heard(BundleDictionary.learn, subjects, n_bundles=3)[1]
    assert not heard(BundleDictionary.learn, subjects, n_bundles=3, register=True)[1]


def test_registration_follows_a_bend_that_no_affine_does():
    def bent(lines):
        return lines + 4 * np.sin(lines[..., [1, 2, 0]] / 30)

    landmarks, subject = (resample(pack(phantom((60,) * 9, s)[0]), 12)[0] for s in (0, 1))
    fit = align(bent(subject), landmarks, should_register=True)
    true = apply_affine(fit.matrix, bent(landmarks))
    affine, warp = (
        np.linalg.norm(side - true, axis=2).mean() for side in (landmarks, fit.bend(landmarks))
    )
    assert warp < 0.7 * affine


@pytest.fixture(scope="module")
def stroke(data):
    return read_tractogram(data / "formats/stroke.trk.gz").streamlines


@pytest.mark.parametrize(
    ("name", "option", "said"),
    [
        ("shift_2", None, "^$"),
        *((name, None, "space") for name in ("shift_15", "shift_20", "turn_25", "lps")),
        ("away", "back", "^$"),
        ("away", "away", "transform"),
        ("shift_20", "register", "^$"),
        ("turn_30", "register", "^$"),
        ("upside_down", "register", "turned"),
        ("lps", "register", "LPS"),
        ("voxels_las", "register", "voxel units.*sides"),
        ("voxels_ras", "register", "voxel units"),
    ],
)
def test_the_cases(cases, hcp1065, stroke, name, option, said):
    brain = moved(stroke[::12], np.loadtxt(cases / f"space/{name}.txt"))
    options = {"register": option == "register"}
    if option in ("back", "away"):
        options["transform"] = np.loadtxt(cases / f"space/{option}.txt")
    result, text = heard(hcp1065.segment, brain, **options)
    assert re.search(said, text)
    if said == "^$":
        unmoved = hcp1065.segment(stroke[::12], register=option == "register")
        assert kept(unmoved, result) >= 0.7


@pytest.mark.parametrize("register", [False, True])
def test_a_stroke_and_a_hemisphere_are_quiet(hcp1065, stroke, register):
    left = [line for line in stroke[::12] if line[:, 0].max() < 0]
    for brain in stroke[::12], left:
        assert not heard(hcp1065.segment, brain, register=register)[1]


def test_the_cases_of_learning(cases, data, stroke):
    def said(second, **options):
        return heard(BundleDictionary.learn, [stroke[::12], second], n_bundles=20, **options)[1]

    shifted, turned = (
        moved(stroke[1::12], np.loadtxt(cases / f"space/{name}.txt"))
        for name in ("shift_20", "turn_25")
    )
    assert "register=True" in said(shifted)
    assert "register=True" in said(turned)
    assert not said(stroke[1::12])
    assert not said(shifted, register=True)
    assert not said(read_tractogram(data / "raw/hcp_fact.trx").streamlines[:3000])
