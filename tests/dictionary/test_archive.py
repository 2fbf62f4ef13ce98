import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from kdl_nipype import BundleDictionary, KernelBundles, distance_matrix
from kdl_nipype.errors import InputError
from kdl_nipype.options import METHODS
from tests.synthetic import phantom, random_walks

STREAMLINES, TRUTH = phantom()


@pytest.fixture
def saved(tmp_path):
    KernelBundles(3).cluster(STREAMLINES).dictionary.save(tmp_path / "d.npz")
    return tmp_path / "d.npz"


def rewrite(path, header=None, **arrays):
    with np.load(path) as old:
        content = dict(old) | arrays
    content["header"] = json.dumps(json.loads(content["header"].item()) | (header or {}))
    np.savez(path, **content)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_saved_dictionary_gives_the_same_results(tmp_path, method):
    before = (
        KernelBundles(5, method=method, group_penalty=0.2).cluster(random_walks(150)).dictionary
    )
    before = before.renamed({0: "<b>é\t=1+1", 1: "../x"})
    before.save(tmp_path / "no extension")
    after = BundleDictionary.load(tmp_path / "no extension")
    assert (after.names, after.parameters, after.objective) == (
        before.names,
        before.parameters,
        before.objective,
    )
    results = [each.segment(random_walks(80, 1)).memberships.toarray() for each in (before, after)]
    np.testing.assert_array_equal(*results)


def test_format_version_1_still_opens():
    dictionary = BundleDictionary.load(
        Path(__file__).parents[1] / "released" / "result_v1" / "dictionary.npz"
    )
    np.testing.assert_array_equal(dictionary.segment(STREAMLINES).labels, TRUTH)


def test_saving_replaces_a_file_only_with_force(saved):
    renamed = BundleDictionary.load(saved).renamed({0: "new"})
    with pytest.raises(InputError, match="exists already"):
        renamed.save(saved)
    renamed.save(saved, force=True)
    assert BundleDictionary.load(saved).names[0] == "new"


def test_a_precomputed_dictionary_neither_saves_nor_segments(tmp_path):
    dictionary = (
        KernelBundles(3, distance=distance_matrix(STREAMLINES)).cluster(STREAMLINES).dictionary
    )
    for action in (
        lambda: dictionary.save(tmp_path / "d.npz"),
        lambda: dictionary.segment(STREAMLINES),
    ):
        with pytest.raises(InputError, match="named distance"):
            action()


def test_a_newer_file_asks_for_an_upgrade(saved):
    rewrite(saved, {"format_version": 5})
    with pytest.raises(InputError, match=r"d\.npz.*version 5.*upgrade"):
        BundleDictionary.load(saved)


@pytest.mark.parametrize(
    "change",
    [
        {"header": {"format": "other"}},
        {"header": {"gamma": -1}},
        {"header": {"distance": None}},
        {"header": {"names": ["a", "a", "b"]}},
        {"header": {"names": ["a", "b", "c", "d"]}},
        {"atoms_indices": np.full(150, 10**6)},
        {"atoms_data": np.zeros(150)},
        {"landmarks": np.full((150, 12, 3), np.nan)},
        {"prototypes": np.array([0, 1, -1])},
        {"ridge": np.array([print], object)},
    ],
    ids=str,
)
def test_inconsistent_content_is_refused(saved, change):
    rewrite(saved, **change)
    with pytest.raises(InputError, match=r"d\.npz: damaged"):
        BundleDictionary.load(saved)


def test_an_array_that_claims_an_absurd_size_is_refused(saved, tmp_path):
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(tmp_path / "big.npz", "w") as new:
        for name in old.namelist():
            new.writestr(
                name,
                old.read(name).replace(b"(150, 12, 3), }" + b" " * 9, b"(150000000000, 12, 3), }"),
            )
    with pytest.raises(InputError, match="damaged"):
        BundleDictionary.load(tmp_path / "big.npz")


def test_cut_or_flipped_bytes_never_give_other_labels(saved):
    whole, random, refused = saved.read_bytes(), np.random.default_rng(0), 0
    for place in random.integers(len(whole), size=60):
        for content in (
            whole[:place],
            whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :],
        ):
            saved.write_bytes(content)
            try:
                np.testing.assert_array_equal(
                    BundleDictionary.load(saved).segment(STREAMLINES).labels, TRUTH
                )
            except InputError:
                refused += 1
    assert refused > 100
