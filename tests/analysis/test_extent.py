import numpy as np
import pytest

from kdl_nipype.analysis.extent import sample_rows


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dtype", ["i4", "i8"])
def test_rows_are_sampled_evenly_by_the_rank_of_their_scores(seed, dtype):
    random = np.random.default_rng(seed)
    scores = random.choice([0, 1e-30, 0.5, 3, 3e9, np.nan, np.inf], 500).astype("f4")
    rows = np.flatnonzero(random.random(500) < 0.8).astype(dtype)
    ranked = sorted((row for row in rows if np.isfinite(scores[row])), key=scores.__getitem__)
    assert sample_rows(rows, scores, 40).tolist() == ranked[:: 1 + len(ranked) // 40]
