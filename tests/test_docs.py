"""The manual: its `python` and `sh` samples run, its links lead somewhere, its options are real."""

import importlib
import inspect
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from kdl_nipype import BundleDictionary, options, read_tractogram
from kdl_nipype.cli.kdl import main
from tests.cohorts import dipped, profiles, study_of, with_visits

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def samples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def readers_folder(tmp_path_factory):
    """The files that the samples take for granted, made from the demo's subjects."""
    folder = tmp_path_factory.mktemp("reader")
    assert main(["demo", str(folder / "demo"), "--quiet"]) == 0
    shutil.copytree(folder / "demo", folder / "out", ignore=shutil.ignore_patterns("bids"))
    for path in folder.glob("demo/bids/sub-*/dwi/*.trx"):
        shutil.copy(path, folder / f"{path.parts[-3]}.trx")
    for number in 1, 2, 3:  # a test takes more people, who get maps of their own below
        shutil.copy(folder / f"sub-0{number}.trx", folder / f"sub-0{number + 5}.trx")
    people, fa = dipped(20, 12)
    people = with_visits(people.assign(site=np.resize(list("abc"), 32), score=people["age"] % 7), 2)
    study_of(people, FA=fa.repeat(2, axis=0) + profiles(64, 1) / 5).save(folder / "cohort")
    tracts = read_tractogram(shutil.copy(folder / "sub-01.trx", folder / "tracks.trx"))
    BundleDictionary.from_atlas(tracts).save(folder / "atlas.npz")

    values = np.random.default_rng(0).random(tracts.grid.shape, np.float32)
    nib.save(nib.Nifti1Image(values, tracts.grid.affine), folder / "FA.nii.gz")
    lesion = np.uint8(np.indices(values.shape)[2] == values.shape[2] // 2)
    nib.save(nib.Nifti1Image(lesion, tracts.grid.affine), folder / "lesion.nii.gz")
    for seed, path in enumerate(sorted(folder.glob("sub-*.trx"))):
        grid = read_tractogram(path).grid
        noise = np.random.default_rng(seed).random(grid.shape, np.float32)
        nib.save(nib.Nifti1Image(noise, grid.affine), folder / f"{path.stem}_FA.nii.gz")
    np.savetxt(folder / "sift2.txt", np.ones((1, len(tracts.streamlines))))
    plain = nib.streamlines.Tractogram(tracts.streamlines, affine_to_rasmm=np.eye(4))
    header = {"voxel_to_rasmm": tracts.grid.affine, "dimensions": tracts.grid.shape}
    nib.streamlines.save(plain, str(folder / "tracks.trk"), header=header)
    nib.streamlines.save(plain, str(folder / "tracks.tck"))
    example = runpy.run_path(str(ROOT / "workflows" / "from_dsi_studio.py"))
    example["write_stand_in"](folder / "tracks.tt.gz")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(samples, PAGES)), ids=lambda page: page.name)
def test_the_samples_run(page, readers_folder, tmp_path):
    folder = shutil.copytree(readers_folder, tmp_path / "reader")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for language, code in samples(page):
        command = [sys.executable, "-c"] if language == "python" else ["bash", "-ec"]
        done = subprocess.run(
            [*command, code], cwd=folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_papers_algorithms_are_where_the_method_says():
    page = (ROOT / "docs/method.md").read_text()
    section = page.split("## The paper's algorithms")[1].split("\n## ")[0]
    _, _, *rows = (line.split("|") for line in section.splitlines() if line.startswith("|"))
    assert rows
    for row in rows:
        # A file is followed by what it defines, and a class may be followed by its parameters.
        module = defined = None
        for name in re.findall(r"`(.*?)`", row[2]):
            if name.endswith(".py"):
                module = importlib.import_module("kdl_nipype." + name[:-3].replace("/", "."))
            elif name in vars(module):
                defined = vars(module)[name]
                assert defined.__module__ == module.__name__, name
            else:
                assert defined and name in inspect.signature(defined).parameters, name
        assert defined, row[1]


@pytest.mark.parametrize(
    "group", ["Learning", "Pooling", "Segmenting", "Output", "Profiling", "Resampling"]
)
def test_the_reference_has_every_option_with_its_default(group):
    rows = re.findall(r"^\| (`.*?) \| (.*?) \|", (ROOT / "docs/reference.md").read_text(), re.M)
    stated = {name.strip("`"): default for names, default in rows for name in names.split(", ")}
    for name, option in getattr(options, group).options().items():
        assert name in stated
        if option.default is not None:
            assert stated[name] == ("off" if option.default is False else f"`{option.default}`")
