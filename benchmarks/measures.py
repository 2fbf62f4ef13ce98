"""The images and the means beside MRtrix's, and how well the figures of a bundle repeat."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
from dipy.tracking.streamline import length, set_number_of_points

from benchmarks.datasets import DATA
from benchmarks.measuring import KDL, command, table
from benchmarks.protocols import PEOPLE, path_of
from kdl_nipype import load_result
from kdl_nipype.bundles.result import Bundles
from kdl_nipype.results.measures import numbers

_RESCANS = {"scan": "rescan", "canon": "canon_rescan"}
_FEWEST = 20  # streamlines of a bundle
_FIGURES = ("volume_mm3", "diameter_mm", "curl", "elongation", "surface_mm2", "irregularity")


def run() -> None:
    if not shutil.which("tckmap"):
        raise SystemExit("this suite compares with tckmap and tcksample: install MRtrix")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command(
            KDL,
            "learn",
            DATA / "ICBM152_adult.tt.gz",
            "--use-labels",
            "--symmetric",
            "-o",
            folder / "d.npz",
        )
        results = {scan: _measured(scan, folder) for scan in (*PEOPLE, *_RESCANS.values())}
        rows = np.array([row for scan in PEOPLE for row in _beside_mrtrix(results[scan], scan)])
        titles = ["mask, Dice", "density, correlation", "ends, Dice", "mean FA, difference"]
        titles.append("nodes between the map of nodes and x, y, z")
        figures = zip(titles, np.nanquantile(rows, [0.5, 0, 1], axis=0).T, strict=True)
        header = [f"{len(rows)} bundles", "median", "least", "most"]
        table("Beside MRtrix", header, ([t, *map("{:.4f}".format, own)] for t, own in figures))
        pairs = (
            [scan, *_repeats(results[scan], results[again])] for scan, again in _RESCANS.items()
        )
        table("Scan and rescan", ["", "bundles", "mean FA", *_FIGURES], pairs)


def _measured(scan: str, folder: Path) -> Bundles:
    out, image = folder / scan, path_of(scan, "_fa.nii.gz")
    flags = "--dictionary", folder / "d.npz", "--register", "--split", "tck", "--no-report"
    command(KDL, "segment", path_of(scan, ".trx"), *flags, "--map", image, "-o", out)
    command(KDL, "profile", out, "--map", image, "--map-name", "equal", "--weighting", "equal")
    return load_result(out)


def _beside_mrtrix(result: Bundles, scan: str) -> Iterator[list[float]]:
    """MRtrix looks only at the points, so it gets the streamlines in steps of a tenth of a mm."""
    image, fine, theirs = path_of(scan, "_fa.nii.gz"), result.path / "f.tck", result.path / "t.nii"
    for kind in ("density", "mask", "ends", "nodes"):
        command(KDL, "maps", result.path, "--kind", kind, "--reference", image)
    profiles, to_voxels = result.sampled["equal"], np.linalg.inv(nib.load(image).affine)
    assert profiles.whole is not None and profiles.positions is not None

    def mrtrix(*words: object) -> None:
        subprocess.run([*map(str, words), "-force", "-quiet"], check=True)

    def tckmap(*flags: str) -> np.ndarray:
        mrtrix("tckmap", fine, theirs, "-template", image, *flags)
        return _read(theirs)

    for label, name in enumerate(result.dictionary.names):
        if int(result.columns["n_streamlines"][label]) < _FEWEST:
            continue
        lines = nib.streamlines.load(result.path / "bundles" / f"{name}.tck").streamlines
        _save_finely(lines, fine)
        density, mask, ends, nodes = (
            _read(result.path / "maps" / kind / f"{name}.nii.gz")
            for kind in ("density", "mask", "ends", "nodes")
        )
        counts = tckmap("-upsample", "1")
        visited = (counts > 0) | (mask > 0)
        mrtrix("tcksample", fine, image, result.path / "s.txt", "-stat_tck", "mean")
        mean = np.average(np.loadtxt(result.path / "s.txt"), weights=length(lines))
        known = np.flatnonzero(np.isfinite(profiles.positions[label, :, 0]))
        voxels = nib.affines.apply_affine(to_voxels, profiles.positions[label, known])
        found = nodes[tuple(np.rint(voxels).astype(int).T)]
        yield [
            _dice(mask > 0, counts > 0),
            np.corrcoef(density[visited], counts[visited])[0, 1],
            _dice(ends > 0, tckmap("-ends_only") > 0),
            abs(profiles.whole[label, 0] - mean),
            np.median(np.abs(found - 1 - known)[found > 0]) if found.any() else np.nan,
        ]


def _save_finely(lines: nib.streamlines.ArraySequence, path: Path) -> None:
    steps = [set_number_of_points(line, 2 + int(10 * length(line))) for line in lines]
    nib.streamlines.save(nib.streamlines.Tractogram(steps, affine_to_rasmm=np.eye(4)), path)


def _read(path: Path) -> np.ndarray:
    return np.asarray(nib.load(path, mmap=False).dataobj, float)


def _dice(one: np.ndarray, other: np.ndarray) -> float:
    return float(2 * np.sum(one & other) / (one.sum() + other.sum()))


def _repeats(*results: Bundles) -> list[object]:
    """For each figure, the median over the bundles of its difference relative to its mean."""
    kept = np.all([numbers(one.columns["n_streamlines"]) >= _FEWEST for one in results], axis=0)
    means = (np.asarray(next(iter(one.sampled.values())).whole)[:, 0] for one in results)
    first, second = (
        np.array([mean, *(numbers(one.columns[title]) for title in _FIGURES)])[:, kept]
        for one, mean in zip(results, means, strict=True)
    )
    gaps = np.median(2 * np.abs(first - second) / (first + second), axis=1)
    return [kept.sum(), *map("{:.1%}".format, gaps)]
