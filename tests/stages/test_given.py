"""`--use-labels`: bundles from elsewhere."""

from pathlib import Path

import numpy as np
import pytest

from kdl_nipype import load_result, read_tractogram
from kdl_nipype.atlases.matching import matched_labels
from kdl_nipype.cli.kdl import main
from kdl_nipype.io.text import read_table
from kdl_nipype.io.tractograms import Chunk, Grid, open_writer
from kdl_nipype.results.measures import numbers
from tests.cables import HEIGHT, cable_dictionary, cables, height_image, save_image
from tests.synthetic import save_tck

NAMES = ["Long_CST_L", "Long_CST_R", "Front", "Back"]
SEGMENT = ["segment", "--dictionary", "d.npz", "--use-labels", "--quiet", "-o", "out"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cable_dictionary().renamed(dict(enumerate(NAMES))).save("d.npz")
    save_image("z.nii")


def save_groups(lines, groups):
    values, affine = height_image()
    offsets = np.cumsum([0, *map(len, lines)])
    with open_writer("in.trx", Grid(affine, values.shape)) as writer:
        writer.write(Chunk(np.concatenate(lines, dtype=np.float32), offsets))
        writer.groups = groups


def save_folder(bundles):
    Path("in").mkdir()
    for name, lines in bundles.items():
        save_tck(f"in/{name}.tck", lines)


@pytest.mark.parametrize("command", [["cluster", *SEGMENT[3:]], [*SEGMENT, "--chunk-size", "7"]])
def test_every_streamline_stays_in_each_group_that_it_came_in(capsys, command):
    lines = [*cables(), np.zeros((1, 3))]
    groups = {  # one has outliers and a streamline of no shape, and one holds two others
        NAMES[0]: np.r_[0:30, 55, 60],
        NAMES[1]: np.r_[30:50],
        NAMES[2]: np.r_[0:50],
    }
    save_groups(lines, groups)
    assert main([*command, "in.trx", "--map", "z.nii", "--split", "tck"]) == 0
    said = capsys.readouterr().err
    assert "9 streamlines are in no bundle" in said and "they keep their bundles" in said
    result, kept = load_result("out"), read_tractogram("out/bundles.trx").groups
    assert {name: rows.tolist() for name, rows in kept.items()} == {
        name: rows.tolist() for name, rows in groups.items()
    }
    assert result.labels.tolist() == [0] * 30 + [1] * 20 + [-1] * 5 + [0] + [-1] * 4 + [0]
    assert result.columns["n_streamlines"][:3] == ["32", "20", "50"]
    assert (result.provenance["n_outliers"], result.provenance["n_unusable"]) == (9, 1)
    assert numbers(result.columns["length_mm"][:3]) == pytest.approx(HEIGHT)
    assert result.sampled["z"].whole[:3, 0] == pytest.approx(HEIGHT / 2, abs=1e-3)
    assert len(read_tractogram(f"out/bundles/{NAMES[2]}.tck")) == 50 and result.confidence is None
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "kept the bundles that they came in" in page and "not recorded" not in page

    mask = save_image("slab.nii", (height_image()[0] == 28).astype(np.uint8))
    for words in (["regions", "--regions", mask], ["maps", "--kind", "nodes"], ["evaluate"]):
        assert main([*words, "out", "--quiet"]) == 0
    assert read_table("out/regions.tsv")["through"][:3] == ["1.0"] * 3


@pytest.mark.parametrize("rows", [[0], range(30)])
def test_bundles_may_be_tiny_and_the_same(rows):
    save_groups(cables()[: len(rows)], {"one": np.array(rows), "again": np.array(rows)})
    assert main(["cluster", *SEGMENT[3:], "in.trx", "--map", "z.nii"]) == 0
    assert load_result("out").columns["n_streamlines"] == [str(len(rows))] * 2
    assert numbers(read_table("out/means.tsv")["mean"]) == pytest.approx(HEIGHT / 2, abs=1e-3)


@pytest.mark.slow
def test_with_a_dictionary_the_nodes_of_two_subjects_correspond():
    lines = cables()
    save_folder({"sub-1_cst_left": lines[:30], "sub-1_FRONT": lines[50:], "sub-1_other": []})
    assert main([*SEGMENT, "in", "--map", "z.nii", "--n-nodes", "3"]) == 0
    Path("out").rename("first")
    save_groups([line[::-1] for line in lines[:50]], {"CST_R": np.r_[30:50], "CST_L": np.r_[:30]})
    assert main([*SEGMENT, "in.trx", "--map", "z.nii", "--n-nodes", "3"]) == 0
    assert main(["group", "first", "out", "-o", "group"]) == 0
    table = read_table("group/group_bundles.tsv")
    assert table["n_streamlines"] == ["30", "0", "10", "0", "30", "20", "0", "0"]
    assert table["status"][:2] == ["found", "absent"]
    means = numbers(read_table("group/nodes.csv")["z"]).reshape(2, 4, 3)
    assert np.allclose(means[:, 0], [60, 30, 0], atol=1e-3)
    matched = load_result("first").provenance["parameters"]["matched"]
    assert matched == {"sub-1_cst_left": NAMES[0], "sub-1_FRONT": "Front"}


@pytest.mark.slow
def test_a_bundle_that_the_dictionary_lacks_is_refused_unless_some_are_chosen(capsys):
    lines = cables()
    save_folder({"CST_L": lines[:30], "CST_R": lines[30:50], "Frontal": lines[50:]})
    assert main([*SEGMENT, "in"]) == 2 and not Path("out").exists()
    assert "for 'Frontal' (nearest to the first: Front" in capsys.readouterr().err
    assert main([*SEGMENT, "in", "--bundles", "*_R"]) == 0
    assert "'Frontal'; those streamlines get label -1" in capsys.readouterr().err
    facts = load_result("out").provenance
    assert (facts["n_bundles"], facts["n_not_chosen"], facts["n_outliers"]) == (1, 40, 0)
    Path("names.tsv").write_text("2\tFrontal\n")
    assert main([*SEGMENT, "in", "--names", "names.tsv", "--force"]) == 0
    assert load_result("out").columns["n_streamlines"] == ["30", "20", "10", "0"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*SEGMENT, "in.tck"], "in.tck: has no labels"),
        (["cluster", *SEGMENT[3:], "in.tck"], "in.tck: has no labels"),
        ([*SEGMENT, "in", "--strictness", "2"], "leave out --strictness"),
        (["cluster", *SEGMENT[3:], "in", "--n-bundles", "2"], "leave out --n-bundles"),
    ],
)
def test_what_cannot_be_kept_is_refused(capsys, words, message):
    save_tck("in.tck", cables())
    save_folder({"Front": cables()[50:]})
    assert main(words) == 2 and message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("given", "labels"),
    [
        (["Association_ArcuateFasciculusL", "Arcuate_Fasciculus_R"], [0, 1]),
        (["arcuate fasciculus left"], [0]),
        (["sub-01_tract-AssociationArcuateFasciculusR_desc-x_tractogram"], [1]),
        (["s1_MCP_clean", "s1_L_UF_clean"], [2, 3]),
        (["MCP", "mcp"], [2, None]),  # the exact name comes first, and no label is taken twice
        (["mcp", "M_C_P"], [None, None]),
        (["R_UF", "R_CST"], [None, None]),  # a side is never dropped
        (["UF", "ArcuateFasciculus", "x_MCP"], [None, None, None]),
    ],
)
def test_names_match_only_where_they_plainly_mean_one_bundle(given, labels):
    names = ["Association_ArcuateFasciculusL", "Association_ArcuateFasciculusR", "MCP", "L_UF"]
    assert list(map(matched_labels(names, given).get, given)) == labels
