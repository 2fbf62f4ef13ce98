import subprocess
import sys
from pathlib import Path

import pytest

from kdl_nipype import read_tractogram
from kdl_nipype.io.text import read_table

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "workflows"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name, *words):
        command = [sys.executable, EXAMPLES / f"{name}.py", *words]
        return subprocess.check_output(command, text=True, timeout=600)

    return run


def test_the_dsi_studio_pipeline_runs_on_its_stand_in(run):
    run("from_dsi_studio")
    assert sum(map(int, read_table("dsi_studio/bundles.tsv")["n_streamlines"])) == 300
    assert read_tractogram("dsi_studio/bundles/bundles.tt.gz").groups


def test_the_dsi_studio_pipeline_profiles_a_real_file(run, data):
    run("from_dsi_studio", data / "formats" / "TR_S_R.tt.gz", data / "qa.nii.gz")
    assert set(read_table("dsi_studio/profiles.tsv")["map"]) == {"qa"}


def test_tracking_the_phantom_gives_its_two_bundles_and_their_fa(run):
    run("from_diffusion_image")
    assert len(read_table("tracking/bundles.tsv")["label"]) == 2
    table = read_table("tracking/profiles.tsv")
    middle = [
        float(m) for m, node in zip(table["mean"], table["node"], strict=True) if node == "50"
    ]
    assert sorted(middle) == pytest.approx([0.60, 0.80], abs=0.1)  # the FA of the two tensors


def test_the_comparison_shares_one_distance_among_eight_results(run):
    scores = [line for line in run("compare_methods").splitlines() if " ARI " in line]
    assert len(scores) == 8
    assert all(float(line.split()[-1]) > 0.9 for line in scores)
    assert len(list(Path().rglob("distances.npz"))) == 1
    assert len(list(Path().rglob("kernel.npz"))) == 2


def test_the_study_finds_three_bundles_in_every_subject(run):
    run("dictionary_study")
    sizes = list(map(int, read_table("study/group_bundles.tsv")["n_streamlines"]))
    assert len(sizes) == 15
    assert min(sizes) >= 45
