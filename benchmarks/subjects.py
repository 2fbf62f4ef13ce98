"""The atlases of the benchmarks, and scans that are aligned to them once."""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
from nibabel.streamlines import ArraySequence

from benchmarks import protocols
from benchmarks.datasets import load
from benchmarks.reference import tractseg
from kdl_nipype import BundleDictionary
from kdl_nipype.geometry.resampling import pack
from kdl_nipype.labelling.alignment import Alignment, align, alignment_sample
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.labelling.network import Network
from kdl_nipype.labelling.segmenter import Segmenter
from kdl_nipype.options import Segmenting
from kdl_nipype.runtime.threads import limit_threads


class Outcome(NamedTuple):
    """Each bundle's rows and its status, by its name."""

    groups: dict[str, np.ndarray]
    statuses: dict[str, str]

    @property
    def found(self) -> dict[str, np.ndarray]:
        return {name: rows for name, rows in self.groups.items() if self.statuses[name] == "found"}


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

    def outcome(self, network: Network | None = None, **options: object) -> Outcome:
        with limit_threads(None):
            segmenter = self.segmenter(network, **options)
            members = segmenter(self.packed, 0).members()
        statuses = (verdict.status for verdict in segmenter.verdicts(list(map(len, members))))
        names = self.dictionary.names
        return Outcome(
            dict(zip(names, members, strict=True)), dict(zip(names, statuses, strict=True))
        )

    def groups(self, network: Network | None = None, **options: object) -> dict[str, np.ndarray]:
        return self.outcome(network, **options).groups

    def statuses(self, network: Network | None = None) -> dict[str, str]:
        return self.outcome(network).statuses

    def candidates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For each: the streamline's row, the bundle's name, the features, and whether it leads."""
        with limit_threads(None):
            usable, coded, found = self.segmenter(_UNFITTED).parts[0].candidates(self.packed)
        names = np.array(self.dictionary.names)[found.labels]
        return usable[found.rows], names, found.features, coded.labels[found.rows] == found.labels


_UNFITTED = Network("unfitted", *np.empty((4, 0)), 0.0, 0.5)


@cache
def atlas(name: str) -> BundleDictionary:
    """One of five dictionaries.

    "hcp1065" is that of `--atlas`, and "atlas" is the same bundles as they were drawn. The others
    are "hcp842", and the 47 or all 72 bundles of "tractseg" and "tractseg72".
    """
    if name == "hcp1065":
        return BundleDictionary.from_atlas(load("atlas").by_name(), symmetric=True)
    mirrored = name.startswith("tractseg")
    bundles = tractseg(overlapping=name != "tractseg") if mirrored else load(name).by_name()
    with warnings.catch_warnings(action="ignore"):
        return BundleDictionary.from_atlas(bundles)


@cache
def subject(scan: str, atlas_name: str = "hcp1065") -> Subject:
    return Subject(atlas(atlas_name), protocols.streamlines(scan))
