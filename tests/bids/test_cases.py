"""The datasets of ../shared/cases/bids, named as the pipelines name them."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from kdl_nipype import BundleDictionary, read_tractogram
from kdl_nipype.cli import kdl
from kdl_nipype.io.text import read_table
from tests.bids.conftest import published

QUICK = ("--no-report", "--use-plugin", "Linear")
CLUSTER = ("participant", "--n-bundles", 3, *QUICK)


@pytest.fixture(scope="module")
def cases(data):
    if not (folder := data.parent / "cases/bids").is_dir():
        pytest.skip("../shared/cases is absent")
    return folder


@pytest.fixture
def build(cases, tmp_path):
    def build(name):
        for file, path in map(str.split, (cases / f"{name}.txt").read_text().splitlines()):
            (tmp_path / "bids" / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(cases / "files" / file, tmp_path / "bids" / path)

    return build


@pytest.fixture(scope="module")
def in_template(cases, data, tmp_path_factory):
    """The flags that segment, and the scores of the streamlines as ANTs moved them."""
    folder = tmp_path_factory.mktemp("template")
    atlas, moved = str(folder / "ten.npz"), str(cases / "files/in_template.tck")
    assert kdl.main(["learn", str(data / "ten_bundles.trx"), "--use-labels", "-o", atlas]) == 0
    flags = ["--dictionary", atlas, "--keep-outliers"]
    assert kdl.main(["segment", moved, *flags, "--no-report", "-o", str(folder / "out")]) == 0
    return flags, np.load(folder / "out/scores.npy")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("plain", []),
        ("xfm_entities", []),
        ("xfm_cohort", []),
        ("xfm_cohort", ["--template", "MNIInfant"]),
        ("xfm_cohort", ["--template", "MNIInfant+3"]),
    ],
)
def test_the_subject_is_moved_as_ants_moves_it(build, run, in_template, name, flags):
    build(name)
    run("participant", *in_template[0], *flags, *QUICK)
    [scores] = published("*_scores.npy")
    np.testing.assert_allclose(np.load(scores), in_template[1], atol=0.1)


@pytest.mark.parametrize("name", ["dwiref", "qsirecon_pyafq"])
@pytest.mark.parametrize("flags", [[], ["--probability-maps"]])
def test_results_have_the_grid_of_the_reference(build, run, cases, name, flags):
    build(name)
    run(*CLUSTER, *flags)
    [result], maps = published("*.trx"), published("*_probseg.nii.gz")
    assert len(maps) == 3 * len(flags)
    reference = nib.load(cases / "files/value_50.nii.gz")
    for grid in (read_tractogram(result).grid, *map(nib.load, maps)):
        assert grid.shape == reference.shape
        np.testing.assert_allclose(grid.affine, reference.affine, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("level", ["participant", "group"])
def test_the_reference_places_a_file_without_an_origin(build, run, cases, level):
    build("dwiref_no_origin")
    assert "warning" not in run(level, *CLUSTER[1:])
    expected = nib.streamlines.load(cases / "files/subject.tck").streamlines.get_data()
    [result], [dictionary] = published("*.trx"), published("*dictionary.npz")
    points = np.concatenate(list(read_tractogram(result).streamlines))
    np.testing.assert_allclose(points, expected, atol=0.05)
    learnt = BundleDictionary.load(dictionary).landmarks.lines
    np.testing.assert_allclose(learnt.mean(axis=(0, 1)), expected.mean(axis=0), atol=5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "word", "folder"),
    [
        ("noddi", "icvf", "sub-01"),
        ("noddi", "noddi-icvf", "sub-01"),
        ("pyafq_1", "fa", "sub-01/ses-01"),
        ("pyafq_1", "dti-fa", "sub-01/ses-01"),
        ("qsirecon_pyafq", "fa", "sub-01"),
        ("tractoflow", "fa", "sub-S1"),
        ("tractoflow_bids", "fa", "sub-01"),
    ],
)
def test_one_whole_brain_is_profiled_in_the_right_image(build, run, name, word, folder):
    build(name)
    run(*CLUSTER, "--map", word)
    [labels], [profiles] = published("*_labels.npy"), published("*_profiles.tsv")
    assert (labels.parent, len(np.load(labels))) == (Path("out", folder, "dwi"), 90)
    assert set(read_table(profiles)["mean"]) == {"0.25"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "level", "flags"),
    [
        ("plain", "group", []),
        ("pyafq_1", "participant", ["--map", "fa"]),
        ("tractoflow", "group", ["--map", "fa"]),
    ],
)
def test_the_validator_finds_no_error(build, run, validator_errors, name, level, flags):
    build(name)
    run(level, *CLUSTER[1:], "--split", "trk", "--probability-maps", *flags)
    assert validator_errors() == []
