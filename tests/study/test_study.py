"""`Study`: what `kdl group` builds, and the tables of other tools."""

import gc
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from kdl_nipype import Study, load_result, load_study
from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import InputError, KdlWarning
from tests.cables import NAMES, cable_dictionary, cables, save_image

TABLES = "nodes", "subjects", "bundles", "profiles", "means", "laterality", "regions"
SCANS = ["sub-01", "sub-02", "sub-03"]
PEOPLE = "participant_id\tarm\tage\nsub-03\t=b\t40.5\nsub-01\ta\t31\nsub-02\t=b\tn/a\n"
NODES = pd.DataFrame(
    {"subjectID": ["007", "007", "NA"], "tractID": ["=x", "=x", "a,\rb"], "nodeID": [0, 1, 0]}
).assign(fa=[0.1 + 0.2, np.nan, 0.5])


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    atlas, image = cable_dictionary(), save_image(tmp_path_factory.mktemp("maps") / "z.nii")
    return {
        name: atlas.segment(cables(seed=seed)).measure({"z": image}, n_nodes=4)
        for seed, name in enumerate(SCANS)
    }


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.tsv").write_text(PEOPLE)


def content(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def assert_same(one, other):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name))


def test_a_study_is_what_the_command_builds(results):
    folders = {name: result.save(name) for name, result in results.items()}
    assert main(["group", *SCANS, "--participants", "p.tsv", "--by", "arm", "-o", "group"]) == 0
    mixed = results | {"sub-01": "sub-01", "sub-02": load_result("sub-02")}
    for n, given in enumerate([results, folders, mixed, SCANS]):
        study = Study.from_results(given, "p.tsv", by="arm")
        assert_same(study, load_study("group"))
        assert content(study.save(f"saved{n}")) == content("group")
    assert study.nodes["tractID"].unique().tolist() == NAMES
    assert study.nodes["z"][:4].tolist() == results["sub-01"].profiles["mean"][:4].tolist()
    assert study.subjects["arm"].tolist() == ["a", "=b", "=b"] and study.regions.empty
    assert study.means["mean"][4] == results["sub-02"].means["mean"][0]


def test_participants_may_be_a_dataframe(results):
    expected, frame = Study.from_results(results, "p.tsv").save("a"), pd.read_csv("p.tsv", sep="\t")
    numbered = frame.assign(participant_id=[3, 1, 2])
    for given in frame, frame.set_index("participant_id"), numbered, frame.iloc[::-1]:
        saved = Study.from_results(results, given).save("b", force=True)
        assert (saved / "subjects.csv").read_text() == (expected / "subjects.csv").read_text()
    with pytest.warns(KdlWarning, match="participants: has no row for sub-02"):
        Study.from_results(results, frame[:2])


def test_a_study_without_profiles_or_participants_lists_its_scans():
    result = cable_dictionary().segment(cables())
    study = Study.from_results({"a_ses-1": result, "a_ses-2": result})
    assert study.nodes.empty and study.subjects.to_numpy().tolist() == [
        ["a", "ses-1"],
        ["a", "ses-2"],
    ]
    assert "1 subject, 2 scans, 4 bundles" in repr(study)
    assert_same(load_study(study.save("out")), study)
    assert not Path("out/subjects.csv").exists()


def test_it_prints_in_a_few_lines_and_shows_a_table_of_text(results):
    study = Study.from_results(results, pd.DataFrame({"id": SCANS, "<b>": ["<i>"] * 3}))
    assert repr(study) == "<Study: 3 subjects, 3 scans, 4 bundles\n  maps: z\n  variables: <b>>"
    page = study._repr_html_()
    assert "<table" in page and "&lt;i&gt;" in page and "<i>" not in page and "<b>" not in page


def test_two_dataframes_make_a_study_that_comes_back_whole():
    subjects = pd.DataFrame({"subjectID": ["007", "NA"], "=arm": ["@x", "y"], "age": [1.5, 2]})
    study = Study(NODES, subjects)
    assert study.nodes is NODES and study.subjects is subjects
    assert_same(load_study(study.save("out")), study)
    assert content("out").keys() == {"nodes.csv", "subjects.csv"}
    assert "'=x" in Path("out/nodes.csv").read_text() and b"'@x" in content("out")["subjects.csv"]
    with pytest.raises(InputError, match=r"exists already.*force=True"):
        study.save("out")


def test_an_edit_is_saved_and_no_outdated_report_beside_it(results):
    study = load_study(Study.from_results(results, "p.tsv").save("out"))
    study.subjects["site"] = ["x", "y", "x"]
    with pytest.warns(KdlWarning, match="no report.*subjects has been edited"):
        study.save("out", force=True)
    assert_same(load_study("out"), study)
    assert "site" in load_study("out").subjects and len(study.means) == 12
    assert not any("browser" in name or "report" in name for name in content("out"))


