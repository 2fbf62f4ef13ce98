"""`--extend`: an atlas's bundles, followed by those that the subjects share besides."""

import json
import pickle
import re
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from benchmarks import extension
from kdl_nipype import BundleDictionary, load_result
from kdl_nipype.atlases.places import place_title
from kdl_nipype.cli.bids import main as kdl_bids
from kdl_nipype.errors import InputError
from kdl_nipype.interfaces import LearnDictionary
from kdl_nipype.io.text import read_table
from kdl_nipype.workflows import init_dictionary_wf
from tests.brains import cable_atlas, moved, raw_brain
from tests.cli.test_kdl import QUICK, kdl
from tests.dictionary.test_archive import rewrite
from tests.synthetic import save_tck

FEW = {"n_bundles": 30, "n_landmarks": 400}
FLAGS = "--n-bundles", 30, "--n-landmarks", 400
SUBJECTS = [moved(raw_brain(seed), [4 * seed, -3, 2]) for seed in range(3)]
NEW, FIRST = raw_brain(9), 9


@pytest.fixture(scope="module")
def atlas():
    """The cables, as if they were a named atlas in MNI space."""
    cables = BundleDictionary.from_atlas(cable_atlas(), symmetric=True)
    return replace(cables, parameters=cables.parameters | {"atlas": "hcp1065"})


@pytest.fixture(scope="module")
def both(atlas):
    return BundleDictionary.learn(SUBJECTS, extend=atlas, **FEW)


@pytest.fixture(scope="module")
def result(both):
    return both.segment(NEW)


@pytest.fixture
def files(atlas, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    atlas.save("atlas.npz")
    paths = [Path(f"bids/sub-{n}/dwi/sub-{n}_streamlines.tck") for n in range(len(SUBJECTS))]
    for path, lines in zip(paths, SUBJECTS, strict=True):
        path.parent.mkdir(parents=True)
        save_tck(path, lines)
    return paths


def test_the_atlas_chooses_first_and_keeps_its_numbers(atlas, both, result):
    alone = atlas.segment(NEW, register=True)
    taken = alone.labels >= 0
    assert both.names[:FIRST] == atlas.names and result.status[:FIRST] == alone.status
    np.testing.assert_array_equal(result.labels[taken], alone.labels[taken])
    np.testing.assert_array_equal(result.confidence[taken], alone.confidence[taken])
    assert (result.memberships[:, :FIRST] != alone.memberships).nnz == 0
    assert taken.mean() < 0.5 and np.mean(result.labels >= 0) > 0.75
    np.testing.assert_allclose(result.memberships.sum(axis=1), result.labels >= 0, atol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*merged into")
def test_bundles_may_be_merged_before_or_after_the_extension(atlas, both, result, tmp_path):
    names = {0: "A", 1: "A"}
    before = BundleDictionary.learn(SUBJECTS, extend=atlas.renamed(names), **FEW)
    both.renamed(names | {FIRST: "A"}).save(tmp_path / "after.npz")
    after = BundleDictionary.load(tmp_path / "after.npz").segment(
        NEW, bundles=["A", both.names[-1]]
    )
    assert before.names == ("A", *both.names[2:])
    assert before.segment(NEW)["A"].indices == sorted({*result[0].indices, *result[1].indices})
    union = sorted({row for label in (0, 1, FIRST) for row in result[label].indices})
    assert load_result(after.save(tmp_path / "out"))["A"].indices == union


def test_it_lies_in_the_atlass_space_and_registers_by_itself(both, result):
    np.testing.assert_allclose(result.transform, np.eye(4), atol=3)
    assert np.mean(both.segment(moved(NEW, [10, 5, -5])).labels == result.labels) > 0.9


def test_twins_have_one_stem_and_mirror_each_other(both):
    pairs = both.left_and_right()
    left, right = pairs[pairs[:, 0] >= FIRST].T
    assert len(left) >= 10 and np.all(np.diff(left) > 0)
    assert [both.names[n].replace("_L", "_R") for n in left] == [both.names[n] for n in right]
    lines = both.centrelines
    np.testing.assert_allclose(lines[left] * [-1, 1, 1], lines[right], atol=0.01)
    assert np.all(lines[left, :, 0].mean(axis=1) < 0)


def test_a_name_says_where_its_bundle_lies(both):
    centres = dict(zip(both.names, both.centrelines.mean(axis=1), strict=True))
    assert all(map(place_title, both.names[FIRST:]))
    front, back = (
        [y for name, (_, y, _) in centres.items() if re.search(f"_({lobes})\\d", name)]
        for lobes in ("Frontal", "Occipital|Parietal|Cerebellar")
    )
    assert min(front) > max(back)


def test_an_unknown_space_has_no_lobes():
    atlas = BundleDictionary.from_atlas(cable_atlas())
    learnt = BundleDictionary.learn(SUBJECTS, extend=atlas, **FEW)
    for name, line in zip(learnt.names[FIRST:], learnt.centrelines[FIRST:], strict=True):
        assert re.search("_(Antero|Mid|Postero)(sup|inf)erior", name)
        assert not re.search(r"_Antero[a-z]+\d", name) or line[:, 1].mean() > 0


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("Short_FrontalParietal03_L", "Left short frontal to parietal bundle 3"),
        ("Crossing_Deep12", "Crossing deep bundle 12"),
        ("Short_of_breath", None),
    ],
)
def test_only_our_names_become_titles(name, title):
    assert (place_title(name) or [None])[0] == title


