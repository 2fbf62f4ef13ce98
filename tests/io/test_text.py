import csv
import random

import numpy as np
import pytest

from kdl_nipype.errors import InputError
from kdl_nipype.io import text

ALPHABET = ["a", "A", "é", "1", "=", "-", "@", "'", '"', "\t", "\n", "\r", ",", ";", " ", ".", "/"]


@pytest.fixture
def file(tmp_path):
    def file(content, encoding="utf-8"):
        (tmp_path / "a.txt").write_bytes(content.encode(encoding))
        return tmp_path / "a.txt"

    return file


def random_words(rng, n):
    return ["".join(rng.choices(ALPHABET, k=rng.randrange(4))) for _ in range(n)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends_give_the_same_text(encoding, end, file):
    assert text.read_text(file(f"arqué{end}b{end}", encoding)) == "arqué\nb\n"


def test_what_cannot_be_decoded_is_named(file, tmp_path):
    with pytest.raises(InputError, match=r"line 2 .* code page; save the file as UTF-8"):
        text.read_text(file("a\narqué\n", "cp1252"))
    with pytest.raises(InputError, match="not a text file"):
        text.read_text(file("PK\3\4\0\0\0\0"))
    with pytest.raises(InputError, match="No such file"):
        text.read_text(tmp_path / "absent.txt")


def test_json_is_decoded_and_its_faults_are_placed(file):
    assert text.read_json(file('{"é": [1]}', "utf-16")) == {"é": [1]}
    with pytest.raises(InputError, match="line 2"):
        text.read_json(file('{"a": 1,\n}'))


@pytest.mark.parametrize(
    "content",
    ['1,"a, b"\n2, c\n', "1;a, b\n;\n\n2;c", "1\ta, b\n2\t c \n", 'sep=|\n1|a, b\n"2"|"c"\n'],
)
def test_rows_are_the_same_with_any_delimiter(content, file):
    assert text.read_rows(file(content)) == [["1", "a, b"], ["2", "c"]]


def test_an_unclosed_quote_swallows_no_rows(file):
    with pytest.raises(InputError, match="never closed"):
        text.read_rows(file('1,"a\n2,b\n'))


@pytest.mark.parametrize(
    "content",
    [
        "# a, b; c\n1.5  -2\n\n3e2\t4 # d\n",
        "1.5, -2\n,\n300,4,\n",
        "1,5;-2\n;\n300;4\n",
        "1,5\t-2\n300\t4\n",
        '"1,5",-2\n"300","4"\n',
        "sep=;\n1.5;\N{MINUS SIGN}2\n300;4\n",
    ],
)
def test_numbers_are_the_same_however_they_are_saved(content, file):
    assert text.read_numbers(file(content)).tolist() == [[1.5, -2], [300, 4]]


@pytest.mark.parametrize("shape", [(1, 100_000), (100_000, 1)])
def test_a_long_row_or_column_of_weights_is_exact(shape, tmp_path):
    weights = np.random.default_rng(0).random(shape)
    np.savetxt(tmp_path / "a.txt", weights, header="command_history: tcksift2 a.tck, b")
    np.testing.assert_array_equal(text.read_numbers(tmp_path / "a.txt"), weights)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# only this\n", "no numbers"),
        ("1 2\n\n3\n", "line 3 has 1 numbers"),
        ("1 2\n3 x\n", "line 2 has 'x'"),
        ("1\n#DIV/0!\n3\n", "line 2 has '#DIV/0!'"),
        ("0,5\n0,25\n", "decimal marks or"),
        ("1.234,5;2\n", "commas and points"),
        ("1.5,,2\n", "line 1 has an empty cell"),
    ],
)
def test_unclear_numbers_are_refused_with_the_cause(content, message, file):
    with pytest.raises(InputError, match=message):
        text.read_numbers(file(content))


@pytest.mark.parametrize(
    "content",
    [
        "0,AF L\n3,=x\n",
        "id;bundle\n0;AF L;12\n3,0;=x;5\n",
        "My bundles\nName\tn\tLabel\nAF L\t12\t0\n'=x\t5\t3\n",
        "# comment\n0 AF L\n3  =x\n",
        ",0E+00,AF L\n,3,=x\n",
    ],
)
def test_names_are_read_with_or_without_a_header(content, file):
    assert text.read_names(file(content)) == {0: "AF L", 3: "=x"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,a\n0,b\n", "twice"),
        ("0,a\n1,a\n", "two labels"),
        ("0,a\n1,\n", "no name"),
        ("#N/A,a\n1,b\n", "whole number"),
        ("0.5,a\n", "whole number"),
        ("label,name\n", "no names"),
    ],
)
def test_unusable_names_are_refused(content, message, file):
    with pytest.raises(InputError, match=message):
        text.read_names(file(content))


def test_a_table_has_empty_cells_plain_numbers_and_no_formulas(tmp_path):
    columns = {"name": ["=1+1", "a\tb\n", None], "x": np.float32([-0.1, np.nan, 2])}
    text.write_table(tmp_path / "a.tsv", columns)
    with (tmp_path / "a.tsv").open(newline="") as file:
        rows = list(csv.reader(file, delimiter="\t"))
    assert rows == [["name", "x"], ["'=1+1", "-0.1"], ["a\tb\n", ""], ["", "2.0"]]


def test_any_table_is_read_back_exactly(tmp_path):
    rng = random.Random(0)
    for _ in range(500):
        n_rows = rng.randrange(4)
        columns = {t: random_words(rng, n_rows) for t in random_words(rng, rng.randint(1, 3))}
        text.write_table(tmp_path / "a.tsv", columns)
        assert text.read_table(tmp_path / "a.tsv") == columns


def test_ordinary_file_names_are_kept_even_against_a_cleaned_twin():
    names = ["a/b", "a_b", "AF_L", "af_l", "af_l_2", "arqué v1.2", "NUL"]
    expected = ["a_b_2", "a_b", "AF_L", "af_l_3", "af_l_2", "arqué v1.2", "_NUL"]
    assert text.safe_file_names(names) == expected


def test_any_names_give_distinct_files_inside_the_folder(tmp_path):
    names = [*random_words(random.Random(0), 300), "..", "../x", "C:\\x", "é" * 300]
    stems = text.safe_file_names(names)
    for stem in stems:
        (tmp_path / f"{stem}.trk").touch()
    assert len({stem.casefold() for stem in stems}) == len(list(tmp_path.iterdir())) == len(names)


def test_a_table_saved_again_by_a_spreadsheet_is_read(file):
    path = file("label;name\r\n  \r\n0;a,b\r\n", "utf-8-sig")
    assert text.read_table(path) == {"label": ["0"], "name": ["a,b"]}
