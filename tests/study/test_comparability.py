"""What `kdl group` says its numbers rest on: the settings, and each bundle's status and count."""

import json
import re
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nipype import Node, Workflow

from kdl_nipype import options
from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import KdlWarning
from kdl_nipype.interfaces import BundleRegions, GroupReport
from kdl_nipype.io.text import read_table, write_table
from kdl_nipype.stages.group import group_summary
from kdl_nipype.study import comparability
from kdl_nipype.study.participants import read_participants
from kdl_nipype.workflows import init_segmentation_wf
from tests.cables import cable_dictionary, cables, height_image, save_image
from tests.synthetic import save_tck
from tests.test_released import RELEASED

SLAB = (height_image()[0] == 28).astype(np.uint8)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cable_dictionary().renamed(dict(enumerate("LRFB"))).save("d.npz")
    save_tck("in.tck", cables())
    save_image("z.nii", height_image(100)[0])


def kdl(*words):
    assert main([*map(str, words), "--quiet", "--force"]) == 0


def segment(out, *flags):
    kdl("segment", "in.tck", "--dictionary", "d.npz", "--map", "z.nii", "--n-nodes", 3, "-o", out,
        "--no-report", *flags)  # fmt: skip


def said(*names, **more):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", KdlWarning)
        made = group_summary({name: name for name in names}, "group", force=True, **more)
    texts = [str(one.message) for one in caught]
    assert made["report"].read_text("utf-8").count('<p class="warning">the results') == sum(
        text.startswith("the results") for text in texts
    )
    return texts


def edit(folder, change):
    facts = json.loads((path := Path(folder, "provenance.json")).read_text())
    change(facts)
    path.write_text(json.dumps(facts))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--strictness", 2], "strictness (a, c with 1; b with 2)"),
        (["--keep-outliers"], "keep_outliers (a, c with it off; b with it on)"),
        (["--outlier-threshold", 30], "outlier_threshold (a, c with the default; b with 30)"),
        (["--register"], "register (a, c with it off; b with it on)"),
        (["--ignore-zeros"], "ignore_zeros for z (a, c with it off; b with it on)"),
        (["--weighting", "core"], "weighting for z (a, c with area; b with core)"),
        (
            ["--reference", "fine.nii"],
            "voxel sizes (a, c with 0.5 x 0.5 x 0.5 mm; b with 2 x 2 x 2 mm)",
        ),
    ],
)
def test_a_setting_that_differs_is_named_with_its_scans(flags, message):
    save_image(
        "fine.nii", np.zeros((64,) * 3, "u1"), nib.affines.from_matvec(2 * np.eye(3), [-60] * 3)
    )
    for out, own in ("a", []), ("b", flags), ("c", []):
        segment(out, *own)
    assert sum(message in text for text in said("a", "b", "c")) == 1


@pytest.mark.slow
def test_weights_are_a_setting_and_what_shifts_no_number_is_none():
    np.save("w.npy", np.ones(60))
    segment("a", "--weighting", "equal")
    segment("b", "--weighting", "equal", "--seed", 4, "--chunk-size", 7, "--split", "tck")
    segment("c", "--weighting", "equal", "--weights", "w.npy")
    assert said("a", "b") == []
    [text] = said("a", "c")
    assert "weights for z (a with it off; c with it on)" in text


