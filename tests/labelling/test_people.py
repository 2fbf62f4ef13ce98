"""Other people's scans. The shipped model has seen them: benchmarks/people.py leaves each out."""

from functools import cache

import numpy as np
import pytest

from benchmarks.anatomy import in_slab
from benchmarks.naming import count_indices, mirrored, soundness, symmetry
from benchmarks.patients import DISPLACEMENTS, HOLES, LESIONED, SLABS, displaced, spared
from benchmarks.people import ranking
from benchmarks.protocols import SCANS, mean_scores, streamlines
from benchmarks.reference import groups_of
from benchmarks.subjects import Subject, subject
from tests.labelling.test_space import heard

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("data")]


@cache
def outcome(scan):
    return subject(scan).outcome()


def sound(scan):
    return outcome(scan).groups


def test_the_tracts_match_the_protocols():
    _, purity, f, lost = mean_scores({scan: sound(scan) for scan in SCANS})
    assert f >= 0.865 and purity >= 0.85 and lost <= 0.025


def test_the_bundles_that_are_found_are_what_their_names_say():
    scores = soundness({scan: outcome(scan) for scan in SCANS})
    assert scores["wrong"] <= 0.04 and scores["off course"] <= 0.06
    assert scores["plain tracts found"] >= 0.94
    assert scores["optic radiation: recall"] >= 0.5 and scores["optic radiation: purity"] >= 0.63


def test_a_mirrored_brain_has_the_mirrored_bundles_and_the_arcuate_stays_leftward():
    real = {scan: outcome(scan) for scan in ("afni", "papaya", "philips", "canon_ifod2")}
    flipped = {scan: mirrored(scan).groups() for scan in real}
    dice, mean_added, most_added = symmetry(real, flipped).values()
    assert dice >= 0.955 and mean_added <= 0.015 and most_added <= 0.1
    own, image = count_indices(real, flipped)["Association_ArcuateFasciculusL"].mean(axis=0)
    assert own > 0.45 and image < -0.45


def test_a_stricter_run_finds_nothing_new():
    full, clean = (subject("philips").outcome(strictness=s).found.keys() for s in (0.5, 2))
    assert clean < outcome("philips").found.keys() <= full


@pytest.mark.parametrize("scan", ["scan", "philips"])
@pytest.mark.parametrize("heights", SLABS)
def test_a_slab_finds_what_lies_within_it_and_little_that_is_false(scan, heights):
    found, false, within = in_slab(scan, heights, outcome(scan))
    assert len(false) <= 1 and len(found) < len(outcome(scan).found)
    assert np.isin(within, found).mean() >= 0.7


def test_an_atlas_whose_sides_were_drawn_separately_is_served_too():
    assert mean_scores({scan: subject(scan, "atlas").groups() for scan in SCANS[:5]})[2] >= 0.84


def test_confidence_ranks_sure_streamlines_above_false_positives():
    kept = {scan: subject(scan).labelling(keep_outliers=True) for scan in SCANS[:4]}
    confidence, score, _ = (row[1] for row in ranking(kept))
    assert confidence >= 0.925 and confidence > score


def test_displaced_bundles_keep_their_streamlines():
    shares = []
    for scan, (push, bundle) in zip(["afni", "philips"] * 2, DISPLACEMENTS.values(), strict=True):
        one = subject(scan)
        pushed = Subject(one.dictionary, displaced(streamlines(scan), one.alignment.matrix, push))
        shares.append(np.isin(sound(scan)[bundle], pushed.groups()[bundle]).mean())
    assert np.mean(shares) >= 0.92 and min(shares) >= 0.8


def test_a_lesion_loses_its_bundles_on_one_side_alone():
    statuses = subject("lesion").statuses()
    assert all(statuses[f"{name}L"] != "found" == statuses[f"{name}R"] for name in LESIONED)


@pytest.mark.parametrize("scan", ["philips", "toshiba_ifod2"])
def test_bundles_that_are_cut_out_are_not_found(scan):
    one = subject(scan)
    rows = spared(streamlines(scan), one.alignment.matrix, list(HOLES.values()))
    result = one.dictionary.segment(streamlines(scan)[rows], register=True)
    for name in HOLES:
        assert result.status[result.names.index(name)] != "found"
        assert len(groups_of(result)[name]) < 0.1 * len(sound(scan)[name])


def test_a_cingulum_from_one_seed_is_named_left(hcp1065):
    near = (
        np.linalg.norm(line - [-6, -19, 31], axis=1).min() < 5 for line in streamlines("hcp_ifod2")
    )
    result, _ = heard(
        hcp1065.segment, streamlines("hcp_ifod2")[np.flatnonzero(list(near))], register=True
    )
    left, right = (
        sum(len(rows) for name, rows in groups_of(result).items() if f"Cingulum{side}" in name)
        for side in "LR"
    )
    assert left > 200 and right < 0.05 * left
