"""The bundles that `--extend` adds to an atlas, in people whom they were not learnt from."""

import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from dipy.tracking.distances import bundles_distances_mdf
from dipy.tracking.streamline import length, set_number_of_points
from nibabel.streamlines import ArraySequence
from scipy.spatial import KDTree

from benchmarks.cohort import HELD_OUT, PRESENT, TUNING
from benchmarks.courses import MIRROR
from benchmarks.datasets import DATA
from benchmarks.measuring import KDL, command, table
from benchmarks.profiles import differences, ours
from benchmarks.protocols import PEOPLE, path_of, streamlines
from benchmarks.subjects import Outcome, Subject, atlas, subject
from kdl_nipype import BundleDictionary
from kdl_nipype.atlases.lobes import LOBES, lobes_in_mni

_TUNING, _HELD_OUT = sum(TUNING, ()), sum(HELD_OUT, ())
# Who is learnt from, who is labelled, and two scans of one of the latter.
_HALVES = {
    "four who set no constant": (_TUNING, _HELD_OUT, ("scan", "rescan")),
    "the other four": (_HELD_OUT, _TUNING, ("canon", "canon_rescan")),
}
_SHORT = 60  # mm
_FEWEST = 20  # streamlines, for a bundle's spread
_FEWEST_IN_MIRROR = 100  # streamlines, of two bundles together
_COUNTS = 8, 40, 200
# The words by which CerebrA's regions go to a lobe. The first lobe that matches takes a region.
_REGIONS = {
    "Parietal": "Parietal|Postcentral|Precuneus|Supramarginal|Isthmus|Posterior_Cingulate",
    "Frontal": "Frontal|Pars_|Precentral|Paracentral|Anterior_Cingulate",
    "Temporal": "Temporal|Entorhinal|Fusiform|Hippocamp|Amygdala",
    "Occipital": "Occipital|Cuneus|Lingual|Pericalcarine",
    "Insular": "Insula",
    "Deep": "Thalamus|Caudate|Putamen|Pallidum|Accumbens|Diencephalon|Forebrain",
    "Brainstem": "Brainstem",
    "Cerebellar": "Cerebellum|Vermal",
}


def run() -> None:
    columns = [scores(learnt_from, new) for learnt_from, new, _ in _HALVES.values()]
    columns.append(scores(_TUNING, (*_HELD_OUT, "lesion")))
    rows = ([title, *(column[title] for column in columns)] for title in columns[0])
    table("Learnt from four people, and labelling", ["", *_HALVES, "the first and lesion"], rows)
    header = ["bundles", "spread, mm", "with a profile", "FA difference", "its 9th decile"]
    for title, half in _HALVES.items():
        table(f"Compactness in {title}", ["", *header], _compactness(*half))
    with tempfile.TemporaryDirectory() as folder:
        table("kdl learn --extend", ["subjects", "seconds", "peak GB"], _growth(Path(folder)))


@cache
def extended(scans: Sequence[str]) -> BundleDictionary:
    named = replace(atlas("hcp1065"), parameters=atlas("hcp1065").parameters | {"atlas": "hcp1065"})
    return BundleDictionary.learn(map(streamlines, scans), extend=named)


@cache
def _outcome(learnt_from: Sequence[str], scan: str, mirrored: bool = False) -> Outcome:
    lines = ArraySequence(line * MIRROR for line in streamlines(scan)) if mirrored else None
    return Subject(extended(learnt_from), lines or streamlines(scan)).outcome()


def scores(learnt_from: Sequence[str], new: Sequence[str]) -> dict[str, float]:
    dictionary, first = extended(learnt_from), atlas("hcp1065").n_bundles
    added, outcomes = dictionary.names[first:], [_outcome(learnt_from, scan) for scan in new]
    alone = [subject(scan).labelling().labels for scan in new]
    both = [Subject(dictionary, streamlines(scan)).labelling().labels for scan in new]
    sizes = np.array([np.bincount(own + 1, minlength=dictionary.n_bundles + 1) for own in both])
    in_all = np.array(added)[sizes[:, first + 1 :].min(axis=0) >= PRESENT]
    statuses = [outcome.statuses[name] for outcome in outcomes for name in added]
    return {
        "added bundles": len(added),
        "the atlas's labels that stay": np.mean(
            [np.mean((one == two)[one >= 0]) for one, two in zip(alone, both, strict=True)]
        ),
        "labelled by the atlas alone": np.mean([np.mean(own >= 0) for own in alone]),
        "labelled": np.mean([np.mean(own >= 0) for own in both]),
        "labelled, at least": min(np.mean(own >= 0) for own in both),
        "added bundles that are present in all": len(in_all),
        f"of those, under {_SHORT} mm": int(np.sum(_lengths(learnt_from, new, in_all) < _SHORT)),
        "added bundles that are found": statuses.count("found") / len(statuses),
        "their Dice with the mirror": np.mean([*_mirror_dice(learnt_from, new, added)]),
        "their ends in the lobe of the name": _in_named_lobes(dictionary.centrelines[first:]),
    }