@pytest.mark.slow
def test_a_new_option_is_checked_without_being_listed(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Later(options.Segmenting):
        pruning: int = options._option(int, 0, "")

    monkeypatch.setattr(comparability, "Segmenting", Later)
    for out, value in ("a", None), ("b", 0), ("c", 3):
        segment(out)
        if value is not None:
            edit(out, lambda facts, value=value: facts["parameters"].update(pruning=value))
    assert said("a", "b") == []
    assert "pruning (a with 0; c with 3)" in said("a", "c")[0]


@pytest.mark.slow
def test_the_scan_that_a_dictionary_was_learnt_from_is_comparable_with_those_it_labels():
    kdl("cluster", "in.tck", "--n-bundles", 3, "-o", "a")
    kdl("segment", "in.tck", "--dictionary", "a/dictionary.npz", "--register", "-o", "b")
    assert said("a", "b") == []


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_earlier_format_gives_no_alarm_for_what_it_did_not_record(version):
    old = shutil.copytree(RELEASED / f"result_v{version}", "old")
    recorded = json.loads(Path("old/provenance.json").read_text())["parameters"]
    flags = ["--register"] * bool(recorded.get("register"))
    kdl(
        "segment",
        f"{old}/bundles.trx",
        "--dictionary",
        f"{old}/dictionary.npz",
        "-o",
        "new",
        *flags,
    )
    alarms = [text for text in said("old", "new") if text.startswith("the results")]
    assert ["different rules" in text for text in alarms] == [True] * (version > 1)


@pytest.mark.slow
def test_the_biased_area_of_earlier_releases_is_told_from_the_corrected_one():
    for out in "ab":
        segment(out)
        kdl(
            "profile",
            out,
            "--map",
            "z.nii",
            "--map-name",
            "even",
            "--weighting",
            "equal",
            "--n-nodes",
            3,
        )
    edit("a", lambda facts: [one.pop("weighting_version") for one in facts["profiles"].values()])
    [text] = said("a", "b")
    assert "weighting for z (a with area in version 1" in text


@pytest.mark.slow
@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize(
    ("images", "differ"),
    [
        (["sub-01_aseg.nii.gz", "sub-02_aseg.nii"], False),
        (["lesion1.nii", "lesion2.nii"], False),
        (["atlas_1.nii", "atlas_1.nii"], False),
        (["sub-01_aseg.nii", "sub-02_wmparc.nii"], True),
        (["Schaefer100.nii", "Schaefer400.nii"], True),
    ],
)
def test_label_images_are_alike_if_their_names_differ_only_in_the_scan(images, differ, apart):
    scans, tables = ["sub-01", "sub-02"], {}
    for out, image in zip(scans, images, strict=True):
        segment(out)
        tables[out] = f"{out}.tsv" if apart else f"{out}/regions.tsv"
        kdl("regions", out, "--regions", save_image(image, SLAB), "-o", tables[out])
    expected = f"label images (sub-01 with {images[0]}; sub-02 with {images[1]})"
    assert [expected in text for text in said(*scans, regions=tables)] == [True] * differ


@pytest.mark.slow
def test_one_region_under_two_names_is_warned_of():
    for out, name in ("a", "pons"), ("b", "lesion"):
        segment(out)
        Path("names.tsv").write_text(f"1\t{name}\n")
        kdl("regions", out, "--regions", save_image("r.nii", SLAB), "--names", "names.tsv")
    assert "region 1 is 'pons' in a, 'lesion' in b" in said("a", "b")[0]


@pytest.mark.slow
def test_a_workflow_keeps_the_records_that_the_check_needs(tmp_path):
    segment("a")
    subject = init_segmentation_wf(
        in_file=tmp_path / "in.tck", dictionary=tmp_path / "d.npz", maps=[tmp_path / "z.nii"],
        reference=tmp_path / "z.nii", profiles=True, n_nodes=3, ignore_zeros=True,
    )  # fmt: skip
    (workflow := Workflow("study", base_dir=tmp_path)).add_nodes([subject])
    made = {node.name: node.result.outputs for node in workflow.run().nodes}
    shutil.copytree(made["segment"].out_dir, "b")
    table = Path(made["profiles"].out_file)
    assert "ignore_zeros for z" in said("a", "b", profiles={"b": table})[0]
    shutil.copy(table, "alone.tsv")
    assert "b: the files that kdl profile wrote" in said("a", "b", profiles={"b": "alone.tsv"})[0]
    stage = BundleRegions(in_file=tmp_path / "a", regions=save_image(tmp_path / "r.nii", SLAB))
    assert "r.nii" in Path(Node(stage, "r", base_dir=tmp_path).run().outputs.provenance).read_text()


@pytest.fixture
def visits():
    """Two visits, in the second of which the right bundle is doubtful."""
    for out in (names := ["sub-1_ses-a", "sub-1_ses-b"]):
        segment(out, "--keep-outliers")
        kdl("regions", out, "--regions", save_image("r.nii", SLAB))
    table = read_table(path := f"{names[1]}/bundles.tsv")
    table["status"][1], table["note"][1] = "doubtful", "too few"
    write_table(path, table)
    return names


@pytest.mark.slow
def test_every_table_and_chart_has_the_status_and_the_count(visits, capsys):
    Path("p.csv").write_text("subject,arm\nsub-1,drug\n")
    assert main(["group", *visits, "-o", "group", "--participants", "p.csv", "--by", "arm"]) == 0
    assert "Doubtful bundles: 1 of the 6 present" in capsys.readouterr().err
    statuses = ["found"] * 3 + ["absent", "found", "doubtful", "found", "absent"]
    means, regions, nodes, sides = (
        read_table(f"group/group_{kind}.tsv")
        for kind in ("means", "regions", "profiles", "laterality")
    )
    assert list(means)[-5:] == ["subjectID", "sessionID", "n_streamlines", "status", "n_neighbours"]
    assert means["status"] == regions["status"] == nodes["status"][::3] == statuses
    assert means["n_streamlines"] == regions["n_streamlines"] == ["30", "20", "10", "0"] * 2
    assert sides["right_status"] == ["found"] * 3 + ["doubtful"] * 3 and all(sides["index"])
    assert set(zip(sides["left_n_streamlines"], sides["right_n_streamlines"], strict=True)) == {
        ("30", "20")
    }
    page = Path("group/group_report.html").read_text("utf-8")
    assert re.search(r'stroke="#e69f00"[^>]*><title>sub-1_ses-b \(20 streamlines, doubtful', page)
    assert page.count("median of 2, 1 doubtful") == page.count("drug (n = 1, 1 doubtful)") == 1


@pytest.mark.slow
def test_found_only_empties_a_doubtful_bundle_and_nothing_else(visits):
    kdl("group", *visits, "-o", "all")
    kdl("group", *visits, "-o", "found", "--found-only")
    by_node = Path(GroupReport(in_files=visits, found_only=True).run().outputs.out_dir)
    emptied = {
        "nodes.csv": ("z", [15, 16, 17]),
        "browser_nodes.csv": ("z", [9, 10, 11]),
        "group_profiles.tsv": ("mean", [15, 16, 17]),
        "group_means.tsv": ("mean", [5]),
        "group_laterality.tsv": ("index", [3, 4, 5]),
        "group_bundles.tsv": ("volume_mm3", []),
    }
    for name, (title, rows) in emptied.items():
        before, after = (read_table(f"{folder}/{name}") for folder in ("all", "found"))
        assert all(before[title][row] for row in rows) and read_table(by_node / name) == after
        assert after[title] == [cell * (n not in rows) for n, cell in enumerate(before[title])]
    assert read_table("found/group_means.tsv")["n_streamlines"][5] == "20"
    assert "median of 1<" in Path("found/group_report.html").read_text("utf-8")


def test_found_only_says_that_it_cannot_judge_an_earlier_format():
    shutil.copytree(RELEASED / "result_v2", "old")
    assert "old: an earlier release gave the bundles no status" in said("old", found_only=True)[0]


@pytest.mark.slow
def test_a_covariate_comes_back_as_it_was_typed_and_a_formula_stays_text():
    plain, formulas = ["+", "-", "-ve", "+/-", "+1", "-0.50"], ["=1+1", "-A1", "+cmd|'x'!A0", "@x"]
    typed = plain + formulas
    scans = [f"s{n}" for n in range(len(typed))]
    segment(scans[0])
    for scan in scans[1:]:
        shutil.copytree(scans[0], scan)
    rows = "".join(f"{scan},{cell}\n" for scan, cell in zip(scans, typed, strict=True))
    Path("p.csv").write_text(f"id,status\n{rows}")
    kdl("group", *scans, "-o", "group", "--participants", "p.csv")
    written = [row.split(",")[1] for row in Path("group/subjects.csv").read_text().split()[1:]]
    assert written == plain + [f"'{cell}" for cell in formulas]
    assert read_table("group/subjects.csv")["status"] == typed
    assert read_participants("group/subjects.csv", scans).columns["status"] == typed
    Path("earlier.csv").write_text("subjectID,status\ns0,'+\ns1,'-ve\n")
    assert read_participants("earlier.csv", scans[:2]).columns["status"] == ["+", "-ve"]
