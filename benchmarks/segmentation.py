"""Labelling new streamlines: accuracy, registration, outliers and dictionaries of many subjects."""

import logging
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from dipy.align.streamlinear import whole_brain_slr
from dipy.segment.bundles import RecoBundles
from nibabel.affines import apply_affine, from_matvec
from nibabel.streamlines import ArraySequence, TckFile, Tractogram
from scipy.spatial.transform import Rotation
from sklearn.metrics import adjusted_rand_score

from benchmarks.datasets import LEFT_OUT, hcp842_names, load, macro_f1, rejected_shares
from benchmarks.measuring import KDL, command, table
from kdl_nipype import BundleDictionary, distance_matrix, read_tractogram
from kdl_nipype.stages.demo import write_example_dataset

_MOVE = from_matvec(0.9 * Rotation.from_euler("z", 10, degrees=True).as_matrix(), [100, 0, 0])


def run() -> None:
    logging.getLogger("dipy").setLevel(logging.ERROR)
    dictionary = BundleDictionary.from_atlas(load("atlas").by_name())
    table("The segmentation task", ["", "macro F1", "seconds"], _task(dictionary))
    header = [
        "subject",
        "right in place",
        "right after --register",
        "seconds",
        "right after DIPY's SLR",
        "seconds",
    ]
    table("Turned 10 degrees, scaled 0.9, shifted 100 mm", header, _registration(dictionary))
    table("Outliers", ["left out of the atlas", "theirs rejected", "others rejected"], _outliers())
    with tempfile.TemporaryDirectory() as folder:
        header = [
            "method",
            "seconds",
            "peak GB",
            "least correlation of shares",
            "widest range of a share",
        ]
        table("Ten subjects, 50 bundles, five new ones", header, _cohort(Path(folder)))
        table("DIPY's five subjects", ["left out", "ARI", "outliers"], _five_subjects(Path(folder)))


def _task(dictionary: BundleDictionary) -> Iterator[list[object]]:
    atlas, subject, names = (
        load("atlas"),
        load("hcp842_segment").streamlines,
        np.array(dictionary.names),
    )
    moved = [apply_affine(_MOVE, line) for line in subject]
    warped = [apply_affine(_MOVE, line + 4 * np.sin(line[:, [1, 2, 0]] / 25)) for line in subject]
    dictionary.segment(subject)
    jobs = {
        "--keep-outliers": lambda: dictionary.segment(subject, keep_outliers=True).labels,
        "default": lambda: dictionary.segment(subject).labels,
        "moved, --register --keep-outliers": lambda: (
            dictionary.segment(moved, register=True, keep_outliers=True).labels
        ),
        "also warped by 4 mm": lambda: (
            dictionary.segment(warped, register=True, keep_outliers=True).labels
        ),
        "nearest atlas streamline by MDF": lambda: names.searchsorted(atlas.truth)[
            distance_matrix(subject, atlas.streamlines, "mdf").argmin(axis=1)
        ],
        "RecoBundles, pruning at 8 mm": lambda: _recobundles(subject, names),
    }
    symmetric = BundleDictionary.from_atlas(atlas.by_name(), symmetric=True)
    jobs["--symmetric, --keep-outliers"] = lambda: (
        symmetric.segment(subject, keep_outliers=True).labels
    )
    jobs["--symmetric"] = lambda: symmetric.segment(subject).labels
    for name, job in jobs.items():
        start = time.perf_counter()
        labels = job()
        seconds = time.perf_counter() - start
        yield [name, macro_f1(names, labels), seconds]


