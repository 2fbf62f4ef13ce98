import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK
from bids import BIDSLayout
from sklearn.metrics import adjusted_rand_score

from kdl_nipype import read_tractogram
from kdl_nipype.cli import kdl
from kdl_nipype.io.text import read_table
from kdl_nipype.stages.demo import write_example_dataset
from tests.bids.conftest import published

TRUTH = np.repeat([0, 1, 2], 50)
STUDY = ("group", "--n-bundles", "3", "--register")


@pytest.fixture(autouse=True)
def subjects(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_example_dataset(tmp_path / "bids")


def save_tck(lines, path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    nib.streamlines.save(nib.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4)), str(path))


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from kdl_nipype.cli.bids import build_parser; build_parser().format_help();"
        "assert not {'numpy', 'nipype'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)


@pytest.mark.slow
@pytest.mark.parametrize("level", ["participant", "group"])
def test_a_level_needs_no_option(run, level):
    said = run(level)
    assert len(published("*_tractogram.trx")) == len(published("sub-*_report.html")) == 5
    assert ("--register" in said) == (level == "group")


@pytest.mark.slow
def test_the_group_level_labels_five_real_subjects_alike_and_pybids_indexes_them(run, subjects):
    subjects[0].with_suffix(".json").write_text('{"TractographyMethod": "eudx", "desc": "x"}')
    assert "warning" not in run(*STUDY, "--split", "tck", "--probability-maps")
    labels = np.concatenate([np.load(path) for path in published("*_labels.npy")])
    assert adjusted_rand_score(np.tile(TRUTH, 5), labels) > 0.95
    table = read_table("out/group/bundles.tsv")
    assert table["subject"] == [f"sub-0{number}" for number in range(1, 6) for _ in range(3)]

    layout = BIDSLayout("out", validate=False, is_derivative=True)
    assert layout.get_subjects() == ["01", "02", "03", "04", "05"]
    assert (
        len(layout.get(suffix="probseg", extension=".nii.gz"))
        == len(layout.get(extension=".tck"))
        == 15
    )
    [file] = layout.get(subject="01", suffix="tractogram", extension=".trx", desc="segmented")
    assert file.get_metadata()["TractographyMethod"] == "eudx"
    assert file.get_metadata()["Sources"] == ["bids:source:sub-01/dwi/sub-01_tractogram.trx"]
    assert layout.description["DatasetType"] == "derivative"


@pytest.mark.slow
def test_a_rerun_redoes_only_what_changed(run, subjects):
    words = ("participant", "--n-bundles", "3", "--no-report")
    run(*words, "--split", "trk")
    before = published()
    assert run(*words, "--split", "trk", "--nprocs", "1") == ""
    assert published() == before

    shutil.copy(subjects[0], subjects[1])
    lost = Path("out/sub-03/dwi/sub-03_desc-clustered_labels.npy")
    lost.unlink()
    said = run(*words, "--split", "trk")
    assert [line for line in said.splitlines() if "warning" not in line] == ["sub-02: cluster"]
    assert "replaced" in said
    assert lost.exists()

    (notes := lost.with_name("notes.txt")).write_text("mine")
    run(*words, "--participant-label", "03")
    assert len(published("*.trk")) == 12
    assert notes.exists()
    assert "sub-03: cluster" in run(*words, "--participant-label", "03", "--force")


@pytest.mark.slow
@pytest.mark.parametrize("plugin", ["Linear", "MultiProc"])
@pytest.mark.parametrize("level", ["participant", "group"])
def test_bad_subjects_are_named_and_the_others_finish(run, subjects, level, plugin):
    subjects[0].write_bytes(subjects[0].read_bytes()[:2000])
    subjects[1].with_suffix(".json").write_text("{")
    save_tck([], "bids/sub-06/dwi/sub-06_tractogram.tck")
    Path("bids/sub-06/dwi/sub-06_run-2_tractogram.trx").symlink_to("absent")
    said = run(level, *STUDY[1:], "--use-plugin", plugin, "--quiet", code=2)
    errors = [line for line in said.splitlines() if ": error: " in line]
    named = ["sub-01_tractogram.trx", "sub-02_tractogram.json", "sub-06_tractogram.tck", "run-2"]
    assert all(name in line for name, line in zip(named, errors, strict=True))
    assert [path.parts[1] for path in published("*.trx")] == ["sub-03", "sub-04", "sub-05"]
    if level == "group":
        assert set(read_table("out/group/bundles.tsv")["subject"]) == {"sub-03", "sub-04", "sub-05"}


