"""`kdl compare` and `kdl deviations` at the group level."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from kdl_nipype import load_study
from kdl_nipype.cli.kdl import main
from tests.bids.conftest import published, touch
from tests.cables import cable_dictionary, cables, height_image
from tests.synthetic import save_tck

FLAGS = "--dictionary", "cables.npz", "--keep-outliers", "--map", "fa", "--use-plugin", "Linear"


@pytest.fixture
def dataset(run):
    cable_dictionary().save("cables.npz")
    heights, affine = height_image()
    for number in range(8):
        stem = touch(Path("bids"), f"sub-{number}/dwi/sub-{number}_streamlines.tck")
        save_tck(stem, cables(seed=number))
        fa = np.random.default_rng(number).normal(0.5 - 0.2 * (number > 4), 0.02, heights.shape)
        nib.save(
            nib.Nifti1Image(fa, affine), stem.with_name(f"sub-{number}_param-fa_dwimap.nii.gz")
        )
    rows = (f"sub-{number}\t{'patient' if number > 4 else 'control'}\n" for number in range(8))
    touch(Path("bids"), "participants.tsv", text="participant_id\tarm\n" + "".join(rows))


@pytest.mark.slow
def test_the_group_level_gives_the_commands_answers(run, dataset):
    words = "group", *FLAGS, "--no-report", "--test", "arm", "--controls", "arm=control"
    run(*words, "--seed", 0)
    assert load_study("out/group").bundles["status"].tolist() == (["found"] * 3 + ["absent"]) * 8
    for command, table, *flags in (
        ("compare", "tests.tsv", "--test", "arm"),
        ("deviations", "deviations.tsv", "--controls", "arm=control"),
    ):
        assert main([command, "out/group", "-o", command, *flags]) == 0
        assert Path(command, table).read_bytes() == Path("out/group", command, table).read_bytes()
    assert published("*.svg") and Path("out/group/compare/report.html").exists()
    before = published()
    run(*words)
    assert published() == before
    assert (load_study("out/group").save("copy") / "group_means.tsv").exists()


def test_a_question_that_cannot_be_asked_stops_the_run_before_any_work(run, dataset):
    assert "no column 'armm'; did you mean 'arm'" in run("group", *FLAGS, "--test", "armm", code=2)
    assert "takes COLUMN=VALUE" in run("group", *FLAGS, "--controls", "arm", code=2)
    assert "needs something to test" in run("group", *FLAGS[:2], "--test", "arm", code=2)
    said = run("group", *FLAGS, "--controls", "x=y", "--baseline", "control", code=2)
    assert "--baseline has no effect without --test" in said and not Path("out").exists()
