"""Atlases, references, the group's tables and valid output, on datasets that are built here."""

import hashlib
import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy import sparse
from trx.trx_file_memmap import TrxFile, save

from kdl_nipype import BundleDictionary, read_tractogram
from kdl_nipype.atlases import ATLASES
from kdl_nipype.atlases.record import Atlas
from kdl_nipype.bids.derivatives import Derivatives
from kdl_nipype.bids.names import BidsFile
from kdl_nipype.bids.subjects import Subject
from kdl_nipype.cli.bids import build_parser, main
from kdl_nipype.io.text import read_table
from kdl_nipype.workflows import init_segmentation_wf
from tests.bids.conftest import published, touch
from tests.synthetic import phantom, save_tck

LINES, TRUTH = phantom(seed=1)
QUICK = ("--no-report", "--use-plugin", "Linear")
NAMES = ["AF_L", "AF_R", "CST"]


def add_scan(name, shift=0.0, lines=LINES):
    """A tractogram and a uniform FA. Returns the start of their paths."""
    folder = Path("bids", *(part for part in name.split("_") if part[:3] in ("sub", "ses")), "dwi")
    folder.mkdir(parents=True, exist_ok=True)
    save_tck(folder / f"{name}_streamlines.tck", [line + np.float32(shift) for line in lines])
    save_image(folder / f"{name}_param-fa_dwimap.nii.gz")
    return f"{folder / name}_"


def save_image(path, corner=-200.0, shape=(40, 40, 40)):
    image = nib.Nifti1Image(
        np.full(shape, 0.5, np.float32), from_matvec(10 * np.eye(3), [corner] * 3)
    )
    nib.save(image, path)
    return image


@pytest.fixture
def atlas(run, tmp_path, monkeypatch):
    """A phantom stands in for the published atlas. Its bundle AF holds two of the others."""
    lines, labels = phantom()
    groups = {name: np.flatnonzero(labels == label) for label, name in enumerate(NAMES)}
    Path("cache").mkdir()
    save_groups(lines, groups | {"AF": np.flatnonzero(labels < 2)}, "cache/atlas.trx")
    files = {"atlas.trx": hashlib.sha256(Path("cache/atlas.trx").read_bytes()).hexdigest()}
    monkeypatch.setenv("KDL_DATA", str(tmp_path / "cache"))
    monkeypatch.setitem(ATLASES, "hcp1065", Atlas("nowhere://", files, "MNI", "a phantom"))


def save_groups(lines, groups, path):
    tractogram = nib.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4))
    trx = TrxFile.from_tractogram(tractogram, save_image("grid.nii"))
    trx.groups = {name: rows.astype(np.uint32) for name, rows in groups.items()}
    save(trx, path)


def assert_groups_are_true(path, names):
    groups = read_tractogram(path).groups
    assert set(groups) == set(names)
    for name in set(names) & set(NAMES):
        assert len(groups[name]) > 0.8 * np.sum(np.equal(TRUTH, NAMES.index(name)))
        assert set(TRUTH[groups[name]]) == {NAMES.index(name)}


@pytest.mark.slow
@pytest.mark.parametrize("level", ["participant", "group"])
def test_an_atlas_takes_a_subjects_transform_or_else_registers(run, atlas, capfd, level):
    add_scan("sub-1", 25)
    np.savetxt(
        add_scan("sub-2", 25) + "from-T1w_to-MNI_mode-points_xfm.txt",
        from_matvec(np.eye(3), [-25] * 3),
    )
    flags = ["--atlas", "hcp1065", "--bundles", "AF_*", "--strictness", "0.8", "--split", "tck"]
    assert main(["bids", "out", level, *flags, *QUICK]) == 0
    assert "a phantom" in capfd.readouterr().out
    facts = [json.loads(path.read_text())["Provenance"] for path in published("*_tractogram.json")]
    assert [one["alignment"]["kind"] for one in facts] == ["register", "transform"]
    assert {one["parameters"]["strictness"] for one in facts} == {0.8}
    for path in published("*.trx"):
        assert_groups_are_true(path, NAMES[:2])
    assert (len(published("*.trx")), len(published("*.tck"))) == (2, 4)
    assert [np.load(path).shape for path in published("*_confidence.npy")] == [(len(TRUTH),)] * 2
    assert all("\tfound\t" in path.read_text() for path in published("*_bundles.tsv"))