def test_a_study_never_mixes_two_runs(results):
    study = load_study(Study.from_results(results).save("out"))
    Study.from_results({"other": results["sub-01"]}).save("out", force=True)
    assert study.nodes["subjectID"].nunique() == 3
    for use in lambda: study.means, lambda: study.save("copy"):
        with pytest.raises(InputError, match=r"has been replaced.*load_study"):
            use()


@pytest.mark.slow
def test_a_pickle_outlives_the_temporary_files(results, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    study = Study.from_results(results, "p.tsv")
    expected, copy = load_study(study.save("out")), pickle.loads(pickle.dumps(study))
    assert list(tmp_path.glob("kdl-study-*"))
    del study
    gc.collect()
    assert not list(tmp_path.glob("kdl-study-*"))
    assert_same(copy, expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("subjectID,tract,nodeID,fa\na,x,0,1\n", "has no column tractID"),
        ("subjectID,tractID,nodeID,fa\na,x,0,1\na,x,0,2\n", "several rows for a, x, 0"),
        ("subjectID,tractID,nodeID,fa\na,x,0,1\na,x,1,1..2\n", "'1..2' under 'fa' is no number"),
        ("subjectID,tractID,nodeID,fa\na,x,0.5,1\n", "not all whole numbers"),
        ("subjectID,tractID,nodeID,fa\na,x,0,1\n,x,1,1\n", "a cell under subjectID is empty"),
        ("subjectID,tractID,nodeID,fa\na,x,0,1\na,x,1", "line 3 has 3 cells"),
        ("subjectID,tractID,nodeID,fa\na,x,0,0,5\n", "line 2 has 5 cells"),
        ('subjectID,tractID,nodeID,fa\na,x,0,"1\n', "never closed"),
        ("subjectID,tractID,nodeID,fa,fa\na,x,0,1,1\n", "a title of its own"),
        ("", "a title of its own"),
    ],
)
def test_a_faulty_table_is_named_with_its_fault(text, cause):
    with pytest.raises(InputError, match="not a study"):
        load_study(".")
    Path("nodes.csv").write_text(text)
    with pytest.raises(InputError, match=rf"nodes\.csv: .*{cause}"):
        load_study(".")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (",subjectID,tractID,nodeID,fa\n0,01,é,0,0.5\n1,01,é,1,NA\n", "utf-8"),
        ('"","subjectID","tractID","nodeID","fa"\n"1","01","é",0,0.5\n"2","01","é",1,NaN', "utf-8"),
        ("sep=;\r\nsubjectID;tractID;nodeID;fa\r\n01;é;0;0,5\r\n01;é;1;\r\n;;;\r\n", "utf-8-sig"),
        ("subjectID\ttractID\tnodeID\tfa\r01\té\t0\t0.5\r01\té\t1\t#N/A\r\r", "utf-16"),
        ("SUBJECTID ,TractID,nodeid,fa\n01,é,0,0.5\n01,é,1,\n", "utf-8"),
        ("subjectID, tractID, nodeID, fa\n01, é, 0, 0.5\n01, é, 1, \n", "utf-8"),
    ],
)
def test_a_table_opens_as_pandas_r_and_spreadsheets_save_it(text, encoding):
    Path("nodes.csv").write_bytes(text.encode(encoding))
    expected = pd.DataFrame(
        {"subjectID": "01", "tractID": "é", "nodeID": [0, 1], "fa": [0.5, None]}
    )
    pd.testing.assert_frame_equal(load_study(".").nodes, expected)


def test_subjects_that_have_no_row_are_named():
    with pytest.warns(KdlWarning, match="subjects: has no row for 007"):
        Study(NODES, pd.DataFrame({"subjectID": [7, "NA"]}))


@pytest.mark.parametrize(
    ("name", "words"),
    [("als", "48 subjects, 48 scans, 20 bundles"), ("ms", "142 subjects, 382 scans, 2 bundles")],
)
def test_the_published_studies_open(data, name, words):
    folder = shutil.copytree(data / "studies" / name, name, copy_function=shutil.copyfile)
    study = load_study(folder)
    assert words in repr(study)
    for table in "nodes", "subjects":
        theirs = pd.read_csv(f"{folder}/{table}.csv", dtype={"subjectID": str, "sessionID": str})
        theirs = theirs.drop(columns="Unnamed: 0", errors="ignore")
        pd.testing.assert_frame_equal(getattr(study, table), theirs)
