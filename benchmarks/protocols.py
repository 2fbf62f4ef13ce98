"""Many people's scans, and how their tracts are scored against XTRACT's protocols."""

from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from nibabel.streamlines import ArraySequence
from sklearn.metrics import adjusted_rand_score

from benchmarks.datasets import DATA
from benchmarks.reference import Groups
from kdl_nipype import read_tractogram
from kdl_nipype.io.text import read_table

PEOPLE = {
    **{name: (name,) for name in ("afni", "niivue", "papaya", "philips", "scan")},
    **{name: (name, f"{name}_ifod2") for name in ("prisma", "toshiba", "canon")},
}
SCANS = tuple(scan for scans in PEOPLE.values() for scan in scans)
FEWEST = 20  # sure streamlines, for a tract to be scored
OPTIC, FEWEST_OPTIC = ("or_l", "or_r"), 10  # the optic radiations are scored from ten on
LOST = 0.25  # a tract with less recall is lost

Tracts = Mapping[str, Iterable[str]]  # the atlas's bundles that make up each tract

# HCP842 has these of the tracts, under these names.
_HCP842 = {"af": "AF", "cbd": "C", "cst": "CST", "fa": "FAT", "or": "OR", "uf": "UF", "vof": "VOF"}
HCP842_TRACTS = {
    f"{tract}_{side}": [f"{name}_{side.upper()}"]
    for tract, name in _HCP842.items()
    for side in "lr"
}


class Reference(NamedTuple):
    """The rows that surely belong to a tract, and those that may, the sure ones among them."""

    sure: np.ndarray
    may: np.ndarray


def person(scan: str) -> str:
    """Whose scan it is, or "" if the model is not fitted on them."""
    return next((name for name, own in PEOPLE.items() if scan in own), "")


def path_of(scan: str, end: str = ".trx") -> Path:
    folder = "people" if (DATA / "people" / f"{scan}.trx").exists() else "raw"
    return DATA / folder / f"{scan}{end}"


@cache
def streamlines(scan: str) -> ArraySequence:
    return read_tractogram(path_of(scan)).streamlines


@cache
def hcp1065_tracts() -> dict[str, list[str]]:
    table = read_table(DATA / "people" / "tracts.tsv")
    return dict(zip(table["tract"], map(str.split, table["bundles"]), strict=True))


@cache
def references(scan: str) -> dict[str, Reference]:
    with np.load(DATA / "people" / f"{scan}_reference.npz") as lists:
        return {
            tract: Reference(
                sure := lists[f"sure_{tract}"], np.union1d(sure, lists[f"may_{tract}"])
            )
            for tract in hcp1065_tracts()
        }


def rows_of(found: Groups, bundles: Iterable[str]) -> np.ndarray:
    """The streamlines of a tract."""
    return np.unique(np.concatenate([found[name] for name in bundles])).astype(int)


def tract_scores(
    scan: str, found: Groups, tracts: Tracts | None = None, fewest: int = FEWEST
) -> dict[str, list[float]]:
    """Recall, purity (NaN if it is empty), F and whether it is lost, for each scored tract."""
    scores = {}
    for tract, bundles in (tracts or hcp1065_tracts()).items():
        sure, may = references(scan)[tract]
        if len(sure) >= fewest:
            rows = rows_of(found, bundles)
            recall = np.isin(sure, rows).mean()
            purity = np.isin(rows, may).mean() if len(rows) else np.nan
            f = 2 * recall * purity / (recall + purity) if recall else 0.0
            scores[tract] = [recall, purity, f, recall < LOST]
    return scores


def mean_scores(found: Mapping[str, Groups], tracts: Tracts | None = None) -> np.ndarray:
    """The means of `tract_scores` over the tracts of all the scans."""
    each = (tract_scores(scan, groups, tracts) for scan, groups in found.items())
    return np.nanmean([row for scores in each for row in scores.values()], axis=0)


def tracts_of_bundles(labels: Mapping[str, np.ndarray], n_bundles: int) -> dict[str, np.ndarray]:
    """For each tract, the bundles of which at least half may belong to it, in these scans."""

    def sizes(parts: Iterable[np.ndarray]) -> np.ndarray:
        return np.bincount(np.concatenate(list(parts)) + 1, minlength=n_bundles + 1)[1:]

    whole = np.maximum(sizes(labels.values()), 1)
    return {
        tract: np.flatnonzero(
            2 * sizes(own[references(scan)[tract].may] for scan, own in labels.items()) >= whole
        )
        for tract in hcp1065_tracts()
    }


def tract_ari(scan: str, labels: np.ndarray) -> float:
    """The ARI of a clustering with the tracts, among the streamlines that are sure of just one."""
    sure = [reference.sure for reference in references(scan).values()]
    rows, tracts = np.concatenate(sure), np.repeat(np.arange(len(sure)), list(map(len, sure)))
    once = np.bincount(rows)[rows] == 1
    return float(adjusted_rand_score(tracts[once], labels[rows[once]]))
