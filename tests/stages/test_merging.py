"""Bundles that a table of names gives one name."""

from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from kdl_nipype import BundleDictionary, load_result, read_tractogram
from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import KdlWarning
from kdl_nipype.labelling.labels import led_by
from tests.brains import cable_atlas, curated
from tests.cables import HEIGHT, cable_dictionary, cables, save_image
from tests.synthetic import save_tck

RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def merged(dictionary, names):
    with pytest.warns(KdlWarning, match="merged into the bundle"):
        return dictionary.renamed(names)


@pytest.mark.parametrize("renamed_first", [False, True])
def test_the_parts_become_one_bundle_with_one_profile(capsys, renamed_first):
    cable_dictionary().renamed(dict(enumerate("LRFB"))).save("d.npz")
    Path("names.tsv").write_text("label\tname\n1\t<all>\n2\t<all>\n3\t<all>\n")
    words = ["--dictionary", "d.npz", "--names", "names.tsv"]
    if renamed_first:
        assert main(["rename", "d.npz", "--names", "names.tsv", "-o", "m.npz"]) == 0
        words = ["--dictionary", "m.npz"]
    more = ["--map", save_image("z.nii"), "--n-nodes", "3", "--split", "trk", "--keep-outliers"]
    assert main(["segment", save_tck("in.tck", cables()), *words, *more, "-o", "out"]) == 0
    assert "R, F, B have one name, so they are merged" in capsys.readouterr().err
    result = load_result("out")
    assert result.names == ("L", "<all>") and result.labels.tolist() == [0] * 30 + [1] * 30
    assert result.status == ("found", "found") and "not found: B (absent)" in result.notes[1]
    assert list(result.profiles["mean"]) == pytest.approx([HEIGHT, HEIGHT / 2, 0] * 2, abs=1e-3)
    assert len(read_tractogram("out/bundles/_all_.trk")) == 30 and result.laterality.empty
    assert "&lt;all&gt; was the union of" in Path("out/report.html").read_text(encoding="utf-8")


def test_merged_twins_stay_twins_and_no_other_bundle_changes():
    atlas, lines = BundleDictionary.from_atlas(cable_atlas()), curated(1)
    merged(atlas, {0: "AB_R", 2: "AB_R", 1: "AB_L", 3: "AB_L"}).save("m.npz")
    whole = BundleDictionary.load("m.npz")
    image = save_image(
        "z.nii", affine=np.array([[6, 0, 0, -90], [0, 6, 0, -90], [0, 0, 7, -75], [0, 0, 0, 1]])
    )
    before, after = (one.segment(lines).measure({"z": image}) for one in (atlas, whole))
    assert after["AB_L"].indices == sorted(before["A_L"].indices + before["B_L"].indices)
    assert set(after.laterality["left"]) == {"AB_L", "C_L", "D_L"}
    same = before.profiles.merge(after.profiles, on=["name", "node"])
    assert len(same) == 500 and same["mean_x"].equals(same["mean_y"])
    np.testing.assert_allclose(after.memberships.sum(axis=1), after.labels >= 0, atol=1e-6)

    few = whole.segment(lines, bundles=["AB_L", "C_R"]).measure({"z": image})
    few.save("few")
    for result in few, load_result("few").measure({"z": image}):
        assert result.names == ("AB_L", "C_R") and result["AB_L"].indices == after["AB_L"].indices
        assert result.means["mean"][0] == after.means["mean"][1]
    again = merged(whole, {0: "AB", 1: "AB", 2: "A_R"})
    assert len(again.segment(lines)["AB"]) == len(after["AB_L"]) + len(after["AB_R"])
    again.save("again.npz")
    assert BundleDictionary.load("again.npz").names == again.names


def test_a_streamline_has_the_nodes_that_its_own_part_gives_it():
    long = np.array(cables((40, 0, 0, 0)))
    short = long * np.float32([1, 1, 0.4]) + np.float32([60, 0, 0])
    whole = merged(BundleDictionary.from_atlas({"long": long, "short": short}), {0: "z", 1: "z"})
    cut = long * np.float32([1, 1, 0.6])  # which would pass for whole beside the parts' mean
    result = whole.segment([*long, *short, *cut], keep_outliers=True)
    result.measure({"z": save_image("z.nii")}, n_nodes=3, weighting="equal")
    assert list(result.profiles["n_streamlines"]) == [80, 120, 120]
    assert list(result.profiles["mean"]) == pytest.approx([42, 24, 0], abs=0.1)


def test_a_bundle_whose_streamlines_are_mostly_of_doubtful_parts_is_doubtful():
    whole = merged(cable_dictionary(), {2: "ends", 3: "ends"})
    statuses = [
        whole.segment(cables((60, 60, *sizes))).status[2] for sizes in ((40, 3), (3, 3), (0, 0))
    ]
    assert statuses == ["found", "doubtful", "absent"]


def test_a_streamline_keeps_its_label_where_two_parts_together_outweigh_it():
    shares = led_by(sparse.csr_array([[0.35, 0.6, 0.05], [0, 0, 0]]), np.array([0, 0]))
    np.testing.assert_allclose(shares.toarray(), [[0.95, 0, 0.05], [0, 0, 0]])


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_released_dictionary_can_be_merged(version):
    old = BundleDictionary.load(RELEASED / f"result_v{version}/dictionary.npz")
    merged(old, {0: "one", 1: "one"}).save("m.npz")
    lines = read_tractogram(RELEASED / f"result_v{version}/bundles.trx")
    before, after = old.segment(lines), BundleDictionary.load("m.npz").segment(lines)
    assert after["one"].indices == sorted({*before[0].indices, *before[1].indices})
    assert load_result(after.save("out"))["one"].indices == after["one"].indices
