"""What the acceptance model is fitted on: candidates, each with the truth and a weight."""

import warnings
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine
from nibabel.streamlines import ArraySequence

from benchmarks import courses, made_up, protocols
from benchmarks.datasets import DATA, hcp842_names, load
from benchmarks.patients import displaced, mass, spared
from benchmarks.reference import tractseg
from benchmarks.subjects import Subject, atlas, subject
from kdl_nipype import BundleDictionary
from kdl_nipype.geometry.resampling import pack, resample

_MAY = 0.3  # the weight of a streamline that only may belong, beside a stray's
_FOREIGN = 7.0  # the weight of a streamline whose bundle the atlas lacks, beside a member's
_SMALLEST = 40  # a bundle with fewer streamlines is weighted as if it had these
# The weights of two tracts, beside another's. They are the referenced ones that run within broader
# bundles, and few scans have enough of the optic radiation.
_NESTED = {"or": 12.0, "cst": 3.0}
_ON_COURSE = 0.2  # the weight of a streamline that keeps to a course, beside one that leaves it
_DISPLACED = 8  # a mass gives examples of the streamlines that it moves by this many mm somewhere
# The weight of a stray beside a mass, where a lost bundle does more harm, and beside a hole, where
# a false one does.
_STRAYS = {"masses": 0.4, "holes": 2.0}
_MADE_UP_BRAINS = 1000
_SPOILT_WEIGHT = 3  # the weight of all the strays of such a brain, beside its members'
_OWN = 60  # streamlines of each bundle
_CURATED_DRAWS, _CURATED_SIZE, _LEFT_OUT, _SPOILT = 14, 5000, 6, 300


class Examples(NamedTuple):
    """The candidates of one tractogram that have a reference."""

    task: str
    source: np.ndarray  # the person, or the TractSeg bundle, that each can be left out with
    features: np.ndarray
    belongs: np.ndarray
    weights: np.ndarray
    leading: np.ndarray  # whether the bundle has the largest share of the streamline's code


def family(bundle: str) -> str:
    """A TractSeg bundle's name without its side."""
    return bundle.removesuffix("_left").removesuffix("_right")


@cache
def examples() -> list[Examples]:
    return [*_people(), *_masks(), *_curated(), *_own(), *_made_up()]


def _people() -> Iterator[Examples]:
    """Every scan with three atlases, and with a mass or a hole at three places on its tracts."""
    random = np.random.default_rng(0)
    for scan in protocols.SCANS:
        whole, streamlines = subject(scan), protocols.streamlines(scan)
        rows = np.arange(len(streamlines))
        yield from _of_scan("people", scan, whole, rows)
        yield from _of_scan("as_drawn", scan, subject(scan, "atlas"), rows)
        yield from _of_scan("hcp842", scan, subject(scan, "hcp842"), rows)
        tracts = [sure for sure, _ in protocols.references(scan).values() if len(sure) >= 20]
        through = [random.choice(tracts[n]) for n in random.choice(len(tracts), 3, False)]
        points = resample(pack(streamlines[through]), 9)[0][range(3), random.integers(3, 6, 3)]
        matrix = whole.alignment.matrix
        places = apply_affine(matrix, points)
        for place in places:
            pushed = displaced(streamlines, matrix, mass(place + random.normal(0, 6, 3)))
            moved = [
                np.linalg.norm(a - b, axis=1).max()
                for a, b in zip(pushed, streamlines, strict=True)
            ]
            one = Subject(whole.dictionary, pushed)
            yield from _of_scan("masses", scan, one, rows, np.array(moved) > _DISPLACED)
        rows = spared(streamlines, matrix, places)
        yield from _of_scan(
            "holes", scan, Subject(whole.dictionary, streamlines[rows].copy()), rows
        )


def _of_scan(
    task: str, scan: str, one: Subject, kept: np.ndarray, used: np.ndarray | None = None
) -> Iterator[Examples]:
    """XTRACT judges the bundles that it has, and the course judges HCP1065's others.

    `kept` are the rows of the scan that the subject has, and `used` marks those that count.
    """
    rows, names, features, leading = one.candidates()
    rows = kept[rows]
    if task == "hcp842":
        unknown = np.zeros(len(rows), bool)
        judged = {task: _by_protocols(scan, rows, names, kept, protocols.HCP842_TRACTS, unknown)}
    else:
        roles, tracts = courses.roles(scan, rows, names), protocols.hcp1065_tracts()
        others = ~np.isin(names, np.concatenate(list(tracts.values())))
        judged = {
            task: _by_protocols(scan, rows, names, kept, tracts, roles == courses.OFF_COURSE),
            f"{task}, by course": _by_course(names, np.where(others, roles, courses.UNKNOWN)),
        }
    person = np.full(len(rows), protocols.person(scan))
    for title, (belongs, weights) in judged.items():
        weights = weights * np.where(belongs, 1, _STRAYS.get(task, 1))
        weights = weights if used is None else weights * used[rows]
        yield _weighted(title, person, features, belongs, weights, leading)


