"""The bundles that a cohort's subjects share, learnt without labels."""

import tracemalloc

import numpy as np
import pytest

from benchmarks import cohort
from kdl_nipype import BundleDictionary
from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.training.shared.panel import Panel
from kdl_nipype.training.shared.raw import are_raw
from tests.brains import brain, cable, curated, moved, short_fibres

QUICK = {"n_bundles": 40, "n_landmarks": 500}
RAW = [short_fibres(seed) for seed in range(4)]
NEW, MIRROR = short_fibres(9), np.float32([-1, 1, 1])
# A bundle that lies far from all others.
PRIVATE = np.float32(cable(np.random.default_rng(0), [-60, -20, 110], [60, 20, 115], 400))


def shuffled(subjects):
    return list(map(np.random.default_rng(0).permutation, subjects))


@pytest.mark.parametrize("scale", [0.3, 1])
def test_raw_brains_are_told_by_their_lack_of_gaps_at_any_size(scale):
    assert are_raw(shuffled([own * np.float32(scale) for own in RAW]))
    assert not are_raw(shuffled([curated(seed) * np.float32(scale) for seed in range(4)]))


def test_neither_one_brain_nor_one_bundle_is_a_raw_cohort():
    assert not are_raw(shuffled([short_fibres(0, 8000)]))
    one = cable(np.random.default_rng(0), [0, -50, 0], [0, 50, 0], 6000, 3).astype("f4")
    assert not are_raw([one[:3000], one[3000:]])


def test_the_streamlines_choose_the_method():
    for subjects, options, method in [
        (RAW, QUICK, "ksc"),
        (RAW, {"n_landmarks": 300}, "gksc"),
        (RAW, QUICK | {"method": "auto"}, "auto"),
        (RAW[:1], QUICK, "auto"),
        (list(map(curated, range(3))), {}, "auto"),
    ]:
        assert BundleDictionary.learn(subjects, **options).parameters["method"] == method


@pytest.mark.parametrize("method", ["ksc", "gksc", "kkm"])
def test_what_one_subject_has_alone_is_no_bundle(method):
    options = QUICK | {"method": method}
    alone = BundleDictionary.learn([np.concatenate([RAW[0], PRIVATE]), *RAW[1:]], **options)
    assert np.all(alone.segment(np.concatenate([RAW[0], PRIVATE])).labels[-400:] == -1)
    shared = BundleDictionary.learn([np.concatenate([own, PRIVATE]) for own in RAW], **options)
    assert np.mean(shared.segment(np.concatenate([RAW[0], PRIVATE])).labels[-400:] >= 0) > 0.9


def test_a_curated_cohort_is_told_that_it_shares_fewer_bundles_than_were_asked_for():
    subjects = [np.concatenate([curated(0), PRIVATE]), curated(1), curated(2)]
    with pytest.warns(KdlWarning, match="share only 9 of the 10 bundles"):
        dictionary = BundleDictionary.learn(subjects, method="ksc", n_bundles=10, distance="mdf")
    assert dictionary.n_bundles == 9


def test_auto_keeps_such_a_bundle_but_never_calls_it_found():
    subjects = [np.concatenate([curated(0), PRIVATE]), curated(1), curated(2)]
    result = BundleDictionary.learn(subjects, n_bundles=10).segment(subjects[0])
    [private] = set(result.labels[-400:]) - {-1}
    assert result.status.count("found") == 9 and "only one of" in result.notes[private]


@pytest.mark.parametrize("step", [1, 3])
def test_a_status_follows_the_bundles_share_in_the_subjects(step):
    dictionary = BundleDictionary.learn(map(curated, range(3)), n_bundles=9)
    lines, truth = curated(5), brain()[1]
    sizes = {0: 3, 1: 18, 2: 60, 3: 0}
    rows = [np.flatnonzero(truth == label)[: sizes.get(label)] for label in range(9)]
    labels = [np.median(dictionary.segment(lines).labels[truth == n]).astype(int) for n in sizes]
    result = dictionary.segment(np.repeat(lines[np.concatenate(rows)], step, axis=0))
    assert [result.status[n] for n in labels] == ["doubtful", "doubtful", "found", "absent"]
    assert "far thinner" in result.notes[labels[1]]


