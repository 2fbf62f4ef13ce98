"""Which row of a table is whose."""

import numpy as np
import pytest

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.study.participants import read_participants, read_study
from kdl_nipype.study.visits import Visit, named_after_folders

SUBJECTS = ["sub-01", "sub-02", "sub-03", "sub-04"]
VISITS = [
    Visit(subject, session) for subject in SUBJECTS[:2] for session in ("ses-pre", "ses-post")
]
COUNT, PADDED = "1 2 3 4", "01 02 03 04"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def save(tmp_path):
    def save(columns, name="people.csv"):
        cells = ([title, *text.split(" ")] for title, text in columns.items())
        rows = zip(*cells, strict=True)
        (tmp_path / name).write_text("".join(",".join(row) + "\n" for row in rows))
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("title", "cells", "others"),
    [
        ("Patient ID", "02 04 01 03", {"No": COUNT}),
        ("Patient-Nr.", "2 4 1 3", {"#": COUNT}),
        ("Code", "2 4 1 3", {"Nr": PADDED}),
        ("Kennung", "02 04 01 03", {"Lfd": COUNT}),
        ("Kennung", "02 04 01 03", {"": "0 1 2 3"}),
        ("folder", "sub-02 sub-04 sub-01 sub-03", {"ID": COUNT, "Subject": COUNT}),
        ("participant_id", "sub-02 sub-04 sub-01 sub-03", {"twin": " ".join(SUBJECTS)}),
        ("ID", "2 4 1 3", {"Age": COUNT, "family_id": "1 1 2 2", "note": "sub-03   "}),
        ("subject", "2 4 1 3", {"ID": "75 3 90 41"}),
        ("subject", "2 4 1 3", {"patient": "1 0 1 0", "ID": "2 4 1 3"}),
    ],
)
def test_the_column_with_the_evidence_names_the_subjects(save, title, cells, others):
    path = save({**others, title: cells, "group": "patient patient control control"})
    people = read_participants(path, SUBJECTS)
    assert people.groups("group")["control"] == ["sub-01", "sub-03"]
    assert people.id_column in (title, "ID") and people.id_column not in people.columns


@pytest.mark.parametrize(
    "columns",
    [
        {"ID": COUNT, "Subject": "02 04 01 03"},
        {"ID": PADDED, "Subject": "2 4 1 3"},
        {"Participant": COUNT, "ID": "02 04 01 03"},
        {"ID": COUNT, "Kennung": "2 4 1 3"},
        {"No": COUNT, "Kennung": "2 4 1 3"},
        {"No": PADDED, "Kennung": "2 4 1 9"},
        {"twin": " ".join(SUBJECTS), "Subject": "2 1 4 3"},
        {"old": " ".join(SUBJECTS), "new": " ".join(SUBJECTS[::-1])},
    ],
)
def test_two_columns_that_fit_and_disagree_are_left_to_the_user(save, columns):
    first, second = columns
    path = save(columns | {"group": "a b c d"})
    with pytest.raises(InputError, match=f"'{first}' and '{second}' both fit.*id_column"):
        read_participants(path, SUBJECTS)
    assert read_participants(path, SUBJECTS, first.upper()).columns["group"] == list("abcd")


@pytest.mark.parametrize("seed", range(20))
def test_a_running_number_is_never_taken_in_silence(save, seed):
    random = np.random.default_rng(seed)
    order = random.permutation(np.arange(1, 9))
    spelling = random.choice(["{}", "{:02}", "sub-{:02}"])
    columns = {
        random.choice(["No", "ID", "index", "record_id"]): " ".join(map(str, range(1, 9))),
        random.choice(["Subject", "Case", "MRT", "pid"]): " ".join(map(spelling.format, order)),
        "truth": " ".join(map(str, order)),
    }
    try:
        people = read_participants(save(columns), [f"sub-{n:02}" for n in range(1, 9)])
    except InputError as error:
        assert "id_column" in str(error)
    else:
        assert people.columns["truth"] == list("12345678")


@pytest.mark.parametrize("first", ["No", "ID"])
def test_a_running_number_that_is_all_that_fits_is_taken_with_a_warning(save, first):
    path = save({first: COUNT, "Patient ID": "P2 P4 P1 P3"})
    with pytest.warns(KdlWarning, match=f"'{first}', which may only count the rows"):
        read_participants(path, SUBJECTS)
    assert read_participants(path, SUBJECTS, first).id_column == first