@pytest.mark.slow
def test_a_killed_worker_fails_its_subject_and_hangs_nothing(subjects):
    stuck = Path("bids/sub-00/dwi/sub-00_tractogram.tck")
    stuck.parent.mkdir(parents=True)
    os.mkfifo(stuck)  # reading it blocks, so the worker is certain to be at work
    words = ["bids", "out", "participant", "--nprocs", "1", "--no-report"]
    command = [Path(sys.executable).with_name("kdl-bids"), *words]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        with stuck.open("wb"):
            children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()
            os.kill(int(children), signal.SIGKILL)
        said = process.communicate(timeout=300)[1]
    assert process.returncode == 1
    assert "error: sub-00: RuntimeError: a worker was killed" in said
    assert len(published("*.trx")) == 5


@pytest.mark.slow
def test_a_subjects_warnings_reach_the_user_on_every_run(run, subjects):
    lines = [*read_tractogram(subjects[0]).streamlines, np.zeros((1, 3))]
    save_tck(lines, "bids/sub-a b'$c/dwi/sub-a b'$c_tractogram.tck")
    for _ in range(2):
        said = run("participant", "--participant-label", "a b'$c", "--quiet", "--no-report")
        assert said.startswith("kdl-bids: warning: sub-a b'$c: 1 of")


@pytest.mark.slow
def test_the_datasets_transforms_bring_sessions_and_runs_together(run, subjects):
    lines = read_tractogram(subjects[0]).streamlines
    shutil.rmtree("bids")
    for subject, shift in (("1", [90.0, 0, 0]), ("2", [0, -70.0, 40])):
        for number in "12":
            name = f"sub-{subject}_ses-a_run-{number}_space-ACPC_streamlines.tck"
            save_tck([line + shift for line in lines], f"bids/sub-{subject}/ses-a/dwi/{name}")
        Path(f"prep/sub-{subject}/anat").mkdir(parents=True)
        SimpleITK.WriteTransform(
            SimpleITK.TranslationTransform(3, (shift[0], shift[1], -shift[2])),  # back, in LPS
            f"prep/sub-{subject}/anat/sub-{subject}_from-MNI152NLin2009cAsym_to-ACPC_mode-image_xfm.h5",
        )
    words = ("group", "--n-bundles", "3", "--derivatives", "prep", "--no-report")
    assert "warning" not in run(*words)
    table = read_table("out/group/bundles.tsv")
    assert table["n_streamlines"] == ["50"] * 12
    assert table["subject"][::3] == [f"sub-{s}_ses-a_run-{r}" for s in "12" for r in "12"]
    assert Path("out/sub-2/ses-a/dwi") in {path.parent for path in published("*.trx")}

    shutil.rmtree("prep/sub-2")
    assert "has no from-MNI152NLin2009cAsym_to-ACPC" in run(*words, code=2)


@pytest.mark.slow
@pytest.mark.parametrize("level", ["participant", "group"])
def test_a_given_dictionary_names_the_bundles_and_images_are_profiled(run, subjects, level):
    kdl.main(["learn", str(subjects[0]), "-o", "atlas.npz", "--use-labels"])
    affine = nib.affines.from_matvec(10 * np.eye(3), [-200] * 3)
    image = nib.Nifti1Image(np.full((40,) * 3, 0.5, np.float32), affine)
    nib.save(image, "bids/sub-02/dwi/sub-02_model-tensor_param-fa_dwimap.nii.gz")
    words = ("--dictionary", "atlas.npz", "--register", "--map", "fa", "--split", "trx")
    said = run(level, *words, "--participant-label", "02", "03")
    assert "sub-03: has no image for --map fa" in said
    assert Path("out/sub-03/dwi/sub-03_tract-CSTR_desc-segmented_tractogram.trx").exists()
    sidecar = json.loads(Path("out/sub-03/dwi/sub-03_desc-segmented_tractogram.json").read_text())
    assert sidecar["TractNames"]["CSTR"] == "CST_R"
    assert not published("*dictionary.npz")
    tables = published("*profiles.tsv")
    assert len(tables) == (2 if level == "group" else 1)
    assert all(set(read_table(path)["mean"]) == {"0.5"} for path in tables)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--method", "ksc"], "needs --n-bundles"),
        (["--participant-label", "09"], "no whole-brain tractogram has sub"),
        (["--dictionary", "absent.npz"], "absent.npz"),
        (["--map", "md"], "no image for --map md"),
        (["--register", "--template", "MNI"], "give only one"),
        (["--use-plugin", "Slurm"], "give a YAML file, or Linear"),
    ],
)
def test_bad_usage_is_one_line_and_writes_nothing(run, words, message):
    [line] = run("group", *words, code=2).splitlines()
    assert message in line
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "text",
    ["plugin: SLURMGraph", "plugin: [", "- Linear", "plugin: Linear\nplugin_args: {n_procs: 0}"],
)
def test_a_wrong_plugin_file_is_named(run, text):
    Path("plugin.yml").write_text(text)
    assert run("group", "--use-plugin", "plugin.yml", code=2).startswith("kdl-bids: error: plugin.")


def test_another_dataset_is_never_written_into(run):
    shutil.copytree("bids", "other")
    for out in ("bids", "other"):
        assert "holds another dataset" in run("participant", out=out, code=2)
