"""Dictionaries that are learnt from some people's raw scans, scored on the people left out."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from dipy.tracking.streamline import transform_streamlines
from nibabel.streamlines import ArraySequence

from benchmarks.measuring import table
from benchmarks.peers import pooled_quickbundles
from benchmarks.protocols import PEOPLE, streamlines, tract_scores, tracts_of_bundles
from benchmarks.subjects import subject
from kdl_nipype import BundleDictionary

# The people who are left out together. The constants were chosen by the scores of the first two
# pairs alone.
TUNING = (("niivue", "prisma"), ("papaya", "canon"))
HELD_OUT = (("afni", "toshiba"), ("philips", "scan"))
PRESENT = 10  # streamlines
_SEEDS = range(3)

# It learns from some scans with a seed, and returns the number of bundles and what labels a scan.
Learner = Callable[[Sequence[str], int], tuple[int, Callable[[str], np.ndarray]]]


def others(left_out: Sequence[str]) -> list[str]:
    return [name for name in PEOPLE if name not in left_out]


def ours(
    scans: Sequence[str], seed: int, **options: Any
) -> tuple[int, Callable[[str], np.ndarray]]:
    learnt = BundleDictionary.learn(map(streamlines, scans), register=True, seed=seed, **options)
    return learnt.n_bundles, lambda scan: learnt.segment(streamlines(scan), register=True).labels


def quickbundles(scans: Sequence[str], seed: int) -> tuple[int, Callable[[str], np.ndarray]]:
    label = pooled_quickbundles(list(map(_in_atlas_space, scans)), 400, seed)
    return 400, lambda scan: label(_in_atlas_space(scan))


@cache
def _in_atlas_space(scan: str) -> ArraySequence:
    return transform_streamlines(streamlines(scan), subject(scan).alignment.matrix)


LEARNERS: dict[str, Learner] = {
    "no option": ours,
    "--n-bundles 400": partial(ours, n_bundles=400),
    "--n-bundles 400 --symmetric": partial(ours, n_bundles=400, symmetric=True),
    "--method gksc --n-bundles 600": partial(ours, method="gksc", n_bundles=600),
    "--method auto": partial(ours, method="auto"),
    "--method auto --n-bundles 400": partial(ours, method="auto", n_bundles=400),
    "QuickBundles at 12 mm, its 400 largest": quickbundles,
}


def scores(learn: Learner, folds: Sequence[Sequence[str]], seed: int = 0) -> dict[str, float]:
    """The means over the people left out. Their probabilistic scans are scored apart."""
    found: dict[str, list[float]] = {}
    for left_out in folds:
        n_bundles, label = learn(others(left_out), seed)
        found.setdefault("bundles", []).append(n_bundles)
        tracts = tracts_of_bundles({scan: label(scan) for scan in others(left_out)}, n_bundles)
        for scan in (scan for name in left_out for scan in PEOPLE[name]):
            labels, kind = label(scan), "" if scan in PEOPLE else ", iFOD2"
            groups = {tract: np.flatnonzero(np.isin(labels, own)) for tract, own in tracts.items()}
            by_tract = tract_scores(scan, groups, {tract: [tract] for tract in tracts})
            sizes = np.bincount(labels[labels >= 0], minlength=n_bundles)
            found.setdefault(f"F{kind}", []).extend(row[2] for row in by_tract.values())
            found.setdefault(f"present{kind}", []).append(np.mean(sizes >= PRESENT))
            found.setdefault(f"labelled{kind}", []).append(np.mean(labels >= 0))
    return {name: float(np.mean(values)) for name, values in found.items()}


def run() -> None:
    columns = ["bundles", "F", "present", "labelled", "F, iFOD2", "present, iFOD2"]

    def rows(folds: Sequence[Sequence[str]]) -> Iterator[list[object]]:
        for name, learn in LEARNERS.items():
            runs = np.array([[*map(scores(learn, folds, seed).get, columns)] for seed in _SEEDS])
            yield [name, *runs.mean(axis=0), f"{runs[:, 1].min():.2f} to {runs[:, 1].max():.2f}"]

    for title, folds in ("Four people who set no constant", HELD_OUT), ("The four who did", TUNING):
        table(title, ["", *columns, "F by seed"], rows(folds))
