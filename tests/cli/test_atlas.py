"""`kdl segment --atlas` and `--bundles`, with their twins in Python and Nipype."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

from kdl_nipype import BundleDictionary, load_atlas, load_result, read_tractogram
from kdl_nipype.atlases import ATLAS, ATLASES
from kdl_nipype.atlases.record import Atlas
from kdl_nipype.errors import InputError
from kdl_nipype.interfaces import SegmentBundles
from tests.cli.test_kdl import QUICK, kdl
from tests.synthetic import phantom, save_tck

NAMES = ["AF_L", "AF_R", "CST[1]"]
STREAMLINES, TRUTH = phantom(seed=1)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """A phantom stands in for the published atlas, and the subject lies 25 mm off."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KDL_DATA", str(tmp_path / "cache"))
    save_tck("atlas.tck", phantom()[0])
    Path("names.txt").write_text("".join(f"{n} {name}\n" for n, name in enumerate(NAMES)))
    assert kdl("cluster", "atlas.tck", "-o", "c", "--n-bundles", 3, QUICK, "--quiet") == 0
    named = ["--dictionary", "c/dictionary.npz", "--names", "names.txt", "--keep-outliers"]
    assert kdl("segment", "atlas.tck", *named, "-o", "cache", QUICK, "--quiet") == 0
    files = {"bundles.trx": hashlib.sha256(Path("cache/bundles.trx").read_bytes()).hexdigest()}
    monkeypatch.setitem(ATLASES, "hcp1065", Atlas("nowhere://", files, "MNI", "a phantom"))
    save_tck("in.tck", [line + np.float32([25, 0, 0]) for line in STREAMLINES])


def test_every_named_atlas_is_offered():
    assert set(ATLAS.choices) == set(ATLASES)


@pytest.mark.slow
def test_one_command_registers_labels_and_credits(capsys):
    assert kdl("segment", "in.tck", "--atlas", "hcp1065", "-o", "out", QUICK) == 0
    result = load_result("out")
    assert np.mean(result.labels == TRUTH) > 0.95
    assert result.transform[0, 3] == pytest.approx(-25, abs=2)
    assert "a phantom" in capsys.readouterr().out
    assert len(list(Path("cache").glob("hcp1065-*.npz"))) == 1

    in_python = load_atlas("hcp1065").segment(read_tractogram("in.tck"), register=True)
    np.testing.assert_array_equal(in_python.labels, result.labels)
    outputs = SegmentBundles(in_file="in.tck", atlas="hcp1065", no_report=True).run().outputs
    np.testing.assert_array_equal(np.load(outputs.labels), result.labels)


@pytest.mark.slow
@pytest.mark.parametrize(("shift", "flags"), [(-25, []), (25, ["--invert-transform"])])
def test_a_transform_takes_the_place_of_registration(shift, flags):
    np.savetxt("move.txt", np.eye(4) + shift * np.eye(4, k=3))
    words = ["--atlas", "hcp1065", "--transform", "move.txt", *flags]
    assert kdl("segment", "in.tck", *words, "-o", "out", QUICK) == 0
    np.testing.assert_allclose(load_result("out").transform, np.eye(4) - 25 * np.eye(4, k=3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("patterns", "expected"), [(["AF_*"], NAMES[:2]), (["CST[1]", "*_R"], NAMES[1:])]
)
def test_only_the_chosen_bundles_are_written(patterns, expected):
    words = ["segment", "in.tck", "--atlas", "hcp1065", "--keep-outliers", "--split", "tck"]
    assert kdl(*words, "-o", "all", QUICK) == 0
    assert kdl(*words, "-o", "some", "--bundles", *patterns) == 0
    every, some = read_tractogram("all/bundles.trx"), read_tractogram("some/bundles.trx")
    assert len(some.streamlines) == len(STREAMLINES)
    assert sorted(some.groups) == load_result("some").columns["name"] == expected
    for name in expected:  # the third bundle's streamlines did not fall to these two
        np.testing.assert_array_equal(some.groups[name], every.groups[name])
    assert len(list(Path("some/bundles").iterdir())) == 2
    assert load_result("some").provenance["n_outliers"] == 0
    assert BundleDictionary.load("some/dictionary.npz").names == tuple(expected)

    options = {"register": True, "keep_outliers": True, "bundles": patterns}
    in_python = load_atlas("hcp1065").segment(read_tractogram("in.tck"), **options)
    np.testing.assert_array_equal(in_python.labels, load_result("some").labels)


@pytest.mark.slow
def test_an_unknown_bundle_is_refused_with_the_nearest(capsys):
    assert kdl("segment", "in.tck", "--atlas", "hcp1065", "--bundles", "AFF_R", "-o", "out") == 2
    assert "the nearest are AF_R" in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.parametrize("inputs", [{}, {"atlas": "hcp1065", "dictionary": "c/dictionary.npz"}])
def test_the_interface_wants_a_dictionary_or_an_atlas(inputs):
    with pytest.raises(InputError, match="one of the two"):
        SegmentBundles(in_file="in.tck", **inputs).run()


def test_the_summary_counts_one_bundle_and_names_the_empty_ones(capsys):
    save_tck("one.tck", STREAMLINES[:60])
    named = ["--dictionary", "cache/dictionary.npz"]
    assert kdl("segment", "one.tck", *named, "-o", "out", QUICK) == 0
    summary = capsys.readouterr().out
    assert "in 1 bundle." in summary
    assert "1 found, 0 doubtful, 2 absent" in summary and "absent: AF_R, CST[1]\n" in summary