def test_a_stricter_run_hands_nothing_from_the_atlas_to_the_added_bundles(both, result):
    strict = both.segment(NEW, strictness=2).labels
    assert np.all((strict == result.labels) | (strict == -1))
    assert np.mean(strict >= 0) < np.mean(result.labels >= 0)
    every = both.segment(NEW, keep_outliers=True).labels
    assert every.min() >= 0 and np.all((every == result.labels) | (result.labels == -1))


@pytest.mark.parametrize("patterns", [["A_*"], ["*01_L"], ["A_L", "*01_R"]])
def test_chosen_bundles_keep_their_streamlines_and_open_again(both, result, patterns, tmp_path):
    some = load_result(both.segment(NEW, bundles=patterns).save(tmp_path / "out"))
    for name, status in zip(some.names, some.status, strict=True):
        assert list(some[name].indices) == list(result[name].indices)
        assert status == result.status[both.names.index(name)]
    np.testing.assert_array_equal(some.confidence, result.confidence)


def test_it_is_saved_and_pickled_whole(both, result, tmp_path):
    both.save(tmp_path / "d.npz")
    for again in BundleDictionary.load(tmp_path / "d.npz"), pickle.loads(pickle.dumps(both)):
        same = again.segment(NEW)
        assert (same.memberships != result.memberships).nnz == 0 and same.notes == result.notes


@pytest.mark.parametrize("change", [{"first": 1000}, {"first": 3}, {"gamma": None}], ids=str)
def test_a_damaged_extension_is_refused(both, tmp_path, change):
    both.save(tmp_path / "d.npz")
    rewrite(tmp_path / "d.npz", {"extensions": [both.extensions[0]._asdict() | change]})
    with pytest.raises(InputError, match="damaged"):
        BundleDictionary.load(tmp_path / "d.npz")


def test_it_can_be_extended_again(both, result):
    again = BundleDictionary.learn(SUBJECTS, extend=both, n_bundles=4)
    assert again.names[: both.n_bundles] == both.names and len(set(again.names)) > both.n_bundles
    assert np.all((again.segment(NEW).labels == result.labels) | (result.labels == -1))


