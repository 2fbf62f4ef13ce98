"""What the acceptance model is fitted on: candidates, each with the truth and a weight."""

import warnings
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine
from nibabel.streamlines import ArraySequence

from benchmarks import made_up, protocols
from benchmarks.datasets import DATA, hcp842_names, load
from benchmarks.patients import displaced, mass, spared
from benchmarks.reference import tractseg
from kdl_nipype import BundleDictionary
from kdl_nipype.geometry.resampling import pack, resample
from kdl_nipype.labelling.alignment import Alignment, align, alignment_sample
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.labelling.network import Network
from kdl_nipype.labelling.segmenter import Segmenter
from kdl_nipype.options import Segmenting
from kdl_nipype.threads import limit_threads

_MAY = 0.3  # the weight of a streamline that only may belong, beside a stray's
_FOREIGN = 7.0  # the weight of a streamline whose bundle the atlas lacks, beside a member's
_SMALLEST = 40  # a bundle with fewer streamlines is weighted as if it had these
_MADE_UP_BRAINS = 120
_CURATED_DRAWS, _CURATED_SIZE, _LEFT_OUT, _SPOILT = 14, 5000, 6, 300


class Examples(NamedTuple):
    """The candidates of one tractogram that have a reference."""

    task: str
    source: np.ndarray  # the person, or the TractSeg bundle, that each can be left out with
    features: np.ndarray
    belongs: np.ndarray
    weights: np.ndarray
    leading: np.ndarray  # whether the bundle has the largest share of the streamline's code


class Subject:
    """A tractogram that is aligned to a dictionary once, and then labelled by any model."""

    def __init__(
        self, dictionary: BundleDictionary, streamlines: ArraySequence, register: bool = True
    ) -> None:
        self.dictionary, self.packed = dictionary, pack(streamlines)
        with limit_threads(None), warnings.catch_warnings(action="ignore"):
            lines = alignment_sample([self.packed], dictionary, Segmenting(register=register))
            self.alignment: Alignment = align(lines, dictionary, register)

    def segmenter(self, network: Network | None = None, **options: object) -> Segmenter:
        with limit_threads(None):
            return Segmenter(self.dictionary, Segmenting(**options), self.alignment, None, network)

    def labelling(self, network: Network | None = None, **options: object) -> Labelling:
        with limit_threads(None):
            return self.segmenter(network, **options)(self.packed, 0)

    def groups(self, network: Network | None = None, **options: object) -> dict[str, np.ndarray]:
        members = self.labelling(network, **options).members()
        return dict(zip(self.dictionary.names, members, strict=True))

    def statuses(self, network: Network | None = None) -> dict[str, str]:
        with limit_threads(None):
            segmenter = self.segmenter(network)
            sizes = [len(rows) for rows in segmenter(self.packed, 0).members()]
        statuses = (verdict.status for verdict in segmenter.verdicts(sizes))
        return dict(zip(self.dictionary.names, statuses, strict=True))

    def candidates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For each: the streamline's row, the bundle's name, the features, and whether it leads."""
        with limit_threads(None):
            usable, coded, found = self.segmenter(_UNFITTED).candidates(self.packed)
        names = np.array(self.dictionary.names)[found.labels]
        return usable[found.rows], names, found.features, coded.labels[found.rows] == found.labels


_UNFITTED = Network("unfitted", *np.empty((4, 0)), 0.0, 0.5)


@cache
def atlas(name: str) -> BundleDictionary:
    """HCP1065 as "atlas", "hcp842", or the 47 or all 72 bundles of "tractseg" and "tractseg72"."""
    mirrored = name.startswith("tractseg")
    bundles = tractseg(overlapping=name != "tractseg") if mirrored else load(name).by_name()
    with warnings.catch_warnings(action="ignore"):
        return BundleDictionary.from_atlas(bundles)


@cache
def subject(scan: str, atlas_name: str = "atlas") -> Subject:
    return Subject(atlas(atlas_name), protocols.streamlines(scan))


def family(bundle: str) -> str:
    """A TractSeg bundle's name without its side."""
    return bundle.removesuffix("_left").removesuffix("_right")


@cache
def examples() -> list[Examples]:
    return [*_people(), *_masks(), *_curated(), *_made_up()]


def _people() -> Iterator[Examples]:
    """Every scan as it is, with HCP842, with holes in three of its tracts, and with a mass."""
    random = np.random.default_rng(0)
    for person, scans in protocols.PEOPLE.items():
        for scan in scans:
            whole, streamlines = subject(scan), protocols.streamlines(scan)
            rows = np.arange(len(streamlines))
            yield _by_protocols("people", person, scan, whole, rows)
            yield _by_protocols("hcp842", person, scan, subject(scan, "hcp842"), rows)
            tracts = [sure for sure, _ in protocols.references(scan).values() if len(sure) >= 20]
            through = [random.choice(tracts[n]) for n in random.choice(len(tracts), 3, False)]
            points = resample(pack(streamlines[through]), 9)[0][range(3), random.integers(3, 6, 3)]
            matrix = whole.alignment.matrix
            places = apply_affine(matrix, points)
            pushed = displaced(streamlines, matrix, mass(places[0] + random.normal(0, 6, 3)))
            yield _by_protocols("masses", person, scan, Subject(whole.dictionary, pushed), rows)
            rows = spared(streamlines, matrix, places)
            holed = Subject(whole.dictionary, streamlines[rows].copy())
            yield _by_protocols("holes", person, scan, holed, rows)


def _by_protocols(task: str, person: str, scan: str, one: Subject, kept: np.ndarray) -> Examples:
    """Each tract counts alike, and in it the sure streamlines count most."""
    rows, names, features, leading = one.candidates()
    belongs, weights = np.zeros(len(rows), bool), np.zeros(len(rows))
    tracts = protocols.HCP842_TRACTS if task == "hcp842" else protocols.hcp1065_tracts()
    for tract, bundles in tracts.items():
        own = np.isin(names, bundles)
        sure, may = (np.intersect1d(part, kept) for part in protocols.references(scan)[tract])
        size = max(len(sure) + _MAY * (len(may) - len(sure)), _SMALLEST)
        belongs[own] = np.isin(kept[rows[own]], may)
        weights[own] = np.where(belongs[own], _MAY, 1) / size
        weights[own & np.isin(kept[rows], sure)] = (size * max(len(sure), 20)) ** -0.5
    return _weighted(task, np.full(len(rows), person), features, belongs, weights, leading)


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
        weights = leading * (belongs + _FOREIGN * foreign + (own & ~belongs))
        yield _weighted("curated", np.full(len(rows), ""), features, belongs, weights, leading)


def _made_up() -> Iterator[Examples]:
    random = np.random.default_rng(2)
    for number in range(_MADE_UP_BRAINS):
        bundles, lines, truth = made_up.brain(random, cleaned=number % 2 == 0)
        one = Subject(BundleDictionary.from_atlas(bundles), lines, register=False)
        rows, names, features, leading = one.candidates()
        belongs, strays = names == truth[rows], truth[rows] == ""
        weights = leading * (belongs + strays * np.mean(~strays) / np.mean(strays))
        yield _weighted("made_up", np.full(len(rows), ""), features, belongs, weights, leading)


def _weighted(task: str, *columns: np.ndarray) -> Examples:
    kept = Examples(task, *columns).weights > 0
    return Examples(task, *(column[kept] for column in columns))
