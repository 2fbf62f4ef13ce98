"""Bundles that are displaced or gone, and the verdicts on sound ones, on people left out."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from benchmarks.examples import Subject, subject
from benchmarks.measuring import table
from benchmarks.patients import DISPLACEMENTS, HOLES, LESIONED, displaced, spared
from benchmarks.people import model_without
from benchmarks.protocols import FEWEST, SCANS, hcp1065_tracts, references, streamlines
from kdl_nipype.labelling.verdicts import STATUSES

_FEWEST_TO_KEEP = 50  # streamlines in the sound scan


def run() -> None:
    table("The share that a displaced bundle keeps", ["", "mean", "least", *SCANS], _displaced())
    table("Verdicts", ["", *STATUSES], _verdicts())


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
