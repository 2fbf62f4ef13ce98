import numpy as np
import pytest

from kdl_nipype.geometry.resampling import pack
from kdl_nipype.geometry.sampling import Pool
from tests.synthetic import phantom, random_walks


def draw(streamlines, count, batch=1000, **options):
    return Pool(12, **options).extend(pack(streamlines).batches(batch)).draw(count)


def test_order_direction_copies_and_batches_do_not_change_the_sample():
    streamlines = random_walks(900)
    changed = [line[::-1] for line in streamlines[::-1]] + streamlines[:300]
    np.testing.assert_array_equal(
        draw(changed, 50, 7, size=100).lines, draw(streamlines, 50, size=100).lines
    )


def test_scale_and_position_hardly_change_the_sample():
    streamlines = random_walks(2000)
    moved = [line / 14 + 100 for line in streamlines]
    assert len(np.intersect1d(draw(moved, 300).rows, draw(streamlines, 300).rows)) >= 295


@pytest.mark.slow
def test_bundles_are_sampled_by_their_size():
    streamlines, truth = phantom((3000, 1500, 500))
    shares = np.bincount(truth[draw(streamlines, 500).rows]) / 500
    np.testing.assert_allclose(shares, [0.6, 0.3, 0.1], atol=0.03)


def test_the_seed_changes_the_sample():
    streamlines = random_walks(1000)
    assert len(np.intersect1d(*(draw(streamlines, 100, seed=seed).rows for seed in (0, 1)))) < 30
