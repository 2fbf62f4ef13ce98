import numpy as np
import pytest

from kdl_nipype.geometry.ordering import spatial_order
from kdl_nipype.runtime.lanes import LANES


@pytest.mark.parametrize("count", [1, LANES, LANES + 1, 1000])
def test_along_one_axis_the_blocks_come_as_sorting_gives_them(count):
    centres = np.random.default_rng(0).normal(size=(count, 3)) * [0, 1, 0]
    blocks = np.argsort(spatial_order(centres)) // LANES
    np.testing.assert_array_equal(blocks, centres[:, 1].argsort().argsort() // LANES)


def test_equal_rows_all_get_a_place():
    assert sorted(spatial_order(np.ones((5000, 9)))) == list(range(5000))