@pytest.mark.slow
def test_the_workflow_takes_an_atlas_and_bundles(atlas):
    workflow = init_segmentation_wf(atlas="hcp1065", strictness=0.8, no_report=True)
    workflow.base_dir = "."
    workflow.inputs.inputnode.in_file = add_scan("sub-1", 25) + "streamlines.tck"
    workflow.inputs.inputnode.bundles = ["CST"]
    [node] = workflow.run()
    assert_groups_are_true(node.result.outputs.bundles, ["CST"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--atlas", "hcp1065", "--bundles", "CTS"], "no bundle 'CTS'; the nearest are CST"),
        (["--atlas", "hcp1065", "--dictionary", "a.npz"], "give only one"),
        (["--atlas", "hcp1065", "--by", "sex"], "participants.tsv, which the dataset lacks"),
        (["--participants", "absent.csv"], "absent.csv"),
    ],
)
def test_a_wrong_name_is_refused_before_any_work(run, atlas, words, message):
    add_scan("sub-1")
    assert message in run("group", *words, "--quiet", code=2)
    assert not Path("out").exists()


def test_an_atlas_that_cannot_be_fetched_is_one_error_before_any_work(run, atlas):
    add_scan("sub-1")
    Path("cache/atlas.trx").unlink()
    [line] = run("participant", "--atlas", "hcp1065", "--quiet", code=2).splitlines()
    assert "put atlas.trx from" in line
    assert not Path("out").exists()


@pytest.mark.slow
def test_links_in_the_output_are_neither_written_through_nor_replaced_in_silence(run):
    add_scan("sub-1")
    run("participant", "--n-bundles", 3, *QUICK)
    [labels], [scores] = published("*_labels.npy"), published("*_scores.npy")
    stored, before = Path("stored").absolute(), labels.read_bytes()
    labels.rename(stored)
    labels.symlink_to(stored)
    scores.unlink()
    scores.symlink_to("absent")
    assert "scores.npy: replaced" in run("participant", "--n-bundles", 3, *QUICK)
    run("participant", "--n-bundles", 2, *QUICK)
    assert stored.read_bytes() == before != labels.read_bytes()
    Path("out/.bidsignore").unlink()
    Path("out/.bidsignore").symlink_to("absent")
    assert "datalad get" in run("participant", *QUICK, code=2)


@pytest.mark.slow
def test_the_groups_tables_know_sessions_runs_and_participants(run):
    for name in ("sub-1_ses-a_run-1", "sub-1_ses-a_run-2", "sub-1_ses-b", "sub-2_ses-a"):
        add_scan(name)
    rows = (
        "participant_id\tgroup\tage\nsub-2\tpatient\tn/a\nsub-1\tcontrol\t31\nsub-3\tcontrol\t9\n"
    )
    touch(Path("bids"), "participants.tsv", text=rows)
    words = ("group", "--n-bundles", 3, "--map", "fa", "--n-nodes", 5, "--use-plugin", "Linear")
    assert "has no column 'sex'" in run(*words, "--by", "sex", code=2)
    assert "warning" not in run(*words, "--by", "group")
    nodes = read_table("out/group/nodes.csv")
    assert list(nodes) == ["subjectID", "sessionID", "tractID", "nodeID", "fa"]
    assert nodes["subjectID"][::15] == ["sub-1", "sub-1", "sub-1", "sub-2"]
    assert nodes["sessionID"][::15] == ["ses-a_run-1", "ses-a_run-2", "ses-b", "ses-a"]
    assert set(nodes["fa"]) == {"0.5"}
    people = {"subjectID": ["sub-1", "sub-2"], "group": ["control", "patient"], "age": ["31", ""]}
    assert read_table("out/group/subjects.csv") == people
    assert "patient" in Path("out/group/report.html").read_text()

    touch(Path("bids"), "participants.tsv", text="participant_id\n")
    assert "there will be no subjects.csv" in run(*words)
    assert not Path("out/group/subjects.csv").exists()


@pytest.mark.slow
def test_each_subject_of_a_group_is_placed_by_its_own_reference(run):
    for subject, corner in (("1", -200.0), ("2", -160.0)):
        start = add_scan(f"sub-{subject}")
        Path(start + "streamlines.tck").unlink()
        image = save_image(start + "dwiref.nii.gz", corner)
        header = {"voxel_to_rasmm": image.affine, "voxel_sizes": [10] * 3, "voxel_order": "RAS"}
        tractogram = nib.streamlines.Tractogram(LINES, affine_to_rasmm=np.eye(4))
        path = Path(start + "streamlines.trk")
        nib.streamlines.TrkFile(tractogram, header | {"dimensions": image.shape}).save(str(path))
        content = bytearray(path.read_bytes())
        content[440:504] = bytes(64)  # vox_to_ras
        path.write_bytes(content)
    run("group", "--n-bundles", 3, *QUICK)
    firsts = [read_tractogram(path).streamlines[0] for path in published("*.trx")]
    np.testing.assert_allclose(firsts, [LINES[0]] * 2, atol=1e-3)
    learnt = BundleDictionary.load("out/group/dictionary.npz").landmarks.lines
    np.testing.assert_allclose(learnt.min((0, 1)), np.concatenate(LINES).min(0), atol=3)
    np.testing.assert_allclose(learnt.max((0, 1)), np.concatenate(LINES).max(0), atol=3)


