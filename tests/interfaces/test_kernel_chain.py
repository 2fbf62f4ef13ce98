import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from kdl_nipype import BundleDictionary, KernelBundles, read_tractogram
from kdl_nipype.interfaces import (
    GKSC,
    KKM,
    KSC,
    ClusterBundles,
    KernelMatrix,
    ManifoldKSC,
    StreamlineDistance,
)
from kdl_nipype.io.tractograms import group_labels


def chain(in_file, **options):
    distances = StreamlineDistance(in_file=in_file).run().outputs.out_file
    kernel = KernelMatrix(in_file=distances).run().outputs.out_file
    return KSC(in_file=kernel, no_report=True, **options).run().outputs


@pytest.mark.slow
def test_the_chain_finds_ten_real_bundles_as_the_class_does(data):
    labels = np.load(chain(data / "ten_bundles.trx", n_bundles=10).labels)
    tractogram = read_tractogram(data / "ten_bundles.trx")
    assert adjusted_rand_score(group_labels(tractogram.groups, len(labels)), labels) >= 0.93
    expected = KernelBundles(10, method="ksc").cluster(tractogram.streamlines).labels
    np.testing.assert_array_equal(labels, expected)


@pytest.mark.slow
def test_a_whole_brain_goes_through_landmarks_to_the_one_step_result(data):
    brain = data / "formats" / "stroke.trk.gz"
    staged = chain(brain, n_bundles=20, split="tck")
    whole = ClusterBundles(in_file=brain, n_bundles=20, method="ksc", no_report=True).run().outputs
    np.testing.assert_array_equal(np.load(staged.labels), np.load(whole.labels))
    assert sum(len(read_tractogram(path).streamlines) for path in staged.bundle_files) == 36_763
    assert BundleDictionary.load(staged.dictionary).n_bundles == 20
    assert Path("kernel.npz").stat().st_size < 100e6


@pytest.mark.parametrize(
    ("interface", "method", "options"),
    [
        (KKM, "kkm", {"init": "random", "seed": 3}),
        (KSC, "ksc", {"sparsity": 2}),
        (GKSC, "gksc", {"group_penalty": 0.3}),
        (ManifoldKSC, "manifold", {"end_radius": 4, "lambda1": 0.1}),
    ],
)
def test_each_method_gives_the_memberships_of_the_class(
    interface, method, options, kernel, subjects
):
    outputs = interface(in_file=kernel, n_bundles=5, no_report=True, **options).run().outputs
    streamlines = read_tractogram(subjects[0]).streamlines
    expected = KernelBundles(5, method=method, **options).cluster(streamlines).memberships
    np.testing.assert_allclose(
        sparse.load_npz(outputs.memberships).toarray(), expected.toarray(), atol=1e-6
    )


@pytest.mark.slow
def test_nipypecli_runs_a_method(kernel):
    nipypecli = Path(sys.executable).with_name("nipypecli")
    words = ["run", "kdl_nipype.interfaces", "KSC", kernel, "3", "--sparsity", "2", "--tol", "0.01"]
    subprocess.run([nipypecli, *words, "--no_report"], check=True, timeout=300)
    assert np.bincount(np.load("ksc/labels.npy")).tolist() == [50, 50, 50]
