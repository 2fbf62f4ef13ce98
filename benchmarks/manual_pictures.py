"""The manual's pictures of profiles, memberships, images, short bundles, a group and a test."""

import re
import shutil
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

from benchmarks.datasets import DATA
from benchmarks.extension import extended
from benchmarks.measuring import KDL, command
from benchmarks.protocols import streamlines
from kdl_nipype import load_study
from kdl_nipype.geometry.resampling import pack, resample
from kdl_nipype.plotting import plot_comparison, plot_membership, plot_profiles

_IMAGES = Path(__file__).parents[1] / "docs" / "images"
_SCANS = ("raw/scan", "people/philips", "people/prisma", "people/toshiba", "people/canon")
_ARCUATE = "Association_ArcuateFasciculusL"
_CORTICOSPINAL = "ProjectionBrainstem_CorticospinalTractL"
_SHORT_LEFT = re.compile(r"Short_(Frontal|Parietal|Temporal|Occipital)+\d+_L")
_COLORMAPS = {
    "probability": "inferno",
    "mask": "autumn",
    "density": "inferno",
    "ends": "cool",
    "nodes": "turbo",
}


def run() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name in ("ICBM152_adult.tt.gz", "ICBM152_adult.tt.gz.txt"):
            shutil.copy(DATA / name, folder)
        results = [folder / f"sub-{number:02}" for number in range(1, len(_SCANS) + 1)]
        for scan, result in zip(_SCANS, results, strict=True):
            inputs = DATA / f"{scan}.trx", "--map", DATA / f"{scan}_fa.nii.gz", "--map-name", "FA"
            command(KDL, "segment", *inputs, "--atlas", "hcp1065", "-o", result, KDL_DATA=temporary)
        plot_profiles(results[0], _ARCUATE).savefig(_IMAGES / "profile.png", dpi=110)
        plot_membership(results[0], _CORTICOSPINAL).savefig(_IMAGES / "memberships.png", dpi=75)
        _kinds_of_image(results[0], DATA / f"{_SCANS[0]}_fa.nii.gz")
        _group_report(results, folder / "study")
    answer = load_study(DATA / "studies" / "als").compare("class", adjust=["age", "gender"])
    plot_comparison(answer, answer.findings["name"][0]).savefig(_IMAGES / "comparison.png", dpi=90)
    _short_bundles()
    print(f"\nThe pictures are in {_IMAGES}")


def _kinds_of_image(result: Path, fa_file: Path) -> None:
    """Each kind of image of one bundle, as its largest value along x, over a slice of FA."""
    images = {}
    for kind in _COLORMAPS:
        command(KDL, "maps", result, "--kind", kind, "--reference", fa_file, "-o", result / kind)
        images[kind] = _in_ras(result / kind / f"{_ARCUATE}.nii.gz")
    fullest = images["mask"].sum(axis=(1, 2)).argmax()
    fa = _in_ras(fa_file)[fullest]
    y, z = np.nonzero(fa > 0)
    brain = slice(y.min(), y.max() + 1), slice(z.min(), z.max() + 1)
    figure = Figure((12, 2.15), layout="constrained")
    for axes, (kind, values) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        axes.imshow(fa[brain].T, "gray", origin="lower", vmin=0, vmax=1)
        shown = np.ma.masked_equal(values.max(axis=0)[brain].T, 0)
        axes.imshow(shown, _COLORMAPS[kind], origin="lower")
        axes.set_title(kind, size=16)
        axes.set_axis_off()
    figure.savefig(_IMAGES / "kinds.png", dpi=80)


def _short_bundles() -> None:
    """The left hemisphere's short cortical bundles in two new people, in the atlas's space."""
    dictionary, scans = extended(("afni", "niivue", "prisma", "scan")), ("papaya", "philips")
    results = [dictionary.segment(streamlines(scan)) for scan in scans]
    labels = np.flatnonzero([bool(_SHORT_LEFT.fullmatch(name)) for name in dictionary.names])
    sizes = np.min([result.clusters_sizes() for result in results], axis=0)
    colors = np.array(results[0].table["color"])
    largest = labels[np.argsort(-sizes[labels])[:12]]
    colors[largest] = [to_hex(color) for color in colormaps["Paired"].colors]
    shown = {f"all {len(labels)}": labels, "the twelve largest": largest}
    figure = Figure((11, 8), facecolor="#0e1117", layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    for number, (row, scan, result) in enumerate(zip(panels, scans, results, strict=True), 1):
        lines = nib.affines.apply_affine(result.transform, resample(pack(streamlines(scan)), 30)[0])
        inmost_first = np.argsort(-lines[..., 0].mean(axis=1))
        for axes, (title, some) in zip(row, shown.items(), strict=True):
            rows = inmost_first[np.isin(result.labels[inmost_first], some)]
            own = colors[result.labels[rows]]
            axes.add_collection(LineCollection(lines[::12, :, 1:], colors="#252b38", lw=0.4))
            axes.add_collection(LineCollection(lines[rows, :, 1:], colors=own, lw=0.6))
            axes.set(xlim=(75, -118), ylim=(-50, 85), aspect=1)
            axes.set_title(f"person {number}: {title}", color="white", size=14)
            axes.set_axis_off()
    figure.savefig(_IMAGES / "short.png", dpi=80)


def _in_ras(path: Path) -> np.ndarray:
    return nib.as_closest_canonical(nib.load(path)).get_fdata()


def _group_report(results: list[Path], study: Path) -> None:
    command(KDL, "group", *results, "-o", study)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1100, "height": 1000}, reduced_motion="reduce")
        page.goto((study / "group_report.html").as_uri())
        page.screenshot(path=_IMAGES / "group.png")
