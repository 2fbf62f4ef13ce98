"""The manual's pictures: named bundles from a raw scan, and a part of a report."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

from benchmarks.datasets import DATA
from benchmarks.measuring import KDL, command
from benchmarks.reference import groups_of, raw
from benchmarks.subjects import atlas
from kdl_nipype.geometry.resampling import pack, resample

_PATH = Path(__file__).parents[1] / "docs" / "images" / "named.png"
_SIDE, _BEHIND, _ABOVE = (1, 2), (0, 2), (0, 1)
# A title, the axes that are shown, and the ends of the atlas's names.
_PANELS = (
    ("left arcuate", _SIDE, ("ArcuateFasciculusL",)),
    ("left uncinate", _SIDE, ("UncinateFasciculusL",)),
    ("corticospinal", _BEHIND, ("CorticospinalTractL", "CorticospinalTractR")),
    ("left cingulum", _SIDE, ("CingulumL_FrontalParietal",)),
    ("right inferior fronto-occipital", _SIDE, ("OccipitalFasciculusR",)),
    ("forceps minor and major", _ABOVE, ("ForcepsMinor", "ForcepsMajor")),
)


def run() -> None:
    _named_bundles()
    _report()
    print(f"\nThe pictures are in {_PATH.parent}")


def _report() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        for name in ("ICBM152_adult.tt.gz", "ICBM152_adult.tt.gz.txt"):
            shutil.copy(DATA / name, folder)
        words = DATA / "raw/scan.trx", "--map", DATA / "raw/scan_fa.nii.gz", "--map-name", "FA"
        command(
            KDL, "segment", *words, "--atlas", "hcp1065", "-o", f"{folder}/out", KDL_DATA=folder
        )
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1290, "height": 1040}, reduced_motion="reduce")
        page.goto(Path(folder, "out", "report.html").as_uri())
        page.click("#sheet [title^='Left corticospinal']")
        page.wait_for_timeout(1000)
        page.screenshot(path=_PATH.with_name("report.jpg"), quality=85)


def _named_bundles() -> None:
    dictionary = atlas("hcp1065")
    groups = groups_of(dictionary.segment(raw("hcp_fact"), register=True))
    lines = resample(pack(raw("hcp_fact")), 40)[0]
    figure = Figure((12, 7), facecolor="#0e1117", layout="constrained")
    for axes, (title, view, names) in zip(figure.subplots(2, 3).flat, _PANELS, strict=True):
        rows = np.concatenate([rows for name, rows in groups.items() if name.endswith(names)])
        steps = np.stack([lines[rows, :-1], lines[rows, 1:]], axis=2).reshape(-1, 2, 3)
        steps = steps[steps[:, 0, 3 - sum(view)].argsort()]
        ways = np.abs(steps[:, 1] - steps[:, 0])
        colors = 0.15 + 0.84 * ways / ways.max(axis=1, keepdims=True)
        axes.add_collection(LineCollection(lines[::25][..., view], colors="#252b38", lw=0.4))
        axes.add_collection(LineCollection(steps[..., view], colors=colors, lw=0.6))
        axes.set_title(title, color="white")
        axes.set_aspect(1)
        axes.autoscale()
        axes.set_axis_off()
    figure.savefig(_PATH, dpi=90)
