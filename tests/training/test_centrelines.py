import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kdl_nipype import BundleDictionary, KernelBundles, read_tractogram

MIRROR = np.array([-1, 1, 1])


def cord(start, end):
    line = np.linspace(start, end, 10)
    shifts = np.random.default_rng(0).uniform(-1, 1, (12, 3))
    return [(line + shift)[:: 1 - 2 * (row % 2)] for row, shift in enumerate(shifts)]


BRAIN = {
    "commissure": cord([-40, 0, 50], [40, 0, 50]),
    "lone": cord([-20, -70, 0], [-25, 10, 5]),
    "upright": cord([15, -20, -40], [20, -20, 40]),
    "its twin": cord([-20, -20, 40], [-15, -20, -40]),
    "outwards": cord([15, 50, -20], [60, 55, -20]),
    "inwards": cord([-60, 55, -20], [-15, 50, -20]),
    # Alone, the first would start at its front, and the second at its top, which is its back.
    "more level": cord([45, -60, 40], [45, -8, -10]),
    "more steep": cord([-45, -60, 43], [-45, -10, -12]),
}
WAYS = ["right to left", "anterior to posterior", *["superior to inferior"] * 2]
WAYS += ["right to left", "left to right", *["superior to inferior"] * 2]


def test_bundles_start_right_anterior_or_superior_and_twins_at_matching_ends(tmp_path):
    BundleDictionary.from_atlas(BRAIN).save(tmp_path / "brain.npz")
    dictionary = BundleDictionary.load(tmp_path / "brain.npz")
    assert dict(zip(dictionary.names, dictionary.directions, strict=True)) == dict(
        zip(BRAIN, WAYS, strict=True)
    )
    starts = dict(zip(dictionary.names, dictionary.centrelines[:, 0], strict=True))
    assert starts["commissure"] == pytest.approx([40, 0, 50], abs=1)
    assert starts["inwards"] == pytest.approx([-60, 55, -20], abs=1)
    assert starts["more level"] == pytest.approx([45, -60, 40], abs=1)


def test_a_clustering_finds_the_twins_of_a_head_that_is_tilted_and_off_centre():
    turn = Rotation.from_euler("yz", [12, -10], degrees=True)
    lines = [turn.apply(line) + np.array([90, 20, 0]) for part in BRAIN.values() for line in part]
    bundles = KernelBundles(len(BRAIN)).cluster(lines)
    starts = turn.inv().apply(bundles.dictionary.centrelines[bundles.labels[::12], 0] - [90, 20, 0])
    assert np.abs(starts[2::2] - starts[3::2] * MIRROR).max() < 6


@pytest.mark.slow
def test_every_pair_of_a_real_atlas_runs_the_same_way(data):
    atlas = read_tractogram(data / "raw" / "mirrored_atlas.trx")
    dictionary = BundleDictionary.from_atlas(atlas, n_landmarks=1500)
    centrelines = dict(zip(dictionary.names, dictionary.centrelines, strict=True))
    lefts = [name for name in centrelines if name.endswith("_left")]
    assert len(lefts) == 31
    for name in lefts:
        left, right = centrelines[name] * MIRROR, centrelines[name.replace("_left", "_right")]
        assert np.abs(left - right).sum() < np.abs(left[::-1] - right).sum(), name
