import csv
import json
import warnings
from collections import Counter

import numpy as np
import pytest

from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.interfaces import GroupReport
from kdl_nipype.io.text import read_table
from kdl_nipype.options import Profiling
from kdl_nipype.results.measures import numbers
from kdl_nipype.runtime.progress import _Bar
from kdl_nipype.stages.group import group_summary
from kdl_nipype.stages.profile import profile
from kdl_nipype.stages.regions import bundle_regions
from kdl_nipype.study.visits import named_after_folders
from tests.cables import NAMES, cable_dictionary, cables, height_image, save_image, segmented


@pytest.fixture
def pair(tmp_path):
    return {
        "=a": segmented(tmp_path / "a"),
        "b": segmented(tmp_path / "b", cables((10, 10, 10, 10))),
    }


@pytest.mark.slow
def test_the_bundles_of_all_subjects_make_one_table(pair, tmp_path):
    made = group_summary(pair, tmp_path / "group")
    table = read_table(made["bundles"])
    assert made.keys() == {"bundles", "laterality", "report"}
    own = list(read_table(pair["b"] / "bundles.tsv"))
    assert list(table) == ["subject", *own[:10], "share", *own[10:]] and own[10] == "status"
    assert table["status"] == ["found"] * 3 + ["absent"] + ["found"] * 4
    assert table["subject"] == ["=a"] * 4 + ["b"] * 4 and table["name"] == NAMES * 2
    assert numbers(table["share"]) == pytest.approx([1 / 2, 1 / 3, 1 / 6, 0] + [1 / 4] * 4)
    assert b"none is flagged" in made["report"].read_bytes()
    with pytest.raises(InputError, match="exists already"):
        group_summary(pair, tmp_path / "group")


@pytest.mark.slow
def test_profiles_come_from_the_result_or_from_a_given_table(pair, tmp_path):
    images = [save_image(tmp_path / "z.nii")]
    own = profile(pair["=a"], images, Profiling(n_nodes=3))
    given = profile(pair["b"], images, Profiling(n_nodes=3), out_file=tmp_path / "b.tsv")
    table = read_table(group_summary(pair, tmp_path / "group", profiles={"b": given})["profiles"])
    assert table["subject"] == ["=a"] * 12 + ["b"] * 12
    assert table["mean"] == read_table(own)["mean"] + read_table(given)["mean"]
    profile(pair["b"], images, Profiling(n_nodes=4))
    with pytest.raises(InputError, match="one n_nodes"):
        group_summary(pair, tmp_path / "other")
    assert not (tmp_path / "other").exists()


@pytest.mark.slow
def test_subjects_of_different_dictionaries_are_refused(pair, tmp_path):
    stranger = segmented(tmp_path / "c", dictionary=cable_dictionary(shift=0.5))
    with pytest.raises(InputError, match="one dictionary"):
        group_summary(pair | {"c": stranger}, tmp_path / "group")
    with pytest.raises(InputError, match="no result"):
        group_summary({}, tmp_path / "group")


def profiled(pair, folder, *names):
    for out in pair.values():
        maps = [save_image(folder / f"{name}.nii") for name in names]
        profile(out, maps, Profiling(n_nodes=3))
    return pair


@pytest.mark.slow
def test_nodes_csv_has_a_column_per_map_and_empty_cells_for_an_absent_bundle(pair, tmp_path):
    made = group_summary(profiled(pair, tmp_path, "FA", "a,b"), tmp_path / "group")
    assert made["nodes"].read_text().startswith('subjectID,tractID,nodeID,FA,"a,b"\n')
    table = read_table(made["nodes"])
    assert table["subjectID"] == ["=a"] * 12 + ["b"] * 12
    assert table["tractID"][::3] == NAMES * 2 and table["nodeID"] == list("012") * 8
    assert table["FA"][9:12] == [""] * 3
    assert sorted(numbers(table["FA"][21:])) == pytest.approx([0, 30, 60], abs=1e-3)


