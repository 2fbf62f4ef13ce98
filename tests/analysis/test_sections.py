from dataclasses import replace

import numpy as np
import pytest

from benchmarks.profiles import SCANS, differences, ours
from benchmarks.reference import tractseg
from benchmarks.thinning import shifts
from kdl_nipype import BundleDictionary
from kdl_nipype.analysis.profiles import bundle_profiles
from tests.cables import HEIGHT, height_image

X = 60 - 4.0 * np.indices((31, 31, 22))[0], height_image()[1]


def sheet(places):
    return [np.array([[x, 0, 0], [x, 0, HEIGHT]]) for x in places]


@pytest.fixture
def lopsided():
    """A sheet from x = -10 to 10 that the tracker favoured fivefold on its right."""
    even = np.linspace(-10, 10, 80)
    dictionary = BundleDictionary.from_atlas({"sheet": sheet(even)})
    return dictionary.segment(sheet([*even, *even[40:].repeat(4)]), keep_outliers=True)


@pytest.mark.slow
def test_a_crowded_part_of_a_bundle_counts_nearly_by_its_area(lopsided):
    assert bundle_profiles(lopsided, *X, weighting="equal").mean == pytest.approx(3.376, abs=0.01)
    mean, sd = bundle_profiles(lopsided, *X)
    # The halves have 3/13 and 15/13 of the typical density, to which a tenth is added.
    left, right = 1 / (3 / 13 + 0.1), 5 / (15 / 13 + 0.1)
    assert mean == pytest.approx(5.06 * (right - left) / (right + left), abs=0.2)
    assert sd == pytest.approx(20 / 12**0.5, abs=0.5)


@pytest.mark.slow
def test_more_nodes_change_no_value(lopsided):
    expected = bundle_profiles(lopsided, *X, n_nodes=3).mean
    assert bundle_profiles(lopsided, *X, n_nodes=11).mean[:, ::5] == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.slow
def test_a_thin_bundle_weighs_its_rim_as_a_full_one_does():
    def scattered(count):
        ends = random.normal(size=(count, 2, 3)) * [3, 3, 0]
        return ends + ends[:, ::-1] / 2 + [[0, 0, 0], [0, 0, HEIGHT]]

    def mean_radius(count, weighting=None):
        bundles = dictionary.segment(scattered(count), keep_outliers=True, transform=np.eye(4))
        return bundle_profiles(bundles, 1 + radius, X[1], weighting=weighting).whole[0, 0]

    random, radius = np.random.default_rng(0), np.hypot(X[0], X[0].swapaxes(0, 1))
    dictionary = BundleDictionary.from_atlas({"round": scattered(100)})
    thin, full = np.mean([mean_radius(25) for _ in range(40)]), mean_radius(2000)
    even = mean_radius(2000, "equal")
    assert abs(thin - full) < (full - even) / 4


@pytest.mark.slow
def test_given_weights_and_a_format_1_dictionary_count_streamlines(lopsided):
    expected = pytest.approx(np.mean(lopsided.refdata, axis=(0, 1))[0], abs=1e-4)
    assert bundle_profiles(lopsided, *X, weights=np.ones(240)).mean == expected
    lopsided.dictionary = replace(lopsided.dictionary, centrelines=None, directions=())
    assert bundle_profiles(lopsided, *X).mean == expected


@pytest.mark.slow
def test_the_profiles_of_a_scan_and_a_rescan_agree(data):
    dictionary = BundleDictionary.from_atlas(tractseg())
    gaps = differences(*(ours(dictionary, scan, [None])[None] for scan in SCANS))
    assert len(gaps) >= 30 and np.mean(list(gaps.values())) < 0.020


# Which single tenths pass 0.003 differs between processors, so the bias is their mean. canon_ifod2
# is too noisy for these bounds under any weighting; see docs/benchmarks.md.
@pytest.mark.slow
@pytest.mark.parametrize("scan", ["afni", "niivue", "papaya", "prisma", "toshiba_ifod2"])
def test_a_tenth_of_a_real_scan_has_the_same_mean_fa(data, scan):
    tenths = shifts(scan, range(100, 105), [None])[:, 0, 0]
    assert abs(tenths.mean()) <= 0.002 and abs(tenths).max() <= 0.005
