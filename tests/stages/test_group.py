import pytest

from kdl_nipype.errors import InputError
from kdl_nipype.io.profiles import numbers
from kdl_nipype.io.text import read_table
from kdl_nipype.options import Profiling
from kdl_nipype.stages.group import group_summary
from kdl_nipype.stages.profile import profile
from tests.cables import NAMES, cable_dictionary, cables, save_image, segmented


@pytest.fixture
def pair(tmp_path):
    return {
        "=a": segmented(tmp_path / "a"),
        "b": segmented(tmp_path / "b", cables((10, 10, 10, 10))),
    }


def test_the_bundles_of_all_subjects_make_one_table(pair, tmp_path):
    made = group_summary(pair, tmp_path / "group")
    table = read_table(made["bundles"])
    assert made.keys() == {"bundles", "report"}
    assert list(table) == ["subject", *read_table(pair["b"] / "bundles.tsv"), "share"]
    assert table["subject"] == ["=a"] * 4 + ["b"] * 4 and table["name"] == NAMES * 2
    assert numbers(table["share"]) == pytest.approx([1 / 2, 1 / 3, 1 / 6, 0] + [1 / 4] * 4)
    assert b"none is flagged" in made["report"].read_bytes()
    with pytest.raises(InputError, match="exists already"):
        group_summary(pair, tmp_path / "group")


def test_profiles_come_from_the_result_or_from_a_given_table(pair, tmp_path):
    images = [save_image(tmp_path / "z.nii")]
    own = profile(pair["=a"], images, Profiling(n_nodes=3))
    given = profile(pair["b"], images, Profiling(n_nodes=3), out_file=tmp_path / "b.tsv")
    table = read_table(group_summary(pair, tmp_path / "group", profiles={"b": given})["profiles"])
    assert table["subject"] == ["=a"] * 12 + ["b"] * 12
    assert table["mean"] == read_table(own)["mean"] + read_table(given)["mean"]
    profile(pair["b"], images, Profiling(n_nodes=4))
    with pytest.raises(InputError, match="one --n-nodes"):
        group_summary(pair, tmp_path / "other")
    assert not (tmp_path / "other").exists()


def test_subjects_of_different_dictionaries_are_refused(pair, tmp_path):
    stranger = segmented(tmp_path / "c", dictionary=cable_dictionary(shift=0.5))
    with pytest.raises(InputError, match="one dictionary"):
        group_summary(pair | {"c": stranger}, tmp_path / "group")
    with pytest.raises(InputError, match="no result"):
        group_summary({}, tmp_path / "group")
