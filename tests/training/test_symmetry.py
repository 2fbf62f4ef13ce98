"""An atlas that is learnt with `symmetric` adds nothing to a laterality index."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.courses import twin
from benchmarks.datasets import load
from kdl_nipype import BundleDictionary
from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.interfaces import LearnDictionary
from kdl_nipype.io.text import read_table
from tests.brains import cable, moved
from tests.cli.test_kdl import QUICK, kdl
from tests.synthetic import save_tck

# The ends of cables in the right hemisphere, and of one that crosses the midline aslant.
LONG, BESIDE = ([30, -50, 20], [30, 50, 25]), ([55, -30, 40], [55, 40, 45])
UPRIGHT, LOW = ([15, -10, -60], [30, 0, 50]), ([45, -60, -30], [35, 30, -40])
ASLANT = [-40, 50, -12], [40, 50, 12]


def cables(seed, *plans):
    """Each plan has a cable's ends, its side as 1 or -1, and its size."""
    random = np.random.default_rng(seed)
    parts = [cable(random, *np.multiply(ends, [side, 1, 1]), n) for ends, side, n in plans]
    return np.float32(np.concatenate(parts))


# The left of the pair "long" was drawn with a part that the right lacks. The names say nothing.
DRAWN = {
    "a": cables(0, (LONG, 1, 60)),
    "b": cables(1, (UPRIGHT, -1, 60)),
    "c": cables(2, (ASLANT, 1, 60)),
    "d": cables(3, (LONG, -1, 60), (BESIDE, -1, 30)),
    "e": cables(4, (UPRIGHT, 1, 60)),
    "f": cables(5, (LOW, -1, 60)),
    "g": cables(6, (LOW, 1, 60)),
}
# This brain is symmetric, but for three times as many upright streamlines on the left.
BRAIN = cables(
    7,
    *((ends, side, 40) for ends in (LONG, BESIDE, ASLANT, LOW) for side in (1, -1)),
    (UPRIGHT, -1, 60),
    (UPRIGHT, 1, 20),
)


def sizes(atlas, brain=BRAIN):
    return dict(zip(atlas.names, atlas.segment(brain).clusters_sizes(), strict=True))


def test_the_sides_differ_by_the_atlas_unless_it_is_symmetric():
    found = sizes(BundleDictionary.from_atlas(DRAWN))
    assert found["d"] > 1.8 * found["a"] and found["c"] < 50


@pytest.mark.parametrize("degrees", [None, [0, 0, 0], [12, -8, 20]])
def test_both_sides_have_one_definition_wherever_the_midline_lies(degrees):
    def placed(lines):
        return lines if degrees is None else moved(lines, degrees)

    atlas = BundleDictionary.from_atlas(
        {n: placed(own) for n, own in DRAWN.items()}, symmetric=True
    )
    assert atlas.names == tuple(DRAWN) and atlas.parameters["symmetric"]
    assert atlas.left_and_right().tolist() == [[1, 4], [3, 0], [5, 6]]
    expected = {"a": 80, "b": 60, "c": 80, "d": 80, "e": 20, "f": 40, "g": 40}
    assert sizes(atlas, placed(BRAIN)) == pytest.approx(expected, abs=3)


def test_twins_stay_exact_mirror_images_when_the_landmarks_are_rationed():
    atlas = BundleDictionary.from_atlas(DRAWN, symmetric=True, n_landmarks=140)
    lines = atlas.landmarks.lines.reshape(7, 20, 12, 3)
    np.testing.assert_array_equal(lines[[1, 3, 5]] * [-1, 1, 1], lines[[4, 0, 6]])
    np.testing.assert_array_equal(lines[2, ::2] * [-1, 1, 1], lines[2, 1::2])
    np.testing.assert_allclose(atlas.centrelines[3] * [-1, 1, 1], atlas.centrelines[0], atol=1e-4)


def test_bundles_without_a_twin_are_named_and_not_paired_with_each_other():
    with pytest.warns(KdlWarning, match="no twin was found for b, g,"):
        atlas = BundleDictionary.from_atlas({n: DRAWN[n] for n in "abcdg"}, symmetric=True)
    assert atlas.left_and_right().tolist() == [[3, 0]]
    assert sizes(atlas)["b"] == pytest.approx(60, abs=3)


def test_neighbours_whose_twins_are_missing_are_not_taken_for_twins():
    inner, outer = (np.add(UPRIGHT, [0, y, 0]) for y in (6, -8))
    drawn = DRAWN | {"inner": cables(8, (inner, -1, 60)), "outer": cables(9, (outer, 1, 60))}
    with pytest.warns(KdlWarning, match="no twin was found for inner, outer,"):
        assert len(BundleDictionary.from_atlas(drawn, symmetric=True).left_and_right()) == 3


def test_one_hemisphere_is_refused():
    with pytest.raises(InputError, match="give both hemispheres"):
        BundleDictionary.from_atlas({name: DRAWN[name] for name in "aeg"}, symmetric=True)


@pytest.mark.slow
def test_the_command_and_the_interface_learn_it_and_the_report_warns_without(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("drawn").mkdir()
    for name, lines in DRAWN.items():
        save_tck(f"drawn/{name}.tck", lines)
    save_tck("in.tck", BRAIN)
    for name, flags, index in ("plain", [], 1 / 3), ("alike", ["--symmetric"], 0):
        assert kdl("learn", "drawn", "--use-labels", *flags, "-o", f"{name}.npz") == 0
        assert kdl("segment", "in.tck", "--dictionary", f"{name}.npz", "-o", name) == 0
        table = read_table(f"{name}/laterality.tsv")
        assert table["left"][:2] == ["b", "d"]
        assert list(map(float, table["index"][:2])) == pytest.approx([0.5, index], abs=0.04)
        page = Path(name, "report.html").read_text(encoding="utf-8")
        assert ("laterality may be the dictionary" in page) == (not flags)
        assert ("both hemispheres had one definition" in page) == bool(flags)

    node = LearnDictionary(in_files=["drawn"], use_labels=True, symmetric=True).run()
    learnt = (BundleDictionary.load(path) for path in (node.outputs.out_file, "alike.npz"))
    np.testing.assert_array_equal(*(one.landmarks.lines for one in learnt))
    words = "--dictionary", "alike.npz", "--use-labels", "-o", "given", QUICK
    assert kdl("segment", "drawn", *words) == kdl("report", "given") == 0
    assert "whatever defined them" in Path("given/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*one point")
@pytest.mark.parametrize("name", ["atlas", "hcp842", "marmoset"])
def test_real_atlases_are_paired_as_their_names_are(data, name):
    atlas = BundleDictionary.from_atlas(load(name).by_name(), symmetric=True)
    named = [
        (n, n[:-1] + twin(n[-1]) if name == "hcp842" and "_" in n else twin(n)) for n in atlas.names
    ]
    pairs = {frozenset(atlas.names[label] for label in pair) for pair in atlas.left_and_right()}
    assert pairs == {frozenset(pair) for pair in named if len(set(pair)) == 2}