def _by_protocols(
    scan: str,
    rows: np.ndarray,
    names: np.ndarray,
    kept: np.ndarray,
    tracts: protocols.Tracts,
    off_course: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each tract counts alike, and in it the sure streamlines count most.

    One that only may belong and is off course is no example, since the two judges disagree.
    """
    belongs, weights = np.zeros(len(rows), bool), np.zeros(len(rows))
    for tract, bundles in tracts.items():
        own = np.isin(names, bundles)
        sure, may = (np.intersect1d(part, kept) for part in protocols.references(scan)[tract])
        size = max(len(sure) + _MAY * (len(may) - len(sure)), _SMALLEST)
        belongs[own] = np.isin(rows[own], may)
        weights[own] = np.where(belongs[own], _MAY * ~off_course[own], 1) / size
        weights[own & np.isin(rows, sure)] = (size * max(len(sure), 20)) ** -0.5
        weights[own & ~off_course] *= _NESTED.get(tract.partition("_")[0], 1)
    return belongs, weights


def _by_course(names: np.ndarray, roles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each bundle counts alike, so that the small ones are heard."""
    belongs, which = roles == courses.MEMBER, np.unique(names, return_inverse=True)[1]
    weights = np.where(roles == courses.OFF_COURSE, 1, _ON_COURSE * (roles != courses.UNKNOWN))
    return belongs, weights / np.maximum(np.bincount(which, belongs), _SMALLEST)[which]


def _masks() -> Iterator[Examples]:
    for scan in "hcp_fact", "hcp_ifod2":
        for task in "tractseg", "tractseg72":
            rows, names, features, leading = subject(scan, task).candidates()
            belongs, weights = np.zeros(len(rows), bool), np.zeros(len(rows))
            with np.load(DATA / "raw" / f"{scan}_reference.npz") as reference:
                for name in atlas(task).names:
                    own = names == name
                    belongs[own] = np.isin(rows[own], reference[name])
                    weights[own] = 1 / max(len(reference[name]), _SMALLEST)
            families = np.array([family(name) for name in names.tolist()])
            yield _weighted(task, families, features, belongs, weights, leading)


def _curated() -> Iterator[Examples]:
    """Cleaned input, whose strays are bundles that the atlas is made to lack, and spoilt members.

    These streamlines of HCP842 are not among those that the curated task scores.
    """
    whole, source, random = load("hcp842"), load("atlas"), np.random.default_rng(1)
    known = np.unique(load("hcp842_segment").truth)
    unused = np.isin(whole.truth, known)
    unused[np.load(DATA / "sets" / "hcp842_segment.npy")] = False
    _, which, sizes = np.unique(whole.truth[unused], return_inverse=True, return_counts=True)
    chances = 1 / np.maximum(sizes[which], 400)
    for _ in range(_CURATED_DRAWS):
        lacking = random.choice(known, _LEFT_OUT, replace=False)
        fewer = source[~np.isin(hcp842_names(source.truth), lacking)]
        drawn = random.choice(unused.sum(), _CURATED_SIZE, False, chances / chances.sum())
        part = whole[np.flatnonzero(unused)[drawn]]
        lines = list(resample(pack(part.streamlines), 40)[0])
        lines[:_SPOILT] = (made_up.spoilt(line, random, 25, 0.75) for line in lines[:_SPOILT])
        with warnings.catch_warnings(action="ignore"):
            one = Subject(BundleDictionary.from_atlas(fewer.by_name()), ArraySequence(lines), False)
        rows, names, features, leading = one.candidates()
        own = hcp842_names(names) == part.truth[rows]
        foreign, belongs = np.isin(part.truth[rows], lacking), own & (rows >= _SPOILT)
        # A streamline of another bundle is a stray only where the code does not favour this one.
        weights = np.where(leading, own + _FOREIGN * foreign, ~own)
        yield _weighted("curated", np.full(len(rows), ""), features, belongs, weights, leading)


def _own() -> Iterator[Examples]:
    """Each atlas's own streamlines, some of them spoilt: the closest fits that there can be."""
    random = np.random.default_rng(3)
    drawn = load("atlas").by_name()
    for name, bundles in ("hcp1065", drawn), ("atlas", drawn), ("tractseg", tractseg()):
        parts = {key: resample(pack(own[:_OWN]), 40)[0] for key, own in bundles.items()}
        truth = np.repeat(list(parts), list(map(len, parts.values())))
        lines, sound = list(np.concatenate(list(parts.values()))), random.random(len(truth)) > 0.1
        for row in np.flatnonzero(~sound):
            lines[row] = made_up.spoilt(lines[row], random, 25, 0.75)
        one = Subject(atlas(name), ArraySequence(lines), register=False)
        rows, names, features, leading = one.candidates()
        own = names == truth[rows]
        # TractSeg's bundles overlap, so there a streamline may well belong to another too.
        weights = np.where(own, np.where(sound[rows], 1, 4), name != "tractseg")
        yield _weighted(
            "own", np.full(len(rows), ""), features, own & sound[rows], weights, leading
        )


def _made_up() -> Iterator[Examples]:
    random = np.random.default_rng(2)
    for cleaned in [True, False] * (_MADE_UP_BRAINS // 2):
        bundles, lines, truth = made_up.brain(random, cleaned=cleaned)
        with warnings.catch_warnings(action="ignore"):
            one = Subject(BundleDictionary.from_atlas(bundles), lines, register=False)
        rows, names, features, leading = one.candidates()
        strays = truth[rows] == ""
        belongs = ~strays & (np.char.find(names, truth[rows]) >= 0)
        weights = np.where(strays, _SPOILT_WEIGHT * np.sum(~strays) / max(np.sum(strays), 10), 1)
        # A bundle of several parts is the hardest to learn.
        weights *= np.where(belongs, np.char.str_len(names), 1)
        yield _weighted("made_up", np.full(len(rows), ""), features, belongs, weights, leading)


def _weighted(task: str, *columns: np.ndarray) -> Examples:
    kept = Examples(task, *columns).weights > 0
    return Examples(task, *(column[kept] for column in columns))
