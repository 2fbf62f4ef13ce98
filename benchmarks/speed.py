"""Distances and clustering on raw streamlines, in turns with DIPY."""

import subprocess
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from os import environ
from pathlib import Path

from dipy.segment.clustering import QuickBundles, QuickBundlesX
from dipy.tracking.distances import bundles_distances_mam
from dipy.tracking.streamline import set_number_of_points
from llvmlite import binding

from benchmarks.datasets import DATA
from benchmarks.measuring import alternating, table
from benchmarks.reference import raw
from benchmarks.tracking import tracked
from kdl_nipype import KernelBundles, distance_matrix, read_tractogram
from kdl_nipype.options import METHODS
from kdl_nipype.runtime.lanes import LANES
from kdl_nipype.runtime.threads import granted_cores

_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
_THRESHOLD = 32.0  # mm, at which QuickBundles finds about 75 clusters
_HEADER = ["method", "bundles", "seconds", "x QuickBundles' time"]


def run() -> None:
    features = binding.get_host_cpu_features()
    vectors = [name for name in ("avx2", "fma", "avx512f", "neon", "sve") if features.get(name)]
    print(f"\n{granted_cores()} cores of {binding.get_host_cpu_name()}, with {', '.join(vectors)}")
    distances()
    if LANES == 16:
        subprocess.run([sys.executable, "-m", "benchmarks.speed"], env=environ | _AVX2, check=True)
    table("500,000 raw streamlines", _HEADER, _clustering(tracked(500_000), ["auto"]))
    table("50,000 raw streamlines", _HEADER, _clustering(DATA / "raw" / "hcp_ifod2.trx", METHODS))


def distances() -> None:
    lines = set_number_of_points(list(raw("hcp_fact")[:8000]), 20)
    a, b = lines[:4000], lines[4000:]
    distance_matrix(a[:1], b[:1])
    jobs = {
        "bundles_distances_mam": partial(bundles_distances_mam, a[:500], b),
        "distance_matrix": partial(distance_matrix, a, b),
        "distance_matrix, one thread": partial(distance_matrix, a, b, num_threads=1),
    }
    pairs = dict.fromkeys(jobs, 4000 * 4000) | {"bundles_distances_mam": 500 * 4000}
    rates = {name: pairs[name] / seconds for name, seconds in alternating(jobs, 5).items()}
    table(
        f"MCP at 20 points, {32 * LANES}-bit vectors",
        ["", "million pairs a second", "x DIPY's rate"],
        [
            (name, f"{rate / 1e6:.2f}", f"{rate / rates['bundles_distances_mam']:.0f}")
            for name, rate in rates.items()
        ],
    )


def _clustering(path: Path, methods: Iterable[str]) -> Iterator[list[object]]:
    """Each of our methods is asked for as many bundles as QuickBundles finds."""
    streamlines = read_tractogram(path).streamlines
    count = len(QuickBundles(_THRESHOLD).cluster(streamlines))
    ours = {name: KernelBundles(count, method=name) for name in methods}
    for clusterer in ours.values():  # compile
        clusterer.cluster(streamlines[:500])
    tree = QuickBundlesX([50, 40, _THRESHOLD])
    clusterers = {
        "QuickBundles(32.0)": QuickBundles(_THRESHOLD).cluster,
        "QuickBundlesX([50, 40, 32])": lambda lines: tree.cluster(lines).get_clusters(3),
        **{name: clusterer.cluster for name, clusterer in ours.items()},
    }
    counts = {}

    def job(name: str) -> None:
        counts[name] = len(clusterers[name](streamlines))

    times = alternating({name: partial(job, name) for name in clusterers}, 3)
    for name, seconds in times.items():
        yield [name, counts[name], f"{seconds:.1f}", f"{seconds / times['QuickBundles(32.0)']:.2f}"]


if __name__ == "__main__":
    distances()