@pytest.mark.slow
def test_a_doubtful_reference_stops_only_a_run_that_needs_it(run):
    save_image(add_scan("sub-1") + "desc-a_dwiref.nii.gz")
    save_image(add_scan("sub-1") + "desc-b_dwiref.nii.gz", -190)
    Path(add_scan("sub-2") + "dwiref.nii.gz").symlink_to("absent")
    Path(add_scan("sub-3") + "dwiref.nii.gz").write_text("damaged")
    for desc in "ab":
        save_image(add_scan("sub-4") + f"desc-{desc}_dwiref.nii.gz", shape=(40, 41, 42))
    words = ("participant", "--n-bundles", 3, *QUICK)
    assert run(*words).count("goes without a reference") == 3
    assert run(*words, "--probability-maps", code=2).count(": error: ") == 3
    assert {nib.load(path).shape for path in published("*probseg.nii.gz")} == {(40, 41, 42)}


@pytest.mark.slow
def test_maps_of_different_models_are_not_mixed_in_silence(run):
    for subject, model in (("1", "dti"), ("2", "dki")):
        save_image(add_scan(f"sub-{subject}") + f"model-{model}_param-md_dwimap.nii.gz")
    assert "--map md mixes" in run("participant", "--n-bundles", 3, "--map", "md", *QUICK)


@pytest.mark.slow
def test_tractoflows_links_are_followed_and_the_session_is_kept(run):
    start, name = Path(add_scan("sub-1")).absolute(), "sub-P_7_ses-a"
    for link, target in (
        (f"PFT_Tracking/{name}__pft_tracking_prob_wm_seed_0.tck", "streamlines.tck"),
        (f"DTI_Metrics/{name}__fa.nii.gz", "param-fa_dwimap.nii.gz"),
    ):
        Path("results", name, link).parent.mkdir(parents=True)
        Path("results", name, link).symlink_to(f"{start}{target}")
    assert main(["results", "out", "participant", "--map", "fa", *QUICK]) == 0
    [profiles] = published("*_profiles.tsv")
    assert profiles.parent == Path("out/sub-P7/ses-a/dwi")
    assert set(read_table(profiles)["mean"]) == {"0.5"}


@pytest.mark.slow
def test_every_kind_of_output_is_valid_even_in_a_dataset_of_the_last_release(
    run, atlas, validator_errors
):
    add_scan("sub-1_ses-a_space-ACPC_model-ifod2")
    touch(Path("bids"), "participants.tsv", text="participant_id\tage\nsub-1\t3\n")
    flags = ["--map", "fa", "--split", "trk", "--probability-maps", "--use-plugin", "Linear"]
    run("participant", "--n-bundles", 3, *flags)
    earlier = "*.html\n*.npy\n*.npz\n*_bundles.tsv\n*_profiles.tsv\ngroup/\nlogs/\nmine\n"
    touch(Path("out"), ".bidsignore", "mine", text=earlier)
    assert validator_errors()
    run("group", "--atlas", "hcp1065", *flags, "-w", "out/work [1]")
    touch(Path("out"), "logs/crashes-1/crash.txt")
    assert validator_errors() == []


@pytest.mark.slow
def test_the_overlaps_are_published_until_a_result_has_none(run, atlas):
    add_scan("sub-1")
    run("participant", "--atlas", "hcp1065", *QUICK)
    [overlaps], [result] = published("*_overlaps.npz"), published("*.trx")
    assert_groups_are_true(result, ["AF", *NAMES])
    parent = sparse.load_npz(overlaps).nonzero()[0]
    assert len(parent) > 0.8 * np.sum(TRUTH < 2)
    assert set(parent) <= set(read_tractogram(result).groups["AF"])
    run("participant", "--atlas", "hcp1065", "--bundles", "CST", *QUICK)
    assert not overlaps.exists()


def test_a_result_of_format_1_is_published_whole(run):
    stored = Path(__file__).parents[1] / "released/result_v1"
    subject = Subject(BidsFile.of(Path("bids/sub-1/dwi/sub-1_tractogram.trx")))
    Derivatives(Path("out"), Path("bids")).add_subject(
        subject, {"cluster": {"out_dir": stored}}, None
    )
    kept = {path.read_bytes() for path in stored.iterdir() if path.suffix != ".json"}
    assert {path.read_bytes() for path in published() if path.suffix != ".json"} == kept


@pytest.mark.parametrize(
    "flags",
    [
        "--skip_bids_validator --skip-bids-validation --notrack -vv",
        "--n-cpus 2 --omp_nthreads 1 --mem_gb 4 --work_dir w --session-label a",
    ],
)
def test_the_flags_of_other_bids_apps_are_accepted(flags):
    assert build_parser().parse_args(["in", "out", "group", *flags.split()]).level == "group"


