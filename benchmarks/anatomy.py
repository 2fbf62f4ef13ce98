"""Bundles that are displaced, gone or cut by a slab, and their verdicts, on people left out."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from benchmarks.measuring import table
from benchmarks.patients import DISPLACEMENTS, HOLES, LESIONED, SLABS, displaced, slab, spared
from benchmarks.people import model_without
from benchmarks.protocols import FEWEST, SCANS, hcp1065_tracts, references, streamlines
from benchmarks.subjects import Outcome, Subject, subject
from kdl_nipype.labelling.network import Network
from kdl_nipype.labelling.verdicts import STATUSES

_FEWEST_TO_KEEP = 50  # streamlines in the sound scan
_FALSE = 0.2  # a bundle of a slab is false if less of it than this is that of the whole scan
_WITHIN = 0.95  # a bundle lies within a slab if this share of its points do


def run() -> None:
    table("The share that a displaced bundle keeps", ["", "mean", "least", *SCANS], _displaced())
    table("Verdicts", ["", *STATUSES], _verdicts())
    header = ["slab", "found in the whole", "in the slab", "false", "most false in a scan"]
    table("Slabs", [*header, "within the slab", "of those, found"], _slabs())


def _displaced() -> Iterator[list[object]]:
    sound = {scan: subject(scan).groups(model_without(scan)) for scan in SCANS}
    for title, (push, bundle) in DISPLACEMENTS.items():
        shares = []
        for scan in SCANS:
            one, before = subject(scan), sound[scan][bundle]
            pushed = displaced(streamlines(scan), one.alignment.matrix, push)
            after = Subject(one.dictionary, pushed).groups(model_without(scan))[bundle]
            shares.append(
                np.isin(before, after).mean() if len(before) >= _FEWEST_TO_KEEP else np.nan
            )
        yield [title, np.nanmean(shares), np.nanmin(shares), *shares]


def _verdicts() -> Iterator[list[object]]:
    counts: dict[str, Counter] = {}

    def count(title: str, statuses: list[str]) -> None:
        counts.setdefault(title, Counter()).update(statuses)

    for scan in SCANS:
        one, model = subject(scan), model_without(scan)
        statuses = one.statuses(model)
        count("all 106 bundles of the sound scans", list(statuses.values()))
        for tract, bundles in hcp1065_tracts().items():
            if len(references(scan)[tract].sure) >= FEWEST:
                best = min((statuses[name] for name in bundles), key=STATUSES.index)
                count("tracts with 20 sure streamlines", [best])
        rows = spared(streamlines(scan), one.alignment.matrix, list(HOLES.values()))
        statuses = Subject(one.dictionary, streamlines(scan)[rows].copy()).statuses(model)
        count("bundles that were cut out", [statuses[name] for name in HOLES])
    statuses = subject("lesion").statuses(model_without("lesion"))
    for side, title in ("L", "four bundles in the lesion"), ("R", "the same on its other side"):
        count(title, [statuses[name + side] for name in LESIONED])
    return ([title, *(own[status] for status in STATUSES)] for title, own in counts.items())


def in_slab(
    scan: str, heights: tuple[float, float], whole: Outcome, network: Network | None = None
) -> tuple[list[str], list[str], list[str]]:
    """The bundles that are found in a slab; the false ones; and the whole scan's that lie in it."""
    one, lines = subject(scan), streamlines(scan)
    pieces, rows = slab(lines, one.alignment.matrix, *heights)
    found = Subject(one.dictionary, pieces).outcome(network).found
    false = [n for n, own in found.items() if np.isin(rows[own], whole.groups[n]).mean() < _FALSE]
    points_left = np.bincount(rows, [len(piece) for piece in pieces], len(lines))
    within = [
        name
        for name, own in whole.found.items()
        if points_left[own].sum() >= _WITHIN * lines[own].total_nb_rows
    ]
    return list(found), false, within


def _slabs() -> Iterator[list[object]]:
    wholes = {scan: subject(scan).outcome(model_without(scan)) for scan in SCANS}
    for heights in SLABS:
        counts = []
        for scan, whole in wholes.items():
            found, false, within = in_slab(scan, heights, whole, model_without(scan))
            counts.append(list(map(len, (whole.found, found, false, within, {*within} & {*found}))))
        totals = np.sum(counts, axis=0)
        yield ["z = {} to {}".format(*heights), *totals[:3], np.max(counts, axis=0)[2], *totals[3:]]
