"""What the default method makes of brains that are built to a plan."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score as ari

from kdl_nipype import KernelBundles
from tests.brains import T, brain, cable, moved


@pytest.mark.slow
def test_a_close_pair_is_one_bundle_unless_the_midline_parts_it():
    lines, truth = brain()
    assert ari(truth, KernelBundles().cluster(moved(lines, (15, -10, 20))).labels) > 0.99
    beside = lines + np.where(truth[:, None, None] < 2, np.float32([25, 0, 70]), 0)
    assert len(set(KernelBundles().cluster(beside).labels[truth < 2])) == 1


@pytest.mark.slow
def test_a_broad_sheet_among_gaps_is_one_bundle():
    random = np.random.default_rng(0)
    angle, along = np.pi * T[:, 0], random.uniform(-60, 60, (2000, 1))
    height = random.uniform(25, 55, (2000, 1))
    arcs = np.stack(np.broadcast_arrays(30 * np.cos(angle), along, -height * np.sin(angle)), axis=2)
    cords = [cable(random, [x, -40, -80], [x, 40, -70]) for x in (-40, 40)]
    labels = KernelBundles().cluster(np.concatenate([arcs, *cords])).labels
    assert ari(np.repeat([0, 1, 2], [2000, 120, 120]), labels) == 1


@pytest.mark.slow
def test_a_cloud_without_gaps_is_not_one_bundle():
    random = np.random.default_rng(0)
    starts = random.uniform(-50, 50, (3000, 1, 3))
    labels = KernelBundles().cluster(starts + T * random.normal(size=(3000, 1, 3)) * 5).labels
    assert np.bincount(labels).max() < 0.3 * 3000


def test_the_count_is_not_spent_on_joining_a_left_bundle_to_its_twin():
    lines, truth = brain()
    labels = KernelBundles(8).cluster(lines).labels
    assert not set(labels[truth == 0]) & set(labels[truth == 1])


@pytest.mark.slow
def test_two_long_strands_are_one_bundle_where_short_ones_as_far_apart_are_two():
    random = np.random.default_rng(0)
    others = [
        cable(random, [x, y, 0], [x + 10, y, 20]) for x, y in random.uniform(-50, 50, (12, 2))
    ]
    for length, expected in (30, 2), (300, 1):
        strands = [cable(random, [x, 0, 90], [x, length, 90], size=50) for x in (0, 45)]
        labels = KernelBundles().cluster(np.concatenate([*strands, *others])).labels
        assert len(set(labels[:100])) == expected


def test_the_count_is_not_spent_on_cutting_a_fan_while_small_bundles_merge():
    random = np.random.default_rng(0)
    fan = T * random.uniform([-70, 60, -30], [70, 60, 0], (1000, 1, 3))
    cords = [cable(random, [0, 0, z], [0, 60, z], size=40) for z in (20, 40, 60)]
    labels = KernelBundles(4).cluster(np.concatenate([fan, *cords])).labels
    assert ari(np.repeat(range(4), [1000, 40, 40, 40]), labels) == 1
