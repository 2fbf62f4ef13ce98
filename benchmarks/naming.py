"""Whether all 106 bundles of HCP1065 are what their names say, and both sides are defined alike.

Every figure is from a model that was fitted without that person.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from nibabel.streamlines import ArraySequence

from benchmarks.courses import MIRROR, WRONG, off_course, twin
from benchmarks.measuring import table
from benchmarks.people import model_without
from benchmarks.protocols import (
    FEWEST,
    FEWEST_OPTIC,
    OPTIC,
    SCANS,
    hcp1065_tracts,
    mean_scores,
    references,
    streamlines,
    tract_scores,
)
from benchmarks.reference import Groups
from benchmarks.subjects import Outcome, Subject, atlas, subject

_FEWEST_IN_MIRROR = 100  # streamlines, of two bundles together
_ATLASES = {"hcp1065": "hcp1065", "atlas": "learnt without --symmetric"}
_WORST = 8


def run() -> None:
    real = {a: {s: subject(s, a).outcome(model_without(s)) for s in SCANS} for a in _ATLASES}
    flipped = {a: {s: mirrored(s, a).groups(model_without(s)) for s in SCANS} for a in _ATLASES}
    columns = [soundness(real[a]) | symmetry(real[a], flipped[a]) for a in _ATLASES]
    rows = ([title, *(column[title] for column in columns)] for title in columns[0])
    table("All 106 bundles", ["", *_ATLASES.values()], rows)
    ours = real["hcp1065"]
    table("Most often wrong", ["bundle", "found", "wrong"], _most_often_wrong(ours))
    table(
        "The optic radiation", ["scan", "tract", "sure", "recall", "purity", "status"], _optic(ours)
    )
    for name, title in _ATLASES.items():
        header = ["left bundle", "scans", "mean index", "the same in the mirror"]
        table(f"Laterality of the count: {title}", header, _by_pair(real[name], flipped[name]))


def mirrored(scan: str, atlas_name: str = "hcp1065") -> Subject:
    """The scan with x negated."""
    return Subject(atlas(atlas_name), ArraySequence(line * MIRROR for line in streamlines(scan)))


def soundness(outcomes: Mapping[str, Outcome]) -> dict[str, float]:
    """The scores of some scans that need no mirror."""
    shares = np.array([share for _, share in _off_course_shares(outcomes)])
    plain = [
        any(name in outcome.found for name in bundles)
        for scan, outcome in outcomes.items()
        for tract, bundles in hcp1065_tracts().items()
        if len(references(scan)[tract].sure) >= FEWEST
    ]
    optic = np.array([row[3:5] for row in _optic(outcomes)]).reshape(-1, 2)
    return {
        "found": len(shares),
        "wrong": np.mean(shares > WRONG),
        "off course": shares.mean(),
        "plain tracts found": np.mean(plain),
        "F": mean_scores({scan: outcome.groups for scan, outcome in outcomes.items()})[2],
        "optic radiation: recall": optic[:, 0].mean(),
        "optic radiation: purity": np.nanmean(optic[:, 1]),
    }


def symmetry(real: Mapping[str, Outcome], flipped: Mapping[str, Groups]) -> dict[str, float]:
    """How far some scans' bundles are those of their mirror images, with the sides swapped."""
    dice = [
        2 * len(np.intersect1d(rows, image)) / (len(rows) + len(image))
        for scan, outcome in real.items()
        for name, rows in outcome.groups.items()
        if len(rows) + len(image := flipped[scan][twin(name)]) >= _FEWEST_IN_MIRROR
    ]
    added = np.abs(np.concatenate(list(count_indices(real, flipped).values())).mean(axis=1))
    return {
        "Dice with the mirror": np.mean(dice),
        "laterality added: mean": added.mean(),
        "laterality added: most": added.max(),
    }


def count_indices(
    real: Mapping[str, Outcome], flipped: Mapping[str, Groups]
) -> dict[str, np.ndarray]:
    """For each left bundle, scans x 2: the laterality of its count, and that in the mirror."""
    dictionary, indices = atlas("hcp1065"), {}
    for name in (dictionary.names[left] for left, _ in dictionary.left_and_right()):
        for scan, outcome in real.items():
            runs = outcome.groups, flipped[scan]
            left, right = (np.array([len(run[one]) for run in runs]) for one in (name, twin(name)))
            if min(left + right) >= _FEWEST_IN_MIRROR:
                indices.setdefault(name, []).append((left - right) / (left + right))
    return {name: np.array(own) for name, own in indices.items()}


def _off_course_shares(outcomes: Mapping[str, Outcome]) -> Iterator[tuple[str, float]]:
    for scan, outcome in outcomes.items():
        for name, rows in outcome.found.items():
            yield name, off_course(scan, name, rows).mean()


def _most_often_wrong(outcomes: Mapping[str, Outcome]) -> list[list[object]]:
    """Both sides together, under the first of their names."""
    wrong: dict[str, list[bool]] = {}
    for name, share in _off_course_shares(outcomes):
        wrong.setdefault(min(name, twin(name)), []).append(share > WRONG)
    rows = [[name, len(own), sum(own)] for name, own in wrong.items() if any(own)]
    return sorted(rows, key=lambda row: -row[2])[:_WORST]


def _optic(outcomes: Mapping[str, Outcome]) -> Iterator[list[object]]:
    for scan, outcome in outcomes.items():
        tracts = {tract: hcp1065_tracts()[tract] for tract in OPTIC}
        for tract, scores in tract_scores(scan, outcome.groups, tracts, FEWEST_OPTIC).items():
            status = outcome.statuses[tracts[tract][0]]
            yield [scan, tract, len(references(scan)[tract].sure), *scores[:2], status]


def _by_pair(real: Mapping[str, Outcome], flipped: Mapping[str, Groups]) -> list[list[object]]:
    """The arcuate, and then the pairs to which the atlas adds most."""
    rows = [
        [name, len(own), *own.mean(axis=0)] for name, own in count_indices(real, flipped).items()
    ]
    return sorted(rows, key=lambda row: ("Arcuate" not in row[0], -abs(row[2] + row[3])))[:_WORST]
