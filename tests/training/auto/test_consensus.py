import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score as ari

from kdl_nipype.training.auto.consensus import consensus


@pytest.mark.parametrize("count", [None, 6])
def test_the_consensus_outvotes_the_faults_of_every_run(count):
    random, truth = np.random.default_rng(0), np.arange(600) // 100
    runs = np.tile(truth, (15, 1))
    for run in runs:
        fused, kept = random.choice(6, 2, replace=False)
        run[run == fused] = kept
        run[random.integers(600, size=60)] = random.integers(6, size=60)
    assert ari(truth, consensus(runs, np.arange(600) // 7, count)) == 1
