"""Atlases whose bundles nest or overlap."""

from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from kdl_nipype import BundleDictionary, load_result, read_tractogram
from kdl_nipype.errors import InputError
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.labelling.overlaps import Overlaps
from tests.cli.test_kdl import QUICK, kdl
from tests.synthetic import phantom, save_tck

STREAMLINES, TRUTH = phantom((40,) * 6, seed=1)
PARTS = {"0": [0, 1, 2], "ab": [0, 1], "bc": [1, 2], **{n: [i] for i, n in enumerate("abcdef")}}


def nested(seed):
    """With `seed` 0 the parents hold copies of their children's lines, and else other draws."""
    draws = {True: phantom((40,) * 6), False: phantom((40,) * 6, seed=seed)}
    return {
        name: [line for line, own in zip(*draws[len(labels) == 1], strict=True) if own in labels]
        for name, labels in PARTS.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("keep_outliers", [False, True])
def test_every_parent_holds_its_children_and_the_label_is_the_child(seed, keep_outliers):
    result = BundleDictionary.from_atlas(nested(seed)).segment(
        STREAMLINES, keep_outliers=keep_outliers
    )
    assert [result.names[label] for label in result.labels] == ["abcdef"[n] for n in TRUTH]
    for name, cluster in zip(result.names, result, strict=True):
        np.testing.assert_array_equal(cluster.indices, np.flatnonzero(np.isin(TRUTH, PARTS[name])))
    np.testing.assert_allclose(result.memberships.sum(axis=1), 1, atol=1e-6)


@pytest.mark.slow
def test_all_the_files_of_a_result_hold_the_parents(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    BundleDictionary.from_atlas(nested(0)).save("atlas.npz")
    words = ["segment", save_tck("in.tck", STREAMLINES), "--dictionary", "atlas.npz", QUICK]
    assert kdl(*words, "-o", "out", "--split", "tck") == 0
    result, groups = load_result("out"), read_tractogram("out/bundles.trx").groups
    for label, (name, parts) in enumerate(PARTS.items()):
        rows = np.flatnonzero(np.isin(TRUTH, parts))
        np.testing.assert_array_equal(groups[name], rows)
        np.testing.assert_array_equal(result.labelling.weights[:, [label]].nonzero()[0], rows)
        assert result.columns["n_streamlines"][label] == str(len(rows))
        assert len(read_tractogram(f"out/bundles/{name}.tck").streamlines) == len(rows)

    assert kdl(*words, "-o", "parent", "--bundles", "bc") == 0
    np.testing.assert_array_equal(np.load("parent/labels.npy"), np.isin(TRUTH, [1, 2]) - 1)

    Path("out/overlaps.npz").unlink()
    with pytest.raises(InputError, match=r"overlaps\.npz"):
        _ = load_result("out").labelling


@pytest.mark.slow
@pytest.mark.parametrize(
    "atlas", ["plain.trx", "nested.trx", "parent_first.trx", "with_whole_brain", "sub_folders"]
)
def test_the_cases_are_filled(cases, tmp_path, atlas):
    plain, learnt = cases / "atlases/plain.trx", tmp_path / "atlas.npz"
    assert kdl("learn", cases / "atlases" / atlas, "--use-labels", "-o", learnt) == 0
    assert kdl("segment", plain, "--dictionary", learnt, "-o", tmp_path / "out", QUICK) == 0
    true, found = (
        read_tractogram(plain).groups,
        read_tractogram(tmp_path / "out/bundles.trx").groups,
    )
    for name, rows in true.items():
        assert np.isin(found[name], rows).sum() >= 48
        assert np.isin(found[name], rows, invert=True).sum() <= 15
    for parent in found.keys() - true.keys():
        assert set(found[parent]) == {row for n in "123" for row in found[f"CC_{n}"]}


def test_a_nested_bundle_does_not_take_a_streamline_that_it_refuses():
    coded = Labelling(sparse.csr_array(np.float32([[0.9, 0.1]] * 3)), np.ones(3))
    fit = sparse.csr_array(np.float32([[0.8, 0], [0.8, 0.6], [0, 0]]))
    assert Overlaps(np.array([[0, 0.2], [0.9, 0]])).settle(coded, fit).labels.tolist() == [0, 1, 1]


@pytest.mark.slow
def test_settling_many_lines_at_once_follows_the_rule_for_one():
    random = np.random.default_rng(0)

    def sparsely(*shape):
        return np.float32(random.random(shape) * (random.random(shape) < 0.3))

    within = np.triu(random.choice([0, 0, 0.3, 0.8, 1], (6, 6)), 1)
    shares, fit = sparsely(400, 6) + np.float32(np.eye(6)[0] / 100), sparsely(400, 6)
    rule = Overlaps(within)
    found = rule.settle(Labelling(sparse.csr_array(shares), np.ones(400)), sparse.csr_array(fit))
    for row, (own, fits) in enumerate(zip(shares, fit, strict=True)):
        claims = fits if fits.any() else own
        label = np.argmax((own + 1e-6 * fits) * (claims > 0))
        while np.any(inner := claims * rule.parents[:, label]):
            label = inner.argmax()
        settled = np.where(own >= own[label], 0, own)
        settled[label] = own.sum() - settled.sum()
        members = (np.arange(6) != label) & (fits > 0) | rule.contained[label]
        members[label] = members.any()
        assert found.memberships[[row]].toarray()[0] == pytest.approx(settled, abs=1e-6)
        assert found.overlaps[[row]].toarray()[0] == pytest.approx(
            members * settled[members].sum(), abs=1e-6
        )
