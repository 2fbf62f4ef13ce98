"""`kdl group` on the tables of real studies, and on longitudinal ones."""

import shutil
from pathlib import Path

import pytest

from kdl_nipype.cli.kdl import main
from kdl_nipype.interfaces import GroupReport
from kdl_nipype.io.text import read_table
from kdl_nipype.options import Profiling
from kdl_nipype.stages.profile import profile
from tests.cables import save_image, segmented

SUBJECTS = ["sub-01", "sub-02", "sub-03", "sub-04"]
VISITS = [(subject, session) for subject in SUBJECTS[:2] for session in ("ses-pre", "ses-post")]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    out = segmented(tmp_path_factory.mktemp("result"))
    profile(out, [save_image(out.with_name("FA.nii"))], Profiling(n_nodes=3))
    return out


@pytest.fixture
def group(result, tmp_path, monkeypatch, capsys):
    def group(folders, table, *flags, code=0):
        for folder in folders:
            shutil.copytree(result, folder, dirs_exist_ok=True)
        assert (
            main(["group", *folders, "-o", "study", "--participants", str(table), *flags]) == code
        )
        return capsys.readouterr().err

    monkeypatch.chdir(tmp_path)
    return group


@pytest.mark.slow
def test_the_cases_keep_their_controls(group, cases):
    tables, controls = cases / "study", ["control", "patient"] * 2
    assert "column 'Patient ID'" in group(SUBJECTS, tables / "running_number.csv")
    assert read_table("study/subjects.csv")["group"] == controls
    said = group(SUBJECTS, tables / "id_and_subject.csv", "--force", code=2)
    assert "'ID' and 'Subject'" in said and "--id-column" in said
    group(SUBJECTS, tables / "id_and_subject.csv", "--force", "--id-column", "Subject")
    assert read_table("study/subjects.csv")["group"] == controls
    group(list(map("_".join, VISITS)), tables / "visits.csv", "--force")
    assert read_table("study/subjects.csv")["age"] == ["30", "31", "44", "46"]


def test_the_column_that_was_used_is_named_as_text(group):
    Path("p.csv").write_text("id,<b>id,arm\n1,2,a\n2,1,b\n")
    assert "column '<b>id'" in group(SUBJECTS[:2], "p.csv", "--id-column", "<b>id")
    assert "&lt;b&gt;id" in Path("study/group_report.html").read_text("utf-8")
    made = GroupReport(in_files=SUBJECTS[:2], participants="p.csv", id_column="<b>id").run()
    assert read_table(made.outputs.subjects)["arm"] == ["b", "a"]


@pytest.mark.parametrize("mark", "_/")
def test_two_subjects_have_two_sessions_each_in_every_table(group, mark):
    Path("p.csv").write_text("subject,arm\nsub-02,drug\nsub-01,placebo\n")
    folders = list(map(mark.join, VISITS))
    assert "warning" not in group(folders, "p.csv", "--by", "arm")
    by_node = GroupReport(in_files=folders).run().outputs.nodes
    for path in (by_node, "study/nodes.csv", *Path("study").glob("*.tsv")):
        table = read_table(path)
        assert (
            list(dict.fromkeys(zip(table["subjectID"], table["sessionID"], strict=True))) == VISITS
        )
    assert read_table("study/subjects.csv") == {
        "subjectID": SUBJECTS[:2],
        "arm": ["placebo", "drug"],
    }
    page = Path("study/group_report.html").read_text("utf-8")
    assert "2 subjects in 4 scans" in page and "drug (n = 1)" in page


def test_a_subject_may_change_its_group_between_visits(group):
    rows = "1,pre,off\n1,post,on\n2,pre,off\n2,post,off\n"
    Path("p.csv").write_text(f"subject,visit,drug\n{rows}")
    assert "sessions from 'visit'" in group(list(map("_".join, VISITS)), "p.csv", "--by", "drug")
    page = Path("study/group_report.html").read_text("utf-8")
    assert "off (n = 2)" in page and "on (n = 1)" in page