@pytest.mark.parametrize(
    ("subjects", "options", "message"),
    [
        (SUBJECTS[:1], {}, "at least two"),
        ([np.concatenate([*cable_atlas().values()])] * 2, {}, "nothing to add"),
        (SUBJECTS, {"use_labels": True}, "leave out use_labels"),
        (SUBJECTS, {"method": "auto"}, "leave out method"),
        (SUBJECTS, {"n_points": 20}, "leave out n_points"),
        (SUBJECTS, {"extend": "hcp1056"}, "hcp1056: is no atlas and no file"),
    ],
)
def test_what_cannot_be_extended_is_refused(atlas, subjects, options, message):
    with pytest.raises(InputError, match=message):
        BundleDictionary.learn(subjects, **{"extend": atlas} | options)


@pytest.mark.slow
def test_the_command_the_interface_and_the_workflow_learn_the_same(files, both):
    assert kdl("learn", *files, "--extend", "atlas.npz", *FLAGS, "-o", "d.npz") == 0
    made = LearnDictionary(in_files=files, extend="atlas.npz", **FEW).run().outputs.out_file
    workflow = init_dictionary_wf(**FEW)
    workflow.base_dir = "."
    workflow.inputs.inputnode.in_files = [str(path.absolute()) for path in files]
    workflow.inputs.inputnode.extend = str(Path("atlas.npz").absolute())
    [node] = workflow.run()
    for path in "d.npz", made, node.result.outputs.out_file:
        np.testing.assert_array_equal(BundleDictionary.load(path).centrelines, both.centrelines)
    assert LearnDictionary(extend="hcp1065").inputs.extend == "hcp1065"
    assert kdl("learn", *files, "--extend", "atlas.npz", "-o", "atlas.npz", "--force") == 2


@pytest.mark.slow
def test_the_added_bundles_are_measured_and_have_their_families(files, both):
    both.save("d.npz")
    save_tck("new.tck", NEW)
    affine = nib.affines.from_matvec(5 * np.eye(3), [-150] * 3)
    nib.save(nib.Nifti1Image(np.indices((61,) * 3, "f4")[1] * 5 - 150, affine), "y.nii")
    assert kdl("segment", "new.tck", "--dictionary", "d.npz", "--map", "y.nii", "-o", "out") == 0
    means = np.array(read_table("out/means.tsv")["mean"], float)
    np.testing.assert_allclose(means, both.centrelines[..., 1].mean(axis=1), atol=10)
    assert len(set(read_table("out/laterality.tsv")["left"])) == len(both.left_and_right())
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "s own short bundles" in page and "not recorded" not in page
    assert f"The {both.n_bundles - FIRST} that the subjects shared best were kept" in page


@pytest.mark.slow
def test_the_bids_app_extends_at_the_group_level(files, both, capfd):
    Path("bids/dataset_description.json").write_text(json.dumps({"Name": "a"}))
    flags = [*map(str, FLAGS), "--extend", "atlas.npz", QUICK, "--use-plugin", "Linear"]
    assert kdl_bids(["bids", "out", "participant", *flags]) == 2
    assert "run the group level" in capfd.readouterr().err
    assert kdl_bids(["bids", "out", "group", *flags, "--atlas", "hcp1065"]) == 2
    assert kdl_bids(["bids", "out", "group", *flags]) == 0
    assert BundleDictionary.load("out/group/dictionary.npz").names == both.names
    tables = [read_table(path) for path in Path("out").glob("sub-*/dwi/*_bundles.tsv")]
    assert [table["status"].count("found") > 30 for table in tables] == [True] * 3


@pytest.mark.slow
@pytest.mark.usefixtures("data")
def test_real_people_share_short_bundles_that_the_atlas_leaves():
    scores = extension.scores(("niivue", "prisma", "papaya"), ("philips",))
    assert scores["the atlas's labels that stay"] == 1 and scores["labelled"] > 0.75
    assert scores["of those, under 60 mm"] > 80 and scores["their Dice with the mirror"] > 0.9
    assert scores["their ends in the lobe of the name"] > 0.8
