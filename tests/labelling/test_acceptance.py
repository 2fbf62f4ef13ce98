"""What a bundle of an atlas accepts, also where a field of view cuts it."""

import numpy as np
import pytest

from kdl_nipype import BundleDictionary
from tests.synthetic import cut_off, random_walks

PLACES = {"left": -30, "right": 30}


def tract(x, count=150, seed=0, low=-50.0, high=60.0):
    """A cord that rises from `low` and fans out, in steps of 1 mm."""
    random, lines = np.random.default_rng(seed), []
    for _ in range(count):
        z = np.arange(low - random.random(), high + random.normal() * 4)
        opening = np.clip(z / 60, 0, None)[:, None] ** 2
        across = random.normal(size=2) * 2 + opening * random.uniform(-1, 1, 2) * [5, 20]
        lines.append(np.column_stack([across + np.array([x, 0]), z]).astype(np.float32))
    return lines


def both(**shape):
    return [line for x in PLACES.values() for line in tract(x, seed=1, **shape)]


TRUTH = np.repeat([0, 1], 150)


@pytest.fixture(scope="module")
def atlas():
    return BundleDictionary.from_atlas({name: tract(x) for name, x in PLACES.items()})


def turned_off(line, mm):
    return line + np.clip(np.arange(len(line)) - (len(line) - 16), 0, None)[:, None] * [
        mm / 15,
        0,
        0,
    ]


@pytest.mark.slow
def test_members_are_kept_and_false_positives_that_lie_close_on_average_are_not(atlas):
    members = both()
    outsiders = [
        *(line[:-32] for line in members[::5]),
        *(line[22:] for line in members[::5]),
        *(turned_off(line, 28) for line in members[::5]),
    ]
    result = atlas.segment(members + outsiders)
    assert np.mean(result.labels[:300] == TRUTH) > 0.98
    assert np.mean(result.labels[300:] >= 0) < 0.1
    assert np.all(np.isfinite(result.scores))

    assert np.all(atlas.segment(members + outsiders, keep_outliers=True).labels >= 0)
    threshold = np.median(result.scores[300:])
    by_score = atlas.segment(members + outsiders, outlier_threshold=threshold)
    np.testing.assert_array_equal(by_score.labels >= 0, result.scores <= threshold)


def test_a_stricter_bundle_is_a_part_of_a_fuller_one(atlas):
    lines = [turned_off(line, row / 10) for row, line in enumerate(both())]
    full, usual, clean = (atlas.segment(lines, strictness=s).labels >= 0 for s in (0.6, 1, 1.6))
    assert np.all(clean <= usual)
    assert np.all(usual <= full)
    assert 0 < clean.sum() < usual.sum() < full.sum()


def test_the_strictest_bundles_reach_both_ends(atlas):
    lines = [line[: len(line) - row % 30] for row, line in enumerate(both())]
    tops = np.array([line[-1, 2] for line in lines])
    usual, strictest = (atlas.segment(lines, strictness=s).labels >= 0 for s in (1, 2))
    lowest_top = min(line[-1, 2] for x in PLACES.values() for line in tract(x))
    assert tops[usual].min() < tops[strictest].min() > lowest_top - 9 and strictest.sum() > 100


@pytest.mark.slow
def test_a_bundle_may_run_on_past_the_atlas(atlas):
    assert np.mean(atlas.segment(both(low=-90)).labels == TRUTH) > 0.98
    assert np.mean(atlas.segment(both(high=100)).labels >= 0) < 0.02  # that end is no cut


@pytest.mark.slow
def test_a_scan_that_cuts_a_bundle_keeps_it_but_not_its_fragments(atlas):
    seen = cut_off(both(), [0, 0, -1], 15)
    labels = atlas.segment(
        seen + [line[25:] for line in seen[::4]] + [line[:-35] for line in seen[::4]]
    ).labels
    assert np.mean(labels[:300] == TRUTH) > 0.98
    assert np.mean(labels[300:] >= 0) < 0.02
    # Where other streamlines go on, the same pieces are fragments.
    assert np.mean(atlas.segment(seen + both()).labels[:300] >= 0) < 0.02


@pytest.mark.parametrize("options", [{"n_points": 5}, {"distance": "mcp"}, {"n_points": 40}])
def test_any_distance_and_any_scale_will_do(options):
    small = {name: [line / 20 for line in tract(x)] for name, x in PLACES.items()}
    lines = [line / 20 for line in both() + [line[:-40] for line in both()]]
    labels = BundleDictionary.from_atlas(small, **options).segment(lines).labels
    assert np.mean(labels == np.append(TRUTH, [-1] * 300)) > 0.98


@pytest.mark.slow
def test_saving_chunks_order_and_threads_change_nothing(atlas, tmp_path):
    lines = [turned_off(line, row / 10) + np.float32([9, 4, 0]) for row, line in enumerate(both())]
    expected = atlas.segment(lines, register=True)
    atlas.save(tmp_path / "atlas.npz")
    again = BundleDictionary.load(tmp_path / "atlas.npz").segment(
        [line[::-1] for line in lines[::-1]], register=True, chunk_size=7, num_threads=1
    )
    np.testing.assert_array_equal(again.memberships.toarray()[::-1], expected.memberships.toarray())
    np.testing.assert_array_equal(again.scores[::-1], expected.scores)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kdl_nipype.errors.KdlWarning")
@pytest.mark.parametrize("register", [False, True])
def test_a_flat_atlas_and_an_absurd_streamline_do_no_harm(register):
    flat = [np.float32([[x, 0, 0], [x, 50, 0]]) for x in range(30)]
    absurd = [np.float32([[0, 0, 0], [1e9, 0, 0]])]
    for lines in flat, tract(0), tract(0) + absurd:
        dictionary = BundleDictionary.from_atlas({"only": lines})
        labels = dictionary.segment(lines[:30] + absurd, register=register).labels
        np.testing.assert_array_equal(labels[:30], 0)
        assert len(dictionary.segment(random_walks(50), register=register).labels) == 50
