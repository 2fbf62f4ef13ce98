"""The README's command on many people's scans, beside nearest neighbour and RecoBundles.

Every figure of ours is from a model that was fitted without that person.
"""

import logging
from collections.abc import Iterator
from functools import cache

import numpy as np
from dipy.tracking.streamline import transform_streamlines
from sklearn.metrics import roc_auc_score

from benchmarks.datasets import load
from benchmarks.fitting import fit
from benchmarks.measuring import table
from benchmarks.peers import nearest_neighbour, recobundles
from benchmarks.protocols import (
    FEWEST,
    HCP842_TRACTS,
    PEOPLE,
    SCANS,
    hcp1065_tracts,
    mean_scores,
    person,
    references,
    streamlines,
)
from benchmarks.subjects import atlas, subject
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.labelling.network import Network

_SCORES = ["recall", "purity", "F", "lost"]
_NEAR = 12  # mm from a landmark: further streamlines are too easy to rank


@cache
def _without(name: str) -> Network:
    return fit([name])


def model_without(scan: str) -> Network:
    """The model that has not seen this scan's person."""
    return _without(person(scan))


def run() -> None:
    logging.getLogger("dipy").setLevel(logging.ERROR)
    table("Eleven scans of eight people, with HCP1065", ["", *_SCORES], _accuracy())
    table("The same scans with HCP842, on its 14 tracts", ["", *_SCORES], _other_atlas())
    kept = {s: subject(s).labelling(model_without(s), keep_outliers=True) for s in SCANS}
    table("Sure streamlines above strays", ["ranked by", "mean AUC", "tracts"], ranking(kept))
    header = ["confidence", "streamlines", "mean confidence", "may belong", "sure, of the decided"]
    table("Calibration", header, _calibration(kept))


def _accuracy() -> Iterator[list[object]]:
    for strictness in 1, 0.5, 0.75, 1.5, 2:
        found = {s: subject(s).groups(model_without(s), strictness=strictness) for s in SCANS}
        yield [f"--strictness {strictness}", *mean_scores(found)]
    found = {s: subject(s, "atlas").groups(model_without(s)) for s in SCANS}
    yield ["the atlas as it was drawn, without --symmetric", *mean_scores(found)]
    yield from _peers("atlas", hcp1065_tracts())


def _other_atlas() -> Iterator[list[object]]:
    found = {}
    for half in list(PEOPLE)[::2], list(PEOPLE)[1::2]:
        model = fit([*half, "hcp842"])
        found |= {s: subject(s, "hcp842").groups(model) for s in SCANS if person(s) in half}
    yield ["fitted without HCP842", *mean_scores(found, HCP842_TRACTS)]
    found = {s: subject(s, "hcp842").groups(model_without(s)) for s in SCANS}
    yield ["fitted with it", *mean_scores(found, HCP842_TRACTS)]
    yield next(_peers("hcp842", HCP842_TRACTS))


def _peers(name: str, tracts: dict[str, list[str]]) -> Iterator[list[object]]:
    """After our affine, and at thresholds that were picked with the reference in view."""
    bundles = load(name).by_name()
    moved = {
        s: transform_streamlines(streamlines(s), subject(s, name).alignment.matrix) for s in SCANS
    }
    found = {scan: nearest_neighbour(bundles, own, 10) for scan, own in moved.items()}
    yield ["nearest atlas streamline within 10 mm by MDF", *mean_scores(found, tracts)]
    scored = {bundle: bundles[bundle] for own in tracts.values() for bundle in own}
    found = {scan: recobundles(scored, own, 10) for scan, own in moved.items()}
    yield ["RecoBundles, pruning at 10 mm", *mean_scores(found, tracts)]


def _tracts(kept: dict[str, Labelling]) -> Iterator[tuple[int, Labelling, np.ndarray, np.ndarray]]:
    """For each tract: its sure count, what carries its label, and whether each is sure, or may."""
    names = atlas("hcp1065").names
    for scan, labelling in kept.items():
        for tract, bundles in hcp1065_tracts().items():
            rows = np.flatnonzero(np.isin(labelling.labels, [names.index(b) for b in bundles]))
            sure, may = references(scan)[tract]
            yield len(sure), labelling[rows], np.isin(rows, sure), np.isin(rows, may)


def ranking(kept: dict[str, Labelling]) -> list[list[object]]:
    """From labellings with no outliers. A tract needs five sure streamlines and five strays."""
    areas = []
    for n_sure, own, sure, may in _tracts(kept):
        ranked = (own.scores < _NEAR) & (sure | ~may)
        if n_sure >= FEWEST and min(np.sum(sure & ranked), np.sum(~may & ranked)) >= 5:
            rankings = own.confidence, -own.scores, own.own_shares()
            areas.append([roc_auc_score(sure[ranked], values[ranked]) for values in rankings])
    titles = "confidence", "score", "membership"
    return [[*row, len(areas)] for row in zip(titles, np.mean(areas, axis=0), strict=True)]


def _calibration(kept: dict[str, Labelling]) -> Iterator[list[object]]:
    columns = zip(
        *((own.confidence, sure, may) for _, own, sure, may in _tracts(kept)), strict=True
    )
    confidence, sure, may = map(np.concatenate, columns)
    for low in np.arange(5) / 5:
        rows = (confidence >= low) & (confidence < low + 0.2)
        shares = may[rows].mean(), sure[rows & (sure | ~may)].mean()
        yield [f"{low:.1f} to {low + 0.2:.1f}", rows.sum(), float(confidence[rows].mean()), *shares]