@pytest.mark.slow
def test_verbose_names_the_inputs_and_megabytes_bound_the_memory(run, monkeypatch):
    seen = []
    monkeypatch.setattr("kdl_nipype.bids.plugins.Plugin.check", lambda self, _: seen.append(self))
    start = add_scan("sub-1")
    said = run("participant", "--map", "fa", "-v", "--mem_mb", 2048, "--no-report")
    assert f"sub-1: its map fa is {Path(start).absolute()}param-fa" in said
    assert seen[0].arguments["memory_gb"] == 2


@pytest.mark.slow
def test_visits_get_their_own_rows_from_one_table_or_from_sessions_tsv(run):
    for name in ("sub-1_ses-a", "sub-1_ses-b", "sub-2_ses-a"):
        add_scan(name)
    words = ("group", "--n-bundles", 3, "--map", "fa", "--use-plugin", "Linear")
    keys = {"subjectID": ["sub-1", "sub-1", "sub-2"], "sessionID": ["ses-a", "ses-b", "ses-a"]}
    own = touch(
        Path("bids"), "sub-1/sub-1_sessions.tsv", text="session_id\tage\nses-b\t31\nses-a\t30\n"
    )
    run(*words, "--by", "age")
    assert read_table("out/group/subjects.csv") == keys | {"age": ["30", "31", ""]}

    own.write_text("session_id\tage\nses-b\t32\nses-a\t30\n\n")
    touch(Path("bids"), "sub-2/sub-2_sessions.tsv", text="age\n3\n")
    touch(Path("bids"), "participants.tsv", text="participant_id\tsex\nsub-2\tM\nsub-1\tF\n")
    assert "sub-2_sessions.tsv: has no column 'session_id'" in run(*words)
    assert read_table("out/group/subjects.csv") == keys | {
        "sex": list("FFM"),
        "age": ["30", "32", ""],
    }

    own.unlink()
    Path("visits.csv").write_text("ID,Subject,visit,age\n1,2,a,44\n2,1,b,31\n3,1,a,30\n")
    assert "--id-column" in run(*words, "--participants", "visits.csv", code=2)
    assert "column 'Subject'" in run(
        *words, "--participants", "visits.csv", "--id-column", "Subject"
    )
    assert read_table("out/group/subjects.csv")["age"] == ["30", "31", "44"]
    assert json.loads(Path("out/group/bundles.json").read_text())["IDColumn"] == "Subject"


def test_the_warning_of_a_map_is_published_and_shown_in_both_reports(run):
    add_scan("sub-1")
    image = nib.load(path := add_scan("sub-2") + "param-fa_dwimap.nii.gz")
    nib.save(nib.Nifti1Image(image.get_fdata() * (np.arange(40) > 20), image.affine), path)
    words = ("group", "--n-bundles", 3, "--map", "fa", "--use-plugin", "Linear")
    assert "--ignore-zeros" in run(*words)
    warned = {path.name for path in published("*.*") if b"--ignore-zeros" in path.read_bytes()}
    own = {f"sub-2_desc-segmented_{end}" for end in ("tractogram.json", "report.html")}
    assert warned == {"report.html", *own}
    assert "--ignore-zeros" not in run(*words, "--ignore-zeros")
    assert set(read_table("out/group/nodes.csv")["fa"]) == {"0.5", ""}


@pytest.mark.slow
def test_the_documented_command_finds_the_fa_in_another_of_qsirecons_datasets(run, atlas):
    steps = Path("qsirecon/derivatives")
    for subject in ("sub-01", "sub-02"):
        start, name = add_scan(subject), f"{subject}/dwi/{subject}"
        for old, new in {
            "streamlines.tck": f"MRtrix3/{name}_space-T1w_model-ifod2_streamlines.tck",
            "param-fa_dwimap.nii.gz": f"PYAFQ/{name}_space-T1w_dwimap/models/"
            f"{subject}_model-dti_param-fa_dwimap.nii.gz",
        }.items():
            Path(start + old).replace(touch(steps, f"qsirecon-{new}"))
    touch(Path("qsiprep"), "participants.tsv", text="participant_id\tdiagnosis\n01\ta\n02\tb\n")
    page = (Path(__file__).parents[2] / "docs/bids.md").read_text("utf-8")
    [command] = [line for line in page.splitlines() if line.startswith("kdl-bids qsirecon")]
    assert main(command.split()[1:]) == 0
    assert set(read_table("study/group/nodes.csv")["fa"]) <= {"0.5", ""}
    assert read_table("study/group/subjects.csv")["diagnosis"] == ["a", "b"]