@pytest.mark.slow
def test_sessions_get_a_column_and_their_subject_one_row(pair, tmp_path):
    (people := tmp_path / "participants.tsv").write_text("participant_id\tage\nsub-01\t31\n")
    ids = {"=a": ("sub-01", "ses-1"), "b": ("sub-01", "ses-2")}
    profiled(pair, tmp_path, "FA")
    made = group_summary(pair, tmp_path / "group", ids=ids, participants=people)
    table = read_table(made["nodes"])
    assert list(table)[:2] == ["subjectID", "sessionID"] and set(table["subjectID"]) == {"sub-01"}
    assert table["sessionID"][::12] == ["ses-1", "ses-2"]
    assert made["subjects"].read_text() == "subjectID,age\nsub-01,31\n"
    with pytest.raises(InputError, match="same subjectID and sessionID"):
        group_summary(pair, tmp_path / "other", ids=dict.fromkeys(pair, ("sub-01", None)))


@pytest.mark.slow
def test_a_map_that_cannot_share_the_rows_is_left_out_with_a_warning(pair, tmp_path):
    for out in profiled(pair, tmp_path, "FA", "nodeID").values():
        profile(out, [tmp_path / "FA.nii"], Profiling(n_nodes=5), map_names=["MD"])
    with pytest.warns(KdlWarning, match="nodes.csv leaves out '(nodeID|MD)'") as caught:
        made = group_summary(pair, tmp_path / "group")
    assert len(caught) == 2 and list(read_table(made["nodes"]))[2:] == ["nodeID", "FA"]


def test_a_bundle_whose_end_nobody_reaches_keeps_empty_cells_and_is_named(tmp_path):
    lines = [np.minimum(line, [99, 99, 40 if line[0, 0] > 30 else 99]) for line in cables()]
    with warnings.catch_warnings(action="ignore"):
        cut = profiled({"a": segmented(tmp_path, lines)}, tmp_path, "FA")
    with pytest.warns(KdlWarning, match=r"no subject reaches an end of \.\./x, and AFQ-Insight"):
        table = read_table(group_summary(cut, tmp_path / "group")["nodes"])
    assert numbers(table["FA"][3:6]) == pytest.approx([np.nan, 30, 0], abs=0.1, nan_ok=True)


@pytest.mark.slow
def test_the_participants_are_never_overwritten_and_by_needs_them(pair, tmp_path):
    (people := tmp_path / "subjects.csv").write_text("id,sex\nb,F\n")
    with pytest.raises(InputError, match="would be overwritten"):
        group_summary(pair, tmp_path, participants=people, force=True)
    with pytest.raises(InputError, match="participants"):
        group_summary(pair, tmp_path, by="sex")
    group_summary(pair, tmp_path, force=True)
    assert people.read_text() == "id,sex\nb,F\n"


@pytest.mark.slow
def test_subjects_are_named_after_their_folders(pair, monkeypatch):
    monkeypatch.chdir(pair["b"].parent)
    assert list(named_after_folders([".", "../a/"])) == ["b", "a"]
    with pytest.raises(InputError, match="both subjects would be called 'out'"):
        named_after_folders(pair.values())