def test_a_dictionary_without_a_census_still_doubts_three_streamlines(tmp_path):
    BundleDictionary.learn(map(curated, range(3)), n_bundles=9).save(tmp_path / "d.npz")
    with np.load(tmp_path / "d.npz") as arrays:
        np.savez(tmp_path / "old.npz", **{key: arrays[key] for key in arrays if key != "census"})
    truth = brain()[1]
    lines = np.concatenate([curated(5)[truth > 0], curated(5)[truth == 0][:3]])
    result = BundleDictionary.load(tmp_path / "old.npz").segment(lines)
    assert result.status.count("found") == 8 and "too few" in result.notes[result.labels[-1]]


@pytest.mark.parametrize("method", ["ksc", "auto"])
def test_symmetric_bundles_label_a_mirrored_brain_with_their_twins(method):
    dictionary = BundleDictionary.learn(RAW, symmetric=True, method=method, **QUICK)
    names = np.array([*dictionary.names, ""])
    twins = np.array([n[:-2] + {"_L": "_R", "_R": "_L"}.get(n[-2:], n[-2:]) for n in names])
    real, image = (dictionary.segment(lines).labels for lines in (NEW, NEW * MIRROR))
    assert np.mean(twins[real] == names[image]) > 0.99
    assert dictionary.parameters["n_landmarks"] == len(dictionary.landmarks)
    left, right = dictionary.left_and_right().T
    assert list(twins[left]) == list(names[right]) and len(left) >= 10
    assert all(name.endswith("_L") for name in names[left])
    assert np.all(dictionary.centrelines[left, :, 0].mean(axis=1) < 0)
    np.testing.assert_allclose(
        dictionary.centrelines[left] * MIRROR, dictionary.centrelines[right], atol=0.01
    )


def test_a_commissure_is_one_bundle_and_a_subjects_own_asymmetry_stays():
    dictionary = BundleDictionary.learn(map(curated, range(3)), symmetric=True)
    lines, truth = curated(5), brain()[1]
    result = dictionary.segment(np.concatenate([lines, lines[truth == 0]]))
    assert sorted(result.clusters_sizes()) == pytest.approx([120] * 8 + [240], abs=3)
    assert dictionary.names[np.argmax(result.clusters_sizes())].endswith("_R")
    assert len(dictionary.left_and_right()) == 4


def test_the_midline_is_found_in_a_head_that_lies_askew():
    subjects = [moved(curated(seed), [12, -8, 5]) for seed in range(3)]
    dictionary = BundleDictionary.learn(subjects, symmetric=True)
    assert dictionary.segment(subjects[0]).clusters_sizes() == pytest.approx([120] * 9, abs=3)
    assert len(dictionary.left_and_right()) == 4


def test_one_hemisphere_cannot_be_made_symmetric():
    lines, truth = brain()
    with pytest.raises(InputError, match="give both hemispheres"):
        BundleDictionary.learn([lines[np.isin(truth, [0, 2, 4, 6])]] * 2, symmetric=True)


def test_a_panel_does_not_grow_with_the_cohort():
    def held(n_subjects):
        tracemalloc.start()
        panel = Panel(12, 2000, 0)
        for number in range(n_subjects):
            panel.add(RAW[0] + np.float32(number))
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return size, max(own[0, 0, 0] for own in panel.samples) - RAW[0][0, 0, 0]

    (few, _), (many, latest) = held(100), held(400)
    assert many < 1.2 * few and latest > 200


@pytest.mark.slow
@pytest.mark.usefixtures("data")
def test_real_people_share_bundles_that_make_up_their_tracts():
    scores = cohort.scores(cohort.LEARNERS["no option"], cohort.HELD_OUT[:1])
    assert scores["F"] > 0.6 and scores["present"] > 0.85 and scores["bundles"] < 600
