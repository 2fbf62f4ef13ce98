"""Each bundle's status and reason, and each streamline's confidence, wherever users meet them."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from kdl_nipype import BundleDictionary, KernelBundles, read_tractogram
from kdl_nipype.interfaces import SegmentBundles
from kdl_nipype.io.text import read_table
from kdl_nipype.labelling.acceptance import Candidates, Judgement
from kdl_nipype.labelling.features import MEASURES, BundleGeometry
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.labelling.verdicts import Evidence
from tests.cli.test_kdl import QUICK, kdl
from tests.labelling.test_acceptance import PLACES, both, tract, turned_off
from tests.synthetic import cut_off, save_tck

LEFT = tract(-30, seed=1)


@pytest.fixture(scope="module")
def atlas():
    return BundleDictionary.from_atlas({name: tract(x) for name, x in PLACES.items()})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "reason"),
    [
        ([], "nothing runs there"),
        ([line[:-55] for line in tract(30, seed=1)], "stop short of its superior end"),
        ([line[55:] for line in tract(30, seed=1)], "stop short of its inferior end"),
        ([turned_off(line, 45) for line in tract(30, seed=1)], "poorly"),
        (tract(30, 1, seed=1), "too few fit"),
    ],
)
def test_a_bundle_that_is_not_found_says_why(atlas, right, reason):
    result = atlas.segment(LEFT * 3 + right + tract(-30, 900, seed=2))
    assert result.status == ("found", "doubtful" if len(result[1]) else "absent")
    assert result.notes[0] == "" and reason in result.notes[1]


def test_the_neighbour_that_took_its_streamlines_is_named():
    atlas = BundleDictionary.from_atlas({"<long>": tract(0), "short": tract(0, seed=2, high=35)})
    result = atlas.segment(tract(0, seed=1))
    assert result.status[0] == "found" and "went to <long>" in result.notes[1]


def test_a_bundle_outside_the_field_of_view_says_so():
    bundles = {name: tract(x) for name, x in PLACES.items()} | {"low": tract(0, low=-110, high=-30)}
    result = BundleDictionary.from_atlas(bundles).segment(cut_off(both(), [0, 0, -1], 35))
    assert result.status == ("found", "found", "absent") and "field of view" in result.notes[2]


@pytest.mark.parametrize("count", [8, 3000])
def test_the_verdict_does_not_go_by_the_size_of_the_tractogram(atlas, count):
    lines = tract(-30, count, seed=1) + [line[:-55] for line in tract(30, count // 8, seed=1)]
    first, second = atlas.segment(lines).status
    assert first == "found" and second != "found"


@pytest.mark.parametrize(("others", "status"), [(40, "found"), (500, "doubtful")])
def test_six_streamlines_are_a_bundle_only_in_a_tiny_input(atlas, others, status):
    result = atlas.segment(tract(-30, others, seed=1) + tract(30, 6, seed=1))
    assert (len(result[1]), result.status[1]) == (6, status)
    assert status == "found" or "(6, where 10 are needed)" in result.notes[1]


@pytest.mark.slow
def test_a_larger_tractogram_needs_more_streamlines_to_rule_out_chance(atlas):
    few, many = tract(30, 12, seed=1), [line[::8] for line in tract(-30, 2000, seed=1)]
    assert atlas.segment(many + few).status[1] == "found"
    assert "where 17 are needed" in atlas.segment(many * 40 + few).notes[1]


@pytest.mark.slow
def test_a_stricter_run_finds_no_bundle_that_a_looser_one_doubts():
    places = range(0, 480, 60)
    atlas = BundleDictionary.from_atlas({str(x): tract(x) for x in places})
    lines = [
        turned_off(line, x / 15 + row / 2)
        for x in places
        for row, line in enumerate(tract(x, 16, seed=1))
    ]
    runs = [atlas.segment(lines, strictness=s) for s in (0.5, 0.75, 1, 1.25, 1.5, 2)]
    found = np.array([run.status for run in runs]) == "found"
    assert np.all(found[1:] <= found[:-1]) and 0 < found[-1].sum() < found[0].sum()
    assert any("left at this strictness" in note for note in runs[-1].notes)


def test_a_bundle_that_a_slab_cuts_is_doubtful_and_one_within_it_is_found():
    across = [line[:, ::-1] * np.float32([1, 0.5, 0.5]) + [0, 60, 0] for line in tract(0, 300)]
    bundles = {name: tract(x) for name, x in PLACES.items()} | {"within": across[:150]}
    slab = cut_off(cut_off(both() + across[150:], [0, 0, 1], 30), [0, 0, -1], 30)
    result = BundleDictionary.from_atlas(bundles).segment(slab)
    assert result.status == ("doubtful", "doubtful", "found")
    assert "field of view" in result.notes[0] and "told from its neighbours" in result.notes[0]


def note_of(count=20, in_view=1.0, probability=0.9, cut=False, rival=-1, **measures):
    """The note of bundle "a", which has accepted `count` candidates that are all alike."""
    values = np.tile([measures.get(name, 0.0) for name in MEASURES], (count, 1))
    rows, labels, yes = np.arange(count), np.zeros(count, int), np.ones(count, bool)
    candidates = Candidates(rows, labels, values, values, labels + rival, yes & cut)
    members = Labelling(sparse.csr_array((yes * 1.0, (rows, labels)), (count, 2)), yes * 1.0)
    evidence = Evidence(
        "ab",
        BundleGeometry([np.linspace(np.zeros((1, 3)), 50, 23, axis=1, dtype="f4")] * 2, 50),
        np.array([1, in_view]),
        False,
    )
    evidence.add(candidates, Judgement(yes * probability, yes, yes), members)
    [(status, note)] = evidence.verdicts({0: count}, count)
    assert status == ("doubtful" if note else "found")
    return note


@pytest.mark.parametrize(
    ("candidates", "reason"),
    [
        ({}, "^$"),
        ({"most_off_course": 0.2}, r"leave its course \(20 of 20\)"),
        ({"neck_waypoint": 2.0}, "miss its core"),
        ({"probability": 0.47}, "poorly.*0.47"),
        ({"cut": True, "rival": 1, "in_view": 0.5}, "field of view.*cannot be told.*such as b"),
        ({"cut": True, "rival": 1}, "^$"),
        ({"cut": True, "in_view": 0.5}, "^$"),
        ({"rival": 1, "in_view": 0.5}, "^$"),
    ],
)
def test_a_bundle_is_judged_as_a_whole(candidates, reason):
    assert re.search(reason, note_of(**candidates))


@pytest.mark.slow
def test_confidence_falls_with_the_fit_and_no_option_changes_it(atlas):
    lines = [*both(), *(turned_off(LEFT[0], mm) for mm in (0, 15, 30, 60)), LEFT[0][:1]]
    with pytest.warns(UserWarning, match="one point"):
        usual, *others = (
            atlas.segment(lines, **options)
            for options in ({}, {"keep_outliers": True}, {"chunk_size": 11}, {"bundles": "right"})
        )
    assert usual.confidence.dtype == np.float32 and usual.confidence[-1] == 0
    assert np.all(np.diff(usual.confidence[-5:-1]) < 0) and usual.labels[-2] == -1
    assert usual.confidence[:300].mean() > 0.8
    for other in others:
        np.testing.assert_array_equal(other.confidence, usual.confidence)
    assert atlas.segment([]).confidence.shape == (0,)


def test_bundles_without_model_streamlines_have_no_confidence_and_are_found_or_absent():
    clustering = KernelBundles(2).cluster(both())
    result = clustering.dictionary.segment(LEFT)
    assert clustering.confidence is None and result.confidence is None
    assert clustering.status == ("found", "found") and sorted(result.status) == ["absent", "found"]


@pytest.mark.slow
def test_the_command_and_the_interface_give_what_the_class_gives(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {f"bundle {n}": tract(60 * n - 30, 40) for n in range(6)}
    (atlas := BundleDictionary.from_atlas(names)).save("atlas.npz")
    expected = atlas.segment(LEFT)
    assert kdl("segment", save_tck("in.tck", LEFT), "--dictionary", "atlas.npz", "-o", "out") == 0
    said = capsys.readouterr()
    assert "1 found, 0 doubtful, 5 absent" in said.out + said.err
    assert "bundle 3 and 2 more" in said.out + said.err
    table = read_table("out/bundles.tsv")
    assert list(table)[10:12] == ["status", "note"]
    assert (tuple(table["status"]), tuple(table["note"])) == (expected.status, expected.notes)
    assert "nothing runs there" in Path("out/report.html").read_text(encoding="utf-8")
    node = SegmentBundles(in_file="in.tck", dictionary="atlas.npz", no_report=True).run()
    field = read_tractogram("out/bundles.trx").data_per_streamline["confidence"]
    for stored in np.load("out/confidence.npy"), np.load(node.outputs.confidence), field.ravel():
        np.testing.assert_array_equal(stored, expected.confidence, strict=True)

    assert kdl("segment", "out/bundles.trx", "--dictionary", "atlas.npz", "-o", "again", QUICK) == 0
    assert "input_confidence" in read_tractogram("again/bundles.trx").data_per_streamline
    assert kdl("cluster", "in.tck", "-o", "out", "--force", QUICK) == 0
    assert not Path("out/confidence.npy").exists()