@pytest.mark.slow
def test_the_interface_names_subjects_after_their_folders(pair, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, out in zip(("s1", "s2"), profiled(pair, tmp_path, "FA").values(), strict=True):
        out.rename(name)
    (tmp_path / "p.csv").write_text("id;arm\ns2;drug\ns1;placebo\n")
    made = GroupReport(in_files=["s1", "s2"], participants="p.csv", by="arm").run().outputs
    assert read_table(made.subjects) == {"subjectID": ["s1", "s2"], "arm": ["placebo", "drug"]}
    assert read_table(made.nodes)["subjectID"][::12] == ["s1", "s2"]


@pytest.mark.slow
def test_the_command_writes_the_tables_and_draws_the_groups(pair, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["group", *map(str, pair.values()), "-o", "group"]) == 2
    assert "has the same name as" in capsys.readouterr().err
    for name, out in zip(("s1", "s2"), profiled(pair, tmp_path, "FA").values(), strict=True):
        out.rename(name)
    (tmp_path / "p.csv").write_text("id,arm\ns2,<drug>\ns1,placebo\n")
    assert (
        main(["group", "s1", "s2/", "-o", "group", "--participants", "p.csv", "--by", "arm"]) == 0
    )
    assert "nodes.csv" in capsys.readouterr().out
    assert "&lt;drug&gt; (n = 1)" in (tmp_path / "group/group_report.html").read_text("utf-8")


@pytest.mark.slow
def test_means_laterality_and_regions_are_gathered(pair, tmp_path):
    image = save_image(tmp_path / "z.nii")
    mask = save_image(tmp_path / "mask.nii", (height_image()[0] == 28).astype(np.uint8))
    for result in pair.values():
        profile(result, [image], Profiling(n_nodes=2))
    bundle_regions(pair["=a"], mask)
    with pytest.warns(KdlWarning, match="b: without a table of regions"):
        group_summary(pair, tmp_path / "partial")
    apart = bundle_regions(pair["b"], mask, out_file=tmp_path / "regions.tsv")
    made = group_summary(pair, tmp_path / "group", regions={"b": apart})
    for kind in ("means", "laterality", "regions"):
        own = [read_table(pair["=a"] / f"{kind}.tsv")]
        own.append(read_table(apart if kind == "regions" else pair["b"] / f"{kind}.tsv"))
        table = read_table(made[kind])
        assert table.pop("subject")[:: len(table[list(table)[1]]) - 1] == ["=a", "b"]
        assert table.items() >= {title: own[0][title] + own[1][title] for title in own[0]}.items()


@pytest.mark.slow
def test_afq_browser_gets_a_subject_for_each_scan_and_the_tracts_in_one_order(tmp_path):
    image, people = save_image(tmp_path / "z.nii"), tmp_path / "people.csv"
    people.write_text("subject,group\nsub-1,patient\n")
    results = {}
    for name, sizes in {"sub-1_ses-a": (0, 0, 9, 9), "sub-1_ses-b": (0, 9, 9, 9)}.items():
        results[name] = segmented(tmp_path / name, cables(sizes))
        profile(results[name], [image], Profiling(n_nodes=3))
    made = group_summary(results, tmp_path / "group", participants=people)
    with made["browser_nodes"].open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["subjectID", "tractID", "nodeID", "z"] and len(rows) == 24
    listed = list(dict.fromkeys(row["tractID"] for row in rows))
    assert list(dict.fromkeys(row["tractID"] for row in rows if row["z"])) == listed[:3]
    centrelines = json.loads(made["streamlines"].read_text())
    assert centrelines.keys() == set(listed)
    assert np.allclose(
        centrelines[NAMES[1]]["coreFiber"], [[40, 0, z] for z in (60, 30, 0)], atol=1
    )
    scans = read_table(made["browser_subjects"])
    assert scans["subjectID"] == list(results) and scans["group_"] == ["patient"] * 2


@pytest.mark.slow
def test_every_long_step_has_a_progress_bar(pair, tmp_path, monkeypatch):
    for result in pair.values():
        profile(result, [save_image(tmp_path / "z.nii")], Profiling(n_nodes=3))
    counted = Counter()
    monkeypatch.setattr(_Bar, "__init__", lambda bar, desc, **_: setattr(bar, "desc", desc))
    monkeypatch.setattr(_Bar, "update", lambda bar: counted.update([bar.desc]))
    group_summary(pair, tmp_path / "group")
    by_bundle = {"Writing browser_nodes.csv": 4, "Drawing": 4}
    assert counted == {"Gathering": 2, "Writing nodes.csv": 2, **by_bundle}
