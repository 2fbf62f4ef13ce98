"""The names that people and other tools have for the bundles of HCP1065."""

from pathlib import Path

import numpy as np
import pytest
from dipy.tracking.distances import bundles_distances_mam
from dipy.tracking.streamline import set_number_of_points

from kdl_nipype import load_result, read_tractogram
from kdl_nipype.atlases.hcp1065_names import MAJOR, OTHER_NAMES
from kdl_nipype.atlases.lookup import chosen_labels, label_of, lookup
from kdl_nipype.atlases.matching import matched_labels
from kdl_nipype.atlases.titles import title_of
from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import InputError
from kdl_nipype.plotting import plot_bundles, plot_membership
from tests.cables import cable_dictionary, cables
from tests.synthetic import save_tck

NAMES = sorted({name for tracts in OTHER_NAMES.values() for name in tracts if " " not in name})
CST, ARCUATE = "ProjectionBrainstem_CorticospinalTract", "Association_ArcuateFasciculus"
CABLES = [f"{CST}L", f"{CST}R", f"{ARCUATE}L", "Commissure_CorpusCallosum_Body"]


@pytest.mark.parametrize(
    ("given", "end"),
    [
        *[(name, "ArcuateFasciculusL") for name in ("AF_left", "AF_L", "ARC_L", "Left Arcuate")],
        *[(name, "OccipitalFasciculusR") for name in ("IFO_right", "IFOF_R", "rh.ifof")],
        ("Right Inferior Fronto-occipital", "OccipitalFasciculusR"),
        ("UNC_L", "UncinateFasciculusL"),
        ("cst_l", "CorticospinalTractL"),
        ("Left corticospinal tract", "CorticospinalTractL"),
        ("ATR_right", "RadiationR_Anterior"),
        ("Thalamic_Radiation_Superior_L", "RadiationL_Superior"),
        ("SLF_I_left", "CingulumL_SuperiorLongitudinalFasciculus1"),
        ("SLF_II_left", "FasciculusL_2"),
        ("Right Superior Longitudinal III", "FasciculusR_3"),
        ("MLF_left", "MiddleLongitudinalFasciculusL"),
        ("AST_R", "FrontalAslantTractR"),
        ("CB_L", "Cerebellum_CerebellumL"),
        ("F_R", "FornixR"),
        ("CNVII_L", "CNVIIL"),
        ("CC_ForcepsMajor", "ForcepsMajor"),
        ("CCMid", "Body"),
    ],
)
def test_a_usual_name_gives_its_bundle(given, end):
    [label] = chosen_labels(NAMES, given)
    assert NAMES[label].endswith(end) and matched_labels(NAMES, [given]) == {given: label}


@pytest.mark.parametrize(
    "given",
    ["MLF_L", "SCP_left", "CC_2", "T_PREF_left", "ST_OCC_right", "TPT_L", "CNIV_L", "FR", "pARC_L"],
)
def test_a_tract_that_the_atlas_lacks_gives_no_other(given):
    with pytest.raises(InputError, match=f"there is no bundle '{given}'") as refusal:
        chosen_labels(NAMES, given)
    assert ("CranialNerve" in str(refusal.value)) <= given.startswith("CN")
    assert matched_labels(NAMES, [given, "AF_L"]).keys() == {"AF_L"}


@pytest.mark.parametrize(
    ("given", "count"),
    [("CST", 2), ("SLF_L", 3), ("CG_left", 5), ("CB_left", 5), ("CC", 4), ("RST_L", 1)],
)
def test_an_ambiguous_name_lists_its_candidates_and_a_wildcard_takes_them_all(given, count):
    with pytest.raises(InputError, match=rf"could mean .* give '{given}\*' for all") as refusal:
        chosen_labels(NAMES, given)
    candidates = [NAMES[label] for label in chosen_labels(NAMES, f"{given}*")]
    assert len(candidates) == count and all(name in str(refusal.value) for name in candidates)
    assert not matched_labels(NAMES, [given])


def test_no_spelling_of_one_tracts_name_gives_another_tract():
    known = lookup(NAMES)
    for name, tracts in OTHER_NAMES.items():
        assert known.meaning(name).tracts == tracts
        for spelt in name.lower(), name.replace("_", ""), name.replace("_L", " left"):
            label = known.label(spelt)
            assert label is None or (NAMES[label],) == tracts or name.startswith(("MLF", "CB_"))


def test_a_dictionarys_own_names_come_first():
    names = ["AF_L", *NAMES]
    assert label_of(names, "AF_L") == label_of(names, "af left") == 0
    assert chosen_labels(names, "AF*").tolist() == [0]


def test_the_bundle_is_found_in_the_names_of_other_tools_files():
    for name in "sub-1_desc-LeftArcuate_tractography", "sub-1_tract-AF_hemi-L_tractogram":
        assert matched_labels(CABLES, [name]) == {name: 2}


def test_one_lookup_serves_the_commands_the_result_and_the_plots(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cable_dictionary().renamed(dict(enumerate(CABLES))).save("d.npz")
    lines, segment = cables(), ["segment", "in", "--dictionary", "d.npz", "--no-report", "-o"]
    Path("in").mkdir()
    files = {"CST_left": lines[:30], "AF_left": lines[50:], "T_PAR_left": lines[30:40]}
    for name, own in (files | {"CC": lines[40:50]}).items():
        save_tck(f"in/{name}.tck", own)
    assert main([*segment, "out", "--use-labels"]) == 2
    said = capsys.readouterr().err
    assert "no bundle for 'T_PAR_left'; leave those out with --bundles '*'" in said
    assert "'CC' could mean Commissure_CorpusCallosum_ForcepsMinor, " in said
    assert main([*segment, "out", "--use-labels", "--bundles", "*"]) == 0
    result = load_result("out")
    assert list(result.table["name"]) == CABLES and len(result["ARC_L"]) == 10
    assert "CST_L" in result and "CST" not in result
    with pytest.raises(KeyError, match=f"{CST}L, {CST}R; name one"):
        result["CST"]
    assert plot_membership(result, "CST_L").get_suptitle() == f"{CST}L"
    assert plot_bundles(result, ["Left Arcuate"]).axes
    assert main([*segment, "one", "--bundles", "CST_R", "Corpus callosum: body"]) == 0
    assert list(load_result("one").names) == CABLES[1::2]


def test_every_name_is_of_the_atlas_and_every_title_gives_its_bundle(data):
    names = (data / "ICBM152_adult.tt.gz.txt").read_text().split()
    assert MAJOR < set(NAMES) < set(names)
    assert [label_of(names, title_of(name).text) for name in names] == list(range(106))


@pytest.mark.slow
def test_a_bundle_of_hcp842_lies_where_the_one_of_its_name_does(data):
    def bundles(file):
        tracks = read_tractogram(data / file)
        for name, rows in tracks.groups.items():
            lines = [tracks.streamlines[row] for row in rows[:: 1 + len(rows) // 25]]
            yield name, set_number_of_points([line for line in lines if len(line) > 1], 12)

    ours, theirs = dict(bundles("ICBM152_adult.tt.gz")), dict(bundles("hcp842.trx"))
    matched = matched_labels(list(ours), list(theirs))
    assert len(matched) >= 40 and not {"MLF_L", "RST_L", "TPT_L"} & set(matched)
    for name, label in matched.items():
        gaps = [
            np.median(bundles_distances_mam(theirs[name], own, "min").min(axis=1))
            for own in ours.values()
        ]
        assert gaps[label] < min(gaps) + 3, name