def _lengths(learnt_from: Sequence[str], new: Sequence[str], names: np.ndarray) -> np.ndarray:
    """The median length of each of these bundles, over its streamlines in all the new scans."""
    each = [(length(streamlines(scan)), _outcome(learnt_from, scan).groups) for scan in new]
    pooled = (np.concatenate([own[groups[name]] for own, groups in each]) for name in names)
    return np.array(list(map(np.median, pooled)))


def _mirror_dice(
    learnt_from: Sequence[str], new: Sequence[str], names: Sequence[str]
) -> Iterator[float]:
    for scan in new:
        real, image = (_outcome(learnt_from, scan, flipped).groups for flipped in (False, True))
        for name in names:
            twin = name[:-2] + {"_L": "_R", "_R": "_L"}.get(name[-2:], name[-2:])
            if (n := len(real[name]) + len(image[twin])) >= _FEWEST_IN_MIRROR:
                yield 2 * len(np.intersect1d(real[name], image[twin])) / n


def _in_named_lobes(centrelines: np.ndarray) -> float:
    """The share of the ends whose lobe is that of the nearest grey matter in CerebrA."""
    image, lobes = nib.load(DATA / "CerebrA.nii.gz"), np.full(256, -1)
    for number, name in map(str.split, (DATA / "CerebrA.txt").read_text().splitlines()):
        matches = (lobe for lobe, words in _REGIONS.items() if re.search(words, name, re.I))
        lobes[int(number)] = next(map(list(LOBES).index, matches), -1)
    volume = lobes[np.asarray(image.dataobj).astype(int)]
    voxels, ends = np.argwhere(volume >= 0), centrelines[:, [0, -1]].reshape(-1, 3)
    nearest = KDTree(nib.affines.apply_affine(image.affine, voxels)).query(ends)[1]
    return np.mean(volume[tuple(voxels[nearest].T)] == lobes_in_mni(ends))


def _compactness(
    learnt_from: Sequence[str], new: Sequence[str], pair: Sequence[str]
) -> Iterator[list[object]]:
    dictionary, first = extended(learnt_from), atlas("hcp1065").n_bundles
    gaps = differences(*(ours(dictionary, scan, ["area"])["area"] for scan in pair))
    families = {"the atlas's": dictionary.names[:first]} | {
        f"added, {kind.lower()}": [name for name in dictionary.names if name.startswith(f"{kind}_")]
        for kind in ("Short", "Long", "Crossing")
    }
    for family, names in families.items():
        spreads = [
            _spread(streamlines(scan)[rows])
            for scan in new
            for name in names
            if len(rows := _outcome(learnt_from, scan).groups[name]) >= _FEWEST
        ]
        own = [gaps[name] for name in names if name in gaps]
        figures = (f"{figure:.3f}" for figure in (np.mean(own), np.quantile(own, 0.9)))
        yield [family, len(names), f"{np.median(spreads):.1f}", len(own), *figures]


def _spread(lines: ArraySequence) -> float:
    """The mean MDF from some of a bundle's streamlines to their medoid, as DIPY measures it."""
    some = set_number_of_points(lines[:: -(-len(lines) // 100)], 20)
    return bundles_distances_mdf(some, some).mean(axis=0).min()


def _growth(folder: Path) -> Iterator[list[object]]:
    """The eight people, over and over. The atlas is learnt beforehand."""
    for name in ("ICBM152_adult.tt.gz", "ICBM152_adult.tt.gz.txt"):
        shutil.copy(DATA / name, folder)
    command(KDL, "prepare", KDL_DATA=str(folder))
    for count in _COUNTS:
        files = [*map(path_of, PEOPLE)] * (count // len(PEOPLE))
        flags = "--extend", "hcp1065", "-o", folder / f"{count}.npz"
        seconds, peak = command(KDL, "learn", *files, *flags, KDL_DATA=str(folder))
        yield [count, f"{seconds:.0f}", f"{peak:.2f}"]