@pytest.mark.parametrize(("name", "message"), [("x", "choose from id, age"), ("age", "names none")])
def test_a_wrong_id_column_is_refused(save, name, message):
    with pytest.raises(InputError, match=message):
        read_participants(save({"id": COUNT, "age": "30 31 32 33"}), SUBJECTS, name)


@pytest.mark.parametrize(
    "columns",
    [
        {
            "participant_id": "sub-02 sub-01 sub-02 sub-01",
            "session_id": "ses-pre ses-post ses-post ses-pre",
        },
        {"No": COUNT, "Patient ID": "2 1 2 1", "Zeitpunkt": "Pre Post Post Pre"},
        {"No": COUNT, "Kennung": "02 01 02 01", "Visit": "pre post post pre"},
        {"scan": "sub-02_ses-pre sub-01_ses-post sub-02_ses-post sub-01_ses-pre"},
    ],
)
def test_each_visit_finds_its_own_row(save, columns):
    people = read_participants(save(columns | {"age": "44 31 46 30"}), VISITS)
    table = people.table()
    assert table["age"] == ["30", "31", "44", "46"] and list(table)[:2] == [
        "subjectID",
        "sessionID",
    ]
    assert table["sessionID"] == ["ses-pre", "ses-post"] * 2
    assert people.groups("session_id")["ses-pre"] == ["sub-01_ses-pre", "sub-02_ses-pre"]


def test_numbered_sessions_need_a_title_and_their_runs_share_a_row(save):
    visits = [Visit("sub-01", name) for name in ("ses-01_run-1", "ses-01_run-2", "ses-02")]
    columns = {"subject": "1 1", "dose": "1 2"}
    people = read_participants(save(columns | {"Time point": "2 1"}), visits)
    assert people.columns == {"dose": ["2", "2", "1"]}
    with pytest.raises(InputError, match=r"2 rows for sub-01.*session_id"):
        read_participants(save(columns), visits)
    with pytest.raises(InputError, match="'visit' and 'session' both fit the sessions"):
        read_participants(save(columns | {"visit": "1 2", "session": "2 1"}), visits)


def test_a_subjects_row_holds_for_its_sessions_but_another_visits_row_does_not(save):
    people = read_participants(save({"id": "1 2", "menopause": "pre post"}), VISITS)
    assert people.table() == {"subjectID": SUBJECTS[:2], "menopause": ["pre", "post"]}
    with pytest.warns(KdlWarning, match="no row for sub-01_ses-post, sub-02_ses-post"):
        people = read_participants(
            save({"id": "1 2", "session_id": "pre pre", "age": "3 4"}), VISITS
        )
    assert people.columns == {"age": ["3", "", "4", ""]}
    with pytest.warns(KdlWarning, match="no row for sub-01_ses-post"):
        path = save({"id": "1", "session_id": "ses-pre", "age": "3"})
        assert read_participants(path, VISITS[1:2]).columns == {"age": [""]}


def test_tables_of_sessions_join_the_participants(save):
    people = save({"participant_id": "sub-01 sub-02", "sex": "F M", "age": "29 44"})
    own = save({"session_id": "ses-post ses-pre", "age": "31 30", "dose": "5 n/a"}, "own.csv")
    with pytest.warns(KdlWarning, match="'age' too; the session's was taken"):
        joined = read_study(VISITS, people, None, dict.fromkeys(VISITS[:2], own))
    ages = ["30", "31", "44", "44"]
    assert joined.columns == {"sex": list("FFMM"), "age": ages, "dose": ["", "5", "", ""]}
    whole = {"participant_id": "2 2 1 1", "session_id": "pre post pre post", "dose": COUNT}
    alone = read_study(VISITS, None, None, dict.fromkeys(VISITS, save(whole)))
    assert alone.columns == {"dose": list("3412")}


@pytest.mark.parametrize(
    "pattern", ["r/{}_{}", "r/{}/{}/", "r/{}/{}/dwi/kdl", "r/{1}/{0}", "{0}/{0}_{1}", "{}_{}/out"]
)
def test_a_visit_is_read_from_the_results_folder(pattern):
    names = named_after_folders(pattern.format(*visit) for visit in VISITS)
    assert list(map(Visit.named, names)) == VISITS


def test_a_name_without_a_session_stays_whole():
    names = named_after_folders(["ses-a/sub-01_run-1", "ses-a/nurses-3", "sub-01/mine"])
    assert list(map(Visit.named, names)) == list(map(Visit, ["sub-01_run-1", "nurses-3", "mine"]))
