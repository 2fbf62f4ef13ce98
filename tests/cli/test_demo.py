import io
import json
import shutil
from contextlib import chdir, redirect_stdout
from pathlib import Path

import numpy as np
import pytest

from kdl_nipype import read_tractogram
from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import InputError
from kdl_nipype.stages import demo as demo_stage
from tests.synthetic import save_tck

SUBJECTS = [f"demo/bids/sub-0{n}/dwi/sub-0{n}_tractogram.trx" for n in range(1, 6)]


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """The folder that `kdl demo` ran in, and what it printed."""
    folder = tmp_path_factory.mktemp("first")
    with chdir(folder), redirect_stdout(io.StringIO()) as printed:
        assert main(["demo"]) == 0
    return folder, printed.getvalue()


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def earlier(first_run):
    return shutil.copytree(first_run[0] / "demo", Path("demo"))


def contents(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


@pytest.mark.slow
def test_the_clusters_are_dipys_bundles(earlier):
    assert main(["evaluate", "demo", "--truth", SUBJECTS[0], "-o", "scores.json"]) == 0
    scores = json.loads(Path("scores.json").read_text())
    assert scores["ari"] == scores["nari"] == 1 and scores["silhouette"] > 0.5


@pytest.mark.slow
def test_it_counts_the_true_names_and_ends_with_a_report(first_run, earlier):
    truth, found = (
        read_tractogram(path).groups for path in (SUBJECTS[4], "demo/named/bundles.trx")
    )
    correct = sum(len(np.intersect1d(truth[name], found[name])) for name in truth)
    lines = first_run[1].splitlines()
    # The others are outliers, mostly arcuate streamlines that end far from the four subjects' own.
    assert correct == sum(map(len, found.values()))
    assert correct >= 115 and f"{correct} of its 150 streamlines got their true name." in lines
    assert "Report: demo/report.html" in lines and lines[-1] == "Report: demo/named/report.html"
    assert Path("demo/report.html").is_file() and Path("demo/named/report.html").is_file()


@pytest.mark.slow
def test_learn_and_segment_give_the_same_for_a_subject_without_labels(earlier):
    save_tck("bare.tck", read_tractogram(SUBJECTS[4]).streamlines)
    assert main(["learn", *SUBJECTS[:4], "--use-labels", "--register", "-o", "own.npz"]) == 0
    words = "segment bare.tck --dictionary own.npz --register --no-report -o own"
    assert main(words.split()) == 0
    assert Path("own.npz").read_bytes() == Path("demo/named.npz").read_bytes()
    for name in "labels.npy", "confidence.npy":
        assert Path("own", name).read_bytes() == Path("demo/named", name).read_bytes()


def test_the_provenance_names_the_inputs_where_they_lie(first_run):
    folder = first_run[0]
    clusters, named = (
        json.loads((folder / result / "provenance.json").read_text())["inputs"]
        for result in ("demo", "demo/named")
    )
    assert clusters == {"tractogram": str(folder / SUBJECTS[0])}
    assert named == {
        "tractogram": str(folder / SUBJECTS[4]),
        "dictionary": str(folder / "demo/named.npz"),
    }


@pytest.mark.parametrize(
    ("taken", "flags"),
    [
        *((name, []) for name in ("labels.npy", "bids/README", "named.npz", "named/labels.npy")),
        *((name, ["--force"]) for name in ("bids", "named", "named.npz/own", "named/bundles.tsv")),
    ],
)
def test_an_output_that_is_in_the_way_is_refused_before_any_work(taken, flags, monkeypatch, capsys):
    monkeypatch.setattr(demo_stage, "write_example_dataset", lambda _: pytest.fail("it began"))
    Path("demo", taken).parent.mkdir(parents=True)
    Path("demo", taken).write_text("mine")
    assert main(["demo", *flags]) == 2
    assert "demo" in capsys.readouterr().err and contents(".") == {f"demo/{taken}": b"mine"}


@pytest.mark.slow
@pytest.mark.parametrize("again", [False, True])
def test_a_failure_in_the_last_step_changes_nothing(again, request, monkeypatch):
    def fail(*_, **__):
        raise InputError("no space")

    if again:
        request.getfixturevalue("earlier")
        Path("demo/named.npz").write_text("an earlier dictionary")
    before = contents(".")
    monkeypatch.setattr(demo_stage, "segment", fail)
    assert main(["demo", "--force"]) == 2
    assert contents(".") == before


@pytest.mark.slow
@pytest.mark.parametrize("release", [None, "result_v1", "result_v2"])
def test_force_replaces_an_earlier_demo_and_keeps_the_users_files(release, first_run):
    expected = contents(first_run[0] / "demo")
    if release:
        shutil.copytree(Path(__file__).parents[1] / "released" / release, "demo")
        shutil.copytree(first_run[0] / "demo/bids", "demo/bids")
    else:
        shutil.copytree(first_run[0] / "demo", "demo")
        for stale in "named.npz", "named/labels.npy", "named/profiles.tsv":
            Path("demo", stale).write_text("stale")
    own = dict.fromkeys(["notes.txt", "bids/README", *["named/notes.txt"] * (not release)], b"mine")
    for name, text in own.items():
        Path("demo", name).write_bytes(text)

    assert main(["demo", "--force", "--quiet"]) == 0
    now = contents("demo")
    differing = {name for name, content in (expected | own).items() if now.pop(name) != content}
    assert not now and differing == {"provenance.json", "named/provenance.json"}
