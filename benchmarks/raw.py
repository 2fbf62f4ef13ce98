"""Named bundles from raw scans, beside nearest neighbour and RecoBundles."""

import itertools
import logging
from collections.abc import Iterator

import numpy as np
from dipy.align.streamlinear import whole_brain_slr
from dipy.tracking.streamline import transform_streamlines
from nibabel.affines import apply_affine
from nibabel.streamlines import ArraySequence

from benchmarks.examples import family
from benchmarks.fitting import fit
from benchmarks.measuring import table
from benchmarks.peers import nearest_neighbour, recobundles
from benchmarks.reference import Groups, bent, corticospinal_share, groups_of, raw, scores, tractseg
from benchmarks.subjects import atlas as named_atlas
from benchmarks.subjects import subject
from kdl_nipype import BundleDictionary

_SCANS = ("hcp_fact", "hcp_ifod2")
_HEADER = [
    "",
    "precision",
    "recall",
    "F1",
    "Dice",
    "F1, FACT",
    "F1, iFOD2",
    "Dice, FACT",
    "Dice, iFOD2",
]


def run() -> None:
    logging.getLogger("dipy").setLevel(logging.ERROR)
    table("Bundles of two raw trackings", _HEADER, _accuracy())
    header = ["scan", "precentral to pons", "called corticospinal", "mm between seeds"]
    header += ["labels changed, of all", "of the labelled"]
    table("With the HCP1065 atlas", header, _named(named_atlas("hcp1065")))


def _accuracy() -> Iterator[list[object]]:
    atlas = tractseg()
    dictionary = BundleDictionary.from_atlas(atlas)

    def ours(dictionary: BundleDictionary, **options: float) -> list[Groups]:
        return [groups_of(dictionary.segment(raw(s), register=True, **options)) for s in _SCANS]

    yield _row("kdl_nipype", ours(dictionary))
    yield _row("each bundle left out of the fit", _left_out())
    whole = ArraySequence(line for model in atlas.values() for line in model)
    by_slr = [whole_brain_slr(whole, raw(s), rng=np.random.default_rng(0))[0] for s in _SCANS]
    matrices = {s: dictionary.segment(raw(s), register=True).transform for s in _SCANS}
    by_ours = [transform_streamlines(raw(s), matrix) for s, matrix in matrices.items()]
    for after, moved in ("DIPY's SLR", by_slr), ("our affine", by_ours):
        # Both peers' thresholds were picked with the reference in view.
        found = [nearest_neighbour(atlas, streamlines, 7) for streamlines in moved]
        yield _row(f"nearest atlas streamline within 7 mm by MDF, after {after}", found)
        found = [recobundles(atlas, streamlines, 6) for streamlines in moved]
        yield _row(f"RecoBundles, pruning at 6 mm, after {after}", found)
    for strictness in 0.5, 0.75, 1.5, 2:
        yield _row(f"--strictness {strictness}", ours(dictionary, strictness=strictness))
    yield _row("the atlas bent by 4.5 mm", ours(BundleDictionary.from_atlas(bent(atlas))))
    yield _row("all 72 bundles", ours(BundleDictionary.from_atlas(tractseg(overlapping=True))))


def _row(title: str, found: list[Groups]) -> list[object]:
    each = np.array([scores(scan, groups) for scan, groups in zip(_SCANS, found, strict=True)])
    return [title, *each.mean(axis=0), *each[:, 2], *each[:, 3]]


def _left_out() -> list[Groups]:
    """From four models, each of which has not seen a quarter of the bundles on either side."""
    distinct = sorted(set(map(family, tractseg())))
    families = distinct + sorted(set(map(family, tractseg(overlapping=True))) - set(distinct))
    found: list[dict[str, np.ndarray]] = [{} for _ in _SCANS]
    for fold in range(4):
        network = fit(unseen := families[fold::4])
        for scan, groups in zip(_SCANS, found, strict=True):
            own = subject(scan, "tractseg").groups(network)
            groups |= {name: rows for name, rows in own.items() if family(name) in unseen}
    return found


def _named(dictionary: BundleDictionary) -> Iterator[list[object]]:
    for scan in "scan", "rescan", "hcp_fact":
        runs = [dictionary.segment(raw(scan), register=True, seed=seed) for seed in range(3)]
        points, pairs = raw(scan).get_data()[::100], []
        for one, other in itertools.combinations(runs, 2):
            apart = apply_affine(one.transform, points) - apply_affine(other.transform, points)
            changed, labelled = (
                one.labels != other.labels,
                np.maximum(one.labels, other.labels) >= 0,
            )
            pairs.append(
                [np.linalg.norm(apart, axis=1).mean(), changed.mean(), changed[labelled].mean()]
            )
        share, count = corticospinal_share(raw(scan), runs[0])
        yield [scan, count, share, *np.mean(pairs, axis=0)]
