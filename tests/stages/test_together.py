"""Commands that work on one result at once."""

import json
import multiprocessing
import shutil
import sys
from pathlib import Path

import pytest

from kdl_nipype.cli.kdl import main
from kdl_nipype.io.text import read_table
from tests.cables import cables, height_image, save_image, segmented
from tests.synthetic import save_tck

pytestmark = pytest.mark.slow

SEGMENT = "segment other.tck --dictionary cables.npz --keep-outliers -o out"


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number in range(4):
        save_image(f"map{number}.nii", height_image(100 * number + 50)[0])
    save_tck("other.tck", cables((7, 7, 7, 7)))
    out = segmented(tmp_path, report=True)
    for words in ("profile out --map map0.nii -o warm.tsv", "maps out -o warm"):
        assert main([*words.split(), "--quiet"]) == 0  # so that no fork must compile first
    return out


def together(*commands):
    """The exit codes of commands that start at one moment."""

    def run(words):
        start.wait(300)
        sys.exit(main([*words.split(), "--quiet"]))

    context = multiprocessing.get_context("fork")
    start = context.Barrier(len(commands))
    processes = [context.Process(target=run, args=[words]) for words in commands]
    for process in processes:
        process.start()
    for process in processes:
        process.join(300)
    return [process.exitcode for process in processes]


def test_every_map_reaches_the_table_the_provenance_and_the_report(out):
    profiles = [f"profile out --map map{number}.nii --n-nodes 1000" for number in range(4)]
    others = "report out --force", "maps out", "group out -o study"
    assert together(*profiles, *others) == [0] * 7
    names = {f"map{number}" for number in range(4)}
    assert set(read_table(out / "profiles.tsv")["map"]) == names
    assert json.loads((out / "provenance.json").read_text())["profiles"].keys() == names
    assert all(f"The map {name} was" in (out / "report.html").read_text("utf-8") for name in names)
    assert len(list(out.glob("maps/*"))) == 4 and not list(Path().rglob(".*"))


def test_no_profile_of_a_replaced_result_joins_the_new_one(out):
    profiles = [f"profile out --map map{number}.nii --n-nodes 1000" for number in range(3)]
    assert together(*profiles, f"{SEGMENT} --force") == [0] * 4
    assert read_table(out / "bundles.tsv")["n_streamlines"] == ["7"] * 4
    if (out / "profiles.tsv").exists():
        assert set(read_table(out / "profiles.tsv")["n_streamlines"]) == {"7"}


@pytest.mark.parametrize(
    "words",
    [
        SEGMENT,
        "profile out --map map1.nii",
        "maps out",
        "group out -o study",
        "report out -o a.html",
    ],
)
def test_of_two_that_write_the_same_output_without_force_one_is_refused(out, words):
    if words == SEGMENT:
        shutil.rmtree(out)
    assert sorted(together(words, words)) == [0, 2]
