"""Bundles follow a subject's anatomy, but not onto a neighbour or across the midline."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from benchmarks.patients import mass
from kdl_nipype import BundleDictionary
from kdl_nipype.geometry.resampling import pack, resample
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.labelling.alignment import Alignment
from kdl_nipype.labelling.following import followed
from tests.labelling.test_acceptance import tract
from tests.labelling.test_space import heard


@pytest.fixture(scope="module")
def atlas():
    return BundleDictionary.from_atlas({"one": tract(0), "neighbour": tract(-14)})


def model_lines(atlas, streamlines):
    lines = resample(pack(streamlines), 12)[0]
    return followed(atlas, Alignment(), Sample(lines, np.arange(len(lines)))).model_lines


@pytest.mark.slow
def test_a_bundle_goes_round_a_mass_and_keeps_its_streamlines(atlas):
    pushed = [mass((-8, 0, 0))(line).astype(np.float32) for line in tract(0, seed=1)]
    tree = KDTree(np.vstack(pushed))
    before, after = (tree.query(model_lines(atlas, own)[0])[0].max(axis=1) for own in ([], pushed))
    assert np.median(before) > 9 and np.median(after) < 4
    assert np.mean(atlas.segment(pushed).labels == 0) > 0.9


def test_a_bundle_that_is_gone_stays_where_it_is_and_stays_empty(atlas):
    neighbour = tract(-14, seed=1)
    shifts = model_lines(atlas, neighbour)[0] - model_lines(atlas, [])[0]
    assert np.abs(shifts).max() < 2  # of the 14 mm to the neighbour
    result = atlas.segment(neighbour)
    assert result.status[0] != "found" == result.status[1] and len(result[0]) <= 1


@pytest.fixture(scope="module")
def grove():
    """Many bundles of one shape, of which two lie on either side of the midline."""
    places = {f"{x} {y}": (x, y) for x in (-70, -40, -9, 9, 40, 70) for y in (-60, 0, 60)}
    return BundleDictionary.from_atlas(
        {
            name: [line + np.float32([0, y, 0]) for line in tract(x, 60, seed)]
            for seed, (name, (x, y)) in enumerate(places.items())
        }
    )


@pytest.mark.slow
def test_one_bundle_that_fits_where_it_lies_stays_there(grove):
    # These are the very streamlines of the bundle across the midline, so they fit that one better.
    lines = tract(-9, 60, seed=grove.names.index("9 0"))
    result, said = heard(grove.segment, lines, register=True)
    assert len(result[grove.names.index("-9 0")]) == np.sum(result.labels >= 0) >= 58
    np.testing.assert_array_equal(result.transform, np.eye(4))
    assert "side cannot be known" in said and "transform" in said


@pytest.mark.slow
def test_one_bundle_that_must_be_moved_is_not_given_a_side_in_silence(grove):
    lines = [line + np.float32([0, 30, 25]) for line in tract(-25, 60, seed=99)]
    said = heard(grove.segment, lines, register=True)[1]
    assert "side cannot be known" in said and "transform" in said