def _recobundles(subject: ArraySequence, names: np.ndarray) -> np.ndarray:
    """One model per bundle of the task; a streamline claimed twice goes to the nearer model."""
    atlas, targets = load("atlas"), hcp842_names(names)
    rows = np.flatnonzero([len(line) > 1 for line in subject])
    finder = RecoBundles(subject[rows].copy(), greater_than=0, rng=np.random.default_rng(0))
    labels, nearest = np.full(len(subject), -1), np.full(len(subject), np.inf)
    for target in set(targets) - {""}:
        model = atlas.streamlines[hcp842_names(atlas.truth) == target].copy()
        found = rows[
            np.array(
                finder.recognize(model, 2.0, reduction_thr=15, pruning_thr=8, slr=False)[1], int
            )
        ]
        distances = distance_matrix(subject[found], model, "mdf").min(axis=1)
        won = distances < nearest[found]
        labels[found[won]], nearest[found[won]] = np.argmax(targets == target), distances[won]
    return labels


def _registration(dictionary: BundleDictionary) -> Iterator[list[object]]:
    whole, names = load("hcp842_segment"), hcp842_names(np.array(dictionary.names))
    parts = {
        "all 44 bundles": np.unique(whole.truth),
        "left hemisphere": [name for name in whole.truth if name.endswith("_L")],
        "AF_L, UF_L, ILF_L": ["AF_L", "UF_L", "ILF_L"],
        "CST_L, CST_R": ["CST_L", "CST_R"],
        "C_R": ["C_R"],
    }
    for title, bundles in parts.items():
        part = whole[np.isin(whole.truth, bundles) & [len(line) > 1 for line in whole.streamlines]]
        moved = ArraySequence(
            [apply_affine(_MOVE, line).astype(np.float32) for line in part.streamlines]
        )
        with warnings.catch_warnings(action="ignore"):
            in_place = dictionary.segment(part.streamlines, keep_outliers=True)
            start = time.perf_counter()
            ours = dictionary.segment(moved, register=True, keep_outliers=True)
            middle = time.perf_counter()
            matrix = whole_brain_slr(
                load("atlas").streamlines, moved, rng=np.random.default_rng(0)
            )[1]
            end = time.perf_counter()
            theirs = dictionary.segment(moved, transform=matrix, keep_outliers=True)
        right = [
            float(np.mean(names[result.labels] == part.truth))
            for result in (in_place, ours, theirs)
        ]
        yield [title, right[0], right[1], f"{middle - start:.1f}", right[2], f"{end - middle:.1f}"]


def _outliers() -> Iterator[list[object]]:
    yield from ([", ".join(names), *rejected_shares(names)] for names in LEFT_OUT)
    bundles, random = np.unique(load("hcp842_segment").truth), np.random.default_rng(0)
    draws = [rejected_shares(tuple(random.choice(bundles, 6, replace=False))) for _ in range(10)]
    yield ["any six, mean of ten draws", *np.mean(draws, axis=0)]


def _cohort(folder: Path) -> Iterator[list[object]]:
    streamlines = load("hcp842").streamlines
    samples = [streamlines[start : start + 5000] for start in range(0, 75_000, 5000)]
    files = [folder / f"{number}.tck" for number in range(10)]
    for path, sample in zip(files, samples, strict=False):
        usable = [line for line in sample if len(line) > 1]
        TckFile(Tractogram(usable, affine_to_rasmm=np.eye(4))).save(path)
    for method in ("auto", "ksc"):
        out = folder / f"{method}.npz"
        seconds, peak = command(
            KDL, "learn", *files, "-o", out, "--n-bundles", 50, "--method", method
        )
        dictionary = BundleDictionary.load(out)
        shares = (
            np.array([dictionary.segment(sample).clusters_sizes() for sample in samples[10:]])
            / 5000
        )
        yield [
            method,
            f"{seconds:.1f}",
            f"{peak:.2f}",
            np.corrcoef(shares).min(),
            np.ptp(shares, axis=0).max(),
        ]


def _five_subjects(folder: Path) -> Iterator[list[object]]:
    subjects = [read_tractogram(path) for path in write_example_dataset(folder / "bids")]
    for number, subject in enumerate(subjects):
        others = [other for other in subjects if other is not subject]
        labels = (
            BundleDictionary.learn(others, n_bundles=3, register=True)
            .segment(subject, register=True)
            .labels
        )
        yield [number + 1, adjusted_rand_score(subject.labels, labels), float(np.mean(labels < 0))]
