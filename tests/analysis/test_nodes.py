import warnings

import nibabel as nib
import numpy as np
import pytest

from kdl_nipype import BundleDictionary, read_tractogram
from kdl_nipype.analysis.nodes import weighted_quantiles
from kdl_nipype.analysis.profiles import bundle_profiles


def places(dictionary, lines, **options):
    """The mean position of each node of the first bundle, and its count."""
    with warnings.catch_warnings(action="ignore"):  # that a changed bundle fits its atlas poorly
        bundles = dictionary.segment(lines, keep_outliers=True, transform=np.eye(4))
    affine = nib.affines.from_matvec(400 * np.eye(3), [-200] * 3)
    axes = 400 * np.indices((2, 2, 2)) - 200
    found = [bundle_profiles(bundles, axis, affine, **options) for axis in axes]
    return np.column_stack([one.mean[0] for one in found]), found[0].n_streamlines[0]


def bent(first, last, count=30):
    """A U in steps of 1 mm, from `first` to `last` mm along it. Its own ends are 0 and 120."""
    along = np.arange(first, last + 1.0) - 60
    turn = np.clip(along / 10, -np.pi / 2, np.pi / 2)
    below = np.maximum(np.abs(along) - 5 * np.pi, 0)
    line = np.column_stack([-10 * np.sin(turn), 0 * turn, 10 * np.cos(turn) - below])
    shifts = np.random.default_rng(0).uniform(-2, 2, (count, 3)) * [1, 1, 0.2]
    return [(line + shift)[:: 1 - 2 * (row % 2)] for row, shift in enumerate(shifts)]


@pytest.fixture(scope="module")
def u():
    return BundleDictionary.from_atlas({"U": bent(0, 120)})


@pytest.mark.slow
@pytest.mark.parametrize("first, last", [(-40, 120), (-15, 160), (0, 90), (70, 120), (30, 150)])
def test_a_node_stays_in_place_when_streamlines_run_on_or_stop_short(u, first, last):
    whole, _ = places(u, bent(0, 120), n_nodes=121)
    found, counts = places(u, bent(first, last), n_nodes=121)
    nodes = np.arange(121)
    inside, outside = (
        (nodes > first + 2) & (nodes < last - 2),
        (nodes < first - 2) | (nodes > last + 2),
    )
    assert np.linalg.norm(found - whole, axis=1)[inside].max() < 2 and np.all(counts[inside] == 30)
    assert np.isnan(found[outside]).all() and not counts[outside].any()


def test_the_count_falls_where_some_streamlines_stop_and_a_few_outliers_make_no_node(u):
    lines = bent(0, 120, 2) + bent(0, 90, 8) + bent(0, 60)
    found, counts = places(u, lines, n_nodes=121)
    assert counts[[30, 75, 105]].tolist() == [40, 10, 0] and np.isnan(found[105]).all()


def test_an_end_that_is_usual_for_the_bundle_is_a_cut_where_the_scan_ends_there():
    ragged = [line for last in range(100, 141, 4) for line in bent(0, last, 3)]
    straight = [line * [0, 1, 0] + np.arange(len(line))[:, None] * [0, 0, -1] for line in ragged]
    dictionary = BundleDictionary.from_atlas({"cord": straight})
    assert np.all(places(dictionary, straight)[1] == len(straight))
    heights = places(dictionary, [line[:106] for line in straight], n_nodes=121)[0][:, 2]
    assert heights[:100] == pytest.approx(-np.arange(100), abs=1) and np.isnan(heights[108:]).all()


@pytest.mark.slow
@pytest.mark.parametrize("side", "LR")
def test_the_corticospinal_nodes_stay_when_it_runs_down_the_cord_or_is_cut(data, side):
    atlas = read_tractogram(data / "ICBM152_adult.tt.gz")
    lines = atlas.streamlines[atlas.groups[f"ProjectionBrainstem_CorticospinalTract{side}"]]
    lines = [line if line[0, 2] > line[-1, 2] else line[::-1] for line in lines]
    dictionary = BundleDictionary.from_atlas({"CST": lines})
    whole, _ = places(dictionary, lines)
    longer, _ = places(dictionary, [np.vstack([line, line[-1] - [0, 0, 40]]) for line in lines])
    assert np.linalg.norm(longer - whole, axis=1).max() < 3
    cut, _ = places(dictionary, [line[line[:, 2] > -25] for line in lines])
    assert np.linalg.norm(cut - whole, axis=1)[whole[:, 2] > -22].max() < 3
    assert np.isnan(cut[whole[:, 2] < -28]).all()


@pytest.mark.parametrize("seed", range(5))
def test_a_weight_counts_in_a_quantile_as_that_many_repeats(seed):
    random, shares = np.random.default_rng(seed), [0.013, 0.49, 0.987]
    values, weights = random.normal(size=(1 + 9 * seed, 2)), random.integers(1, 9, 1 + 9 * seed)
    expected = np.quantile(values.repeat(weights, 0), shares, axis=0, method="inverted_cdf")
    np.testing.assert_array_equal(weighted_quantiles(values, weights, shares), expected)
