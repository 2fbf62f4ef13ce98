import pytest

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.study.participants import read_participants

SUBJECTS = ["sub-01", "sub-02"]


@pytest.fixture
def read(tmp_path):
    def read(text, subjects=SUBJECTS, encoding="utf-8"):
        (tmp_path / "people.csv").write_bytes(text.encode(encoding))
        return read_participants(tmp_path / "people.csv", subjects)

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "participant_id\tage\tsex\nsub-01\t31.5\tF\nsub-02\t2\tn/a\nsub-03\t1\tM\n",
        "Our study;;\r\n;;\r\nSubject ID;age;sex\r\n2;2;\r\n1;31,5;F\r\n",
        "age,code,sex,\n2,sub-02,NA,\n 31.5 ,sub-01,F,\n",
    ],
)
def test_each_subject_finds_its_row_as_spreadsheets_save_it(read, text, encoding):
    expected = {"subjectID": SUBJECTS, "age": ["31.5", "2"], "sex": ["F", ""]}
    assert read(text, encoding=encoding).table() == expected


def test_a_subject_without_a_row_keeps_empty_cells(read):
    with pytest.warns(KdlWarning, match="no row for sub-01"):
        assert read("id,z\nsub-02,-1.5\n").table()["z"] == ["", "-1.5"]


def test_a_bids_label_finds_the_name_that_it_was_made_from(read):
    assert read("id,age\nPT_007,30\nPT_008,31\n", ["sub-PT008"]).table()["age"] == ["31"]


def test_a_spelling_that_fits_two_subjects_fits_neither(read):
    with pytest.warns(KdlWarning, match="no row for 01"):
        assert read("id,age\n1,30\n", ["01", "1"]).table()["age"] == ["", "30"]


def test_a_comma_that_may_mark_thousands_is_not_guessed(read):
    with pytest.warns(KdlWarning, match="decimals or thousands"):
        assert read("id;ml\n1;1,250\n2;1,300\n").columns["ml"] == ["1,250", "1,300"]


@pytest.mark.parametrize("cell", ["(1.5)", "1.5-", "1 200,5", "1.200,5"])
def test_a_formatted_number_stays_text_with_a_warning(read, cell):
    with pytest.warns(KdlWarning, match="no plain number"):
        assert read(f"id;z\n1;{cell}\n2;3\n").columns["z"] == [cell, "3"]


def test_two_spellings_of_a_group_are_not_split_in_silence(read):
    with pytest.warns(KdlWarning, match="'drug' and 'Drug.' under 'arm' are drawn as two"):
        assert len(read("id,arm\n1,drug\n2,Drug.\n").groups("arm")) == 2


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "lists nobody"),
        ("id,age\nsub-01,30\nsub-01,31\nsub-02,5\n", "2 rows for sub-01"),
        ("sub-01,30\nsub-02,31\n", "no titles"),
        ("name,age\nAda,1\nBo,2\n", "no column names the subjects"),
        ("id,age\nsub-01,30,5\nsub-02,31\n", "3 cells under 2 titles"),
        ("id,age,age\nsub-01,1,2\nsub-02,3,4\n", "'age' is taken"),
    ],
)
def test_an_unclear_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"people.csv: .*{message}"):
        read(text)


def test_groups_are_the_values_of_one_column(read):
    subjects = [f"s{n}" for n in range(9)]
    rows = "".join(f"s{n},{'ab'[n % 2] * (n < 3)},{n}\n" for n in range(9))
    people = read("id,Arm,age\n" + rows, subjects)
    assert people.groups("arm") == {"a": ["s0", "s2"], "b": ["s1"]}
    with pytest.raises(InputError, match="9 different values"):
        people.groups("age")
    with pytest.raises(InputError, match="choose from Arm, age"):
        people.groups("sex")
