"""Distances, clustering and start-up, in turns with DIPY."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from os import environ

import numpy as np
from dipy.segment.clustering import QuickBundles, QuickBundlesX
from dipy.tracking.distances import bundles_distances_mam
from nibabel.streamlines import ArraySequence, TckFile, Tractogram
from sklearn.metrics import adjusted_rand_score

from benchmarks.datasets import DATA, jittered, load
from benchmarks.measuring import KDL, alternating, command, table
from kdl_nipype import KernelBundles, distance_matrix
from kdl_nipype.geometry.lanes import LANES
from kdl_nipype.options import METHODS

_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}


def run() -> None:
    distances()
    if LANES == 16:
        subprocess.run([sys.executable, "-m", "benchmarks.speed"], env=environ | _AVX2, check=True)
    header = ["method", "bundles", "ARI", "seconds", "x QuickBundles' time", "command's peak GB"]
    table("hcp842_50k, 75 bundles", header, _whole_brain())
    table("500,000 streamlines, 75 bundles", header[:1] + header[3:5], _half_million())
    table("Start-up", ["command", "seconds"], _start_up())


def distances() -> None:
    lines = next(jittered(8000, 20))
    a, b = list(lines[:4000]), list(lines[4000:])
    distance_matrix(a[:1], b[:1])
    jobs = {
        "bundles_distances_mam": partial(bundles_distances_mam, a, b),
        "distance_matrix": partial(distance_matrix, a, b),
        "distance_matrix, one thread": partial(distance_matrix, a, b, num_threads=1),
    }
    times = alternating(jobs, 3)
    rows = [
        (name, seconds, f"{times['bundles_distances_mam'] / seconds:.0f}")
        for name, seconds in times.items()
    ]
    table(
        f"MCP, 4,000 x 4,000 at 20 points, {32 * LANES}-bit vectors",
        ["", "seconds", "x DIPY's rate"],
        rows,
    )


def _whole_brain() -> Iterator[list[object]]:
    brain = load("hcp842_50k")
    usable = brain.streamlines[[len(line) > 1 for line in brain.streamlines]].copy()  # for DIPY
    jobs = {
        name: partial(KernelBundles(75, method=name).cluster, brain.streamlines) for name in METHODS
    }
    results = {name: job() for name, job in jobs.items()}
    times = alternating({"peer": partial(QuickBundles(22.0).cluster, usable), **jobs}, 7)
    yield ["QuickBundles(22.0)", len(QuickBundles(22.0).cluster(usable)), "", times["peer"], 1, ""]
    with tempfile.TemporaryDirectory() as folder:
        TckFile(Tractogram(usable, affine_to_rasmm=np.eye(4))).save(f"{folder}/in.tck")
        for name, result in results.items():
            flags = "--n-bundles", 75, "--method", name, "--quiet"
            _, peak = command(KDL, "cluster", f"{folder}/in.tck", "-o", f"{folder}/{name}", *flags)
            ari = adjusted_rand_score(brain.truth, result.labels)
            yield [
                name,
                len(result),
                ari,
                times[name],
                f"{times[name] / times['peer']:.2f}",
                f"{peak:.2f}",
            ]


def _half_million() -> Iterator[list[object]]:
    streamlines = ArraySequence(np.concatenate(list(jittered(500_000, 50))))
    clusterers = {
        "QuickBundles(22.0)": QuickBundles(22.0),
        "QuickBundlesX([40, 30, 22])": QuickBundlesX([40, 30, 22]),
        "auto": KernelBundles(75),
    }
    times = alternating(
        {name: partial(each.cluster, streamlines) for name, each in clusterers.items()}, 5
    )
    for name, seconds in times.items():
        yield [name, seconds, f"{seconds / times['QuickBundles(22.0)']:.2f}"]


def _start_up() -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        tiny = partial(
            command,
            *(
                KDL,
                "cluster",
                DATA / "formats" / "tract.IFOF_R.trk",
                "-o",
                f"{folder}/out",
                "--force",
                "--quiet",
            ),
            NUMBA_CACHE_DIR=f"{folder}/cache",
            PYTHONDONTWRITEBYTECODE="",  # an installed package has its bytecode
        )
        yield ["cluster 14 streamlines, first run", tiny()[0]]
        jobs = {
            "the same, later": tiny,
            "the same, later, --no-report": partial(tiny, "--no-report"),
            "--help": partial(command, KDL, "--help"),
        }
        yield from map(list, alternating(jobs, 5).items())


if __name__ == "__main__":
    distances()
