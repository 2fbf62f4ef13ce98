"""Whole commands on 100,000 raw streamlines, in turns with a plain DIPY script."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.datasets import DATA
from benchmarks.measuring import KDL, alternating, command, table
from benchmarks.tracking import amplitude_map, tracked
from kdl_nipype.atlases import ATLASES

_BASELINE = """
import sys
import nibabel as nib
from dipy.segment.clustering import QuickBundles
tracks = nib.streamlines.load(sys.argv[1])
QuickBundles(32.0).cluster(tracks.streamlines)
nib.streamlines.save(tracks.tractogram, sys.argv[2])
"""
_ROUNDS, _FIRST_ROUNDS = 9, 3


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        table("Whole commands", ["", "seconds", "x the script's time"], _times(Path(name)))


def _times(folder: Path) -> Iterator[list[object]]:
    tracks, cache = tracked(100_000), folder / "cache"
    # An installed package has its bytecode.
    start = partial(
        command, KDL_DATA=str(cache), NUMBA_CACHE_DIR=str(cache), PYTHONDONTWRITEBYTECODE=""
    )

    def kdl(*words: object) -> None:
        start(KDL, *words, "--quiet", "--force")

    def first(*words: object) -> None:
        """With nothing compiled or learnt. The atlas's files are there, so no network counts."""
        shutil.rmtree(cache, ignore_errors=True)
        cache.mkdir()
        for name in ATLASES["hcp1065"].files:
            shutil.copyfile(DATA / name, cache / name)
        kdl(*words)

    script = {
        "the script": partial(start, sys.executable, "-c", _BASELINE, tracks, folder / "a.tck")
    }
    segment = "segment", tracks, "--atlas", "hcp1065", "-o", folder / "out"
    cluster = "cluster", tracks, "-o", folder / "out"
    cold = {
        "the very first kdl segment": partial(first, *segment),
        "the very first kdl cluster": partial(first, *cluster),
        "kdl prepare": partial(first, "prepare"),
    }
    warm = {
        "kdl segment --atlas hcp1065": partial(kdl, *segment),
        "kdl cluster": partial(kdl, *cluster),
        "kdl segment --map": partial(kdl, *segment, "--map", amplitude_map(folder / "map.nii")),
    }
    for jobs, rounds in (cold, _FIRST_ROUNDS), (warm, _ROUNDS):
        times = alternating(script | jobs, rounds)
        for name, seconds in times.items():
            yield [name, f"{seconds:.1f}", f"{seconds / times['the script']:.2f}"]
