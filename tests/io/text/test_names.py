import pytest

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io import text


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
        ("0,a\n1,\n", "no name"),
        ("#N/A,a\n1,b\n", "whole number"),
        ("0.5,a\n", "whole number"),
        ("label,name\n", "no names"),
    ],
)
def test_unusable_names_are_refused(content, message, file):
    with pytest.raises(InputError, match=message):
        text.read_names(file(content))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        "index\tcolor\tname\n0\t#e63c3c\tAF_L\n2\t#3ca05a\tArea 17 18\n",
        "color\tindex\tname\n#e63c3c\t0\tAF_L\n#3ca05a\t2\tArea 17 18\n",
        "id,abbreviation,name\n0,AF,AF_L\n2,A,Area 17 18\n",
        "ROI ID;Short name;Full_Name\n0;AF;AF_L\n2;A;Area 17 18\n",
        "Nr,Abbr.,Bahn\n0,AF,AF_L\n2,A,Area 17 18\n",
        "index,hemisphere,label\n0,L,AF_L\n2,R,Area 17 18\n",
        ",index,name\n7,0,AF_L\n8,2,Area 17 18\n",
        "Bundle names, left side\nid,short,name\n0,AF,AF_L\n2,A,Area 17 18\n",
        "# id,short,name\n0,AF,AF_L\n2,A,Area 17 18\n",
        "0,#e63c3c,AF_L\n2,#3ca05a,Area 17 18\n",
        "0,230,60,60,AF_L\n2,60,160,90,Area 17 18\n",
        "AF_L,0\nArea 17 18,2\n",
        "0 AF_L\n2 Area 17 18\n",
        '0 "AF_L"\n2 "Area 17 18"\n',
        '# it, "a\n#No. Label Name: R G B A\n\n0  AF_L  230 60 60 0\n2  Area 17 18  60 160 90 0\n',
        "0\tAF_L   230 60 60 0\n2\tArea 17 18   60 160 90 0\n",
        "0\tAF_L\t\t230 60 60 0\n2\tArea 17 18\t60 160 90 0\n",
        "0 AF_L 230 60 60\n2 Area 17 18 60 160 90\n",
        "0 AF_L #e63c3c\n2 Area 17 18 #3ca05a\n",
        "0 0.9 0.2 0.2 AF_L\n2 0.2 0.6 0.4 Area 17 18\n",
        '# IDX -R- LABEL\n 0 230 60 60 1 1 1 "AF_L"\n 2 60 160 90 0.5 1 1 "Area 17 18"\n',
        "0 AF_L 230 60 60 0  # left\n2 Area\xa017 18 60 160 90 0\n",
        "id short name size\n0 AF AF_L 5\n2 A Area 17 18 9\n",
    ],
)
def test_no_other_column_ends_up_in_a_name(content, file):
    assert text.read_names(file(content)) == {0: "AF_L", 2: "Area 17 18"}


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("2 Area 17 18\n", ["Area 17 18"]),
        ("0 CC 1\n1 CC 2\n2 CC 3\n", ["CC 1", "CC 2", "CC 3"]),
        ("0 SLF 1\n1 CC 2\n2 Area 17 18\n", ["SLF 1", "CC 2", "Area 17 18"]),
        ("0 Area 17 18 19\n1 body\n", ["Area 17 18 19", "body"]),
        ("0 Fornix, left\n1 Fornix, right\n", ["Fornix, left", "Fornix, right"]),
        ("0,17\n1,18\n", ["17", "18"]),
        ("0 Left AF 1 2 3 0\n1 Left CST 1 2 3 0\n", ["Left AF", "Left CST"]),
        ("0 AF   arcuate 1 2 3 255\n1 CST  spinal 1 2 3 255\n", ["arcuate", "spinal"]),
    ],
)
def test_a_name_keeps_its_own_spaces_and_numbers(content, names, file):
    assert list(text.read_names(file(content)).values()) == names


@pytest.mark.parametrize(
    "content",
    [
        "0 AF arcuate 1 2 3 255\n1 CST spinal 1 2 3 255\n",
        "0 arcuate 2001\n1 minor 2002\n2 body 2101\n",
        "0 arcuate 1 2 3 0\n1 minor 1 2 3 0\n2 body\n",
        "2 Area 17 18 19\n",
        "0,230,60,60\n1,60,160,90\n",
        "0 230 60 60\n1 60 160 90\n",
        "index\tcolor\n0\t#e63c3c\n1\t#3ca05a\n",
    ],
)
def test_a_table_that_reads_two_ways_is_refused_with_the_columns_wanted(content, file):
    with pytest.raises(InputError, match=r"a\.txt: .* headed label and name"):
        text.read_names(file(content))


def test_of_two_untitled_columns_of_text_the_first_is_taken_with_a_warning(file):
    with pytest.warns(KdlWarning, match="column 2"):
        assert text.read_names(file("0,AF,to check\n")) == {0: "AF"}


def test_the_tables_of_other_tools_give_the_same_names(data):
    tables = sorted((data.parent / "cases/atlases/names").glob("*"))
    if not tables:
        pytest.skip("../shared/cases is absent")
    names = dict(enumerate(["arcuate_L", "minor", "body", "major", "corticospinal_L"]))
    assert [text.read_names(path) for path in tables] == [names] * len(tables)
