import pickle
from copy import copy
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from dipy.stats.analysis import afq_profile, gaussian_weights
from dipy.tracking.streamline import Streamlines, orient_by_streamline
from scipy import sparse

from kdl_nipype import BundleDictionary, KernelBundles, read_tractogram
from kdl_nipype.analysis.profiles import bundle_profiles
from kdl_nipype.errors import InputError, KdlWarning
from tests.cables import HEIGHT, cable_dictionary, cables, height_image


@pytest.fixture
def bundles():
    return cable_dictionary().segment(cables(), keep_outliers=True)


@pytest.fixture(scope="module")
def ten(data):
    tracts = read_tractogram(data / "ten_bundles.trx")
    return BundleDictionary.from_atlas(tracts, n_landmarks=600).segment(tracts)


@pytest.mark.slow
def test_with_a_format_1_dictionary_equal_weights_agree_with_afq_profile(data, ten, monkeypatch):
    monkeypatch.setattr(ten, "dictionary", replace(ten.dictionary, centrelines=None, directions=()))
    image = nib.load(data / "qa.nii.gz")
    found = bundle_profiles(ten, image.get_fdata(), image.affine, weighting="equal")
    prototypes = ten.dictionary.landmarks.lines[ten.dictionary.prototypes]
    for cluster, prototype, mean, sd in zip(ten, prototypes, *found, strict=True):
        given = image.get_fdata(), Streamlines(list(cluster)), image.affine
        assert mean == pytest.approx(afq_profile(*given, orient_by=prototype), abs=1e-5)
        spread = afq_profile(*given, orient_by=prototype, profile_stat=np.std)
        assert sd == pytest.approx(spread, abs=1e-5)


@pytest.mark.slow
def test_the_corticospinal_profile_of_z_follows_its_height(data, ten):
    image = nib.load(data / "qa.nii.gz")
    heights = nib.affines.apply_affine(image.affine, np.moveaxis(np.indices(image.shape), 0, -1))
    means = bundle_profiles(ten, heights[..., 2], image.affine).mean
    labels = [label for label, name in enumerate(ten.names) if name.startswith("CST")]
    assert labels
    for label in labels:
        assert np.all(np.diff(means[label]) < 0) and np.ptp(means[label]) > 100


@pytest.mark.slow
def test_node_0_is_the_same_end_in_a_subject_that_lies_upside_down(bundles):
    turn = nib.affines.from_matvec(np.diag([1.0, -1, -1]), [0, 0, HEIGHT])
    turned = [nib.affines.apply_affine(turn, line) for line in cables()]
    other = bundles.dictionary.segment(turned, transform=turn, keep_outliers=True)
    ours, theirs = (bundle_profiles(b, *height_image(), n_nodes=7).mean for b in (bundles, other))
    assert ours[0] == pytest.approx(np.linspace(HEIGHT, 0, 7), abs=1e-4)
    assert theirs[:3] == pytest.approx(HEIGHT - ours[:3], abs=1e-4)


def test_memberships_and_weights_multiply(bundles):
    random = np.random.default_rng(0)
    shares, weights = random.dirichlet(np.ones(4), 60), random.uniform(0, 2, 60)
    bundles.memberships = sparse.csr_array(shares.astype(np.float32))
    values, affine = height_image()
    x_image = 60 - 4.0 * np.indices(values.shape)[0]
    mean, sd = bundle_profiles(bundles, x_image, affine, weights=weights)
    x = np.array(cables())[:, 0, 0]
    for label, both in enumerate(shares.T * weights):
        assert mean[label] == pytest.approx(np.average(x, weights=both), abs=1e-4)
        assert sd[label] == pytest.approx(np.cov(x, aweights=both, ddof=0) ** 0.5, abs=1e-4)


def test_a_bundle_that_labels_nothing_has_no_values_despite_partial_members(bundles):
    bundles.memberships = sparse.csr_array(np.tile(np.float32([0.7, 0, 0, 0.3]), (60, 1)))
    mean, sd = bundle_profiles(bundles, *height_image())
    assert np.isfinite(mean[0]).all() and np.isnan([mean[1:], sd[1:]]).all()


def test_points_without_a_value_are_left_out_and_not_read_as_zero(bundles):
    values, affine = height_image()
    values[:] = 5
    values[:, :, 8] = np.nan
    with pytest.warns(KdlWarning, match="fall outside"), pytest.warns(KdlWarning, match="is NaN"):
        mean, sd = bundle_profiles(bundles, values[:, :, :15], affine)
    known = np.isfinite(mean)
    assert 50 < known[0].sum() < 80 and mean[known] == pytest.approx(5) and not sd[known].any()


@pytest.mark.parametrize(
    "change, message",
    [
        ({"volume": np.zeros((4, 4, 4, 2))}, "4D"),
        ({"volume": height_image()[0] * np.nan}, "NaN all along"),
        ({"affine": np.zeros((4, 4))}, "invertible"),
        ({"affine": np.eye(4)}, "outside"),
        ({"weights": np.ones(3)}, "3 weights for 60"),
        ({"weights": -np.ones(60)}, "negative"),
        ({"n_nodes": 1}, "n_nodes"),
    ],
)
def test_bad_input_names_its_cause(bundles, change, message):
    given = dict(zip(("volume", "affine"), height_image(), strict=True))
    with pytest.raises(InputError, match=message):
        bundle_profiles(bundles, **given | change)


def test_no_streamlines_give_no_profiles():
    assert bundle_profiles(KernelBundles().cluster([]), *height_image()).mean.shape == (0, 100)


def test_whole_streamlines_agree_with_afq_profile_and_its_gaussian_weights():
    random, turn = np.random.default_rng(0), np.linspace(0, 3, 15)[:, None]
    arc = np.hstack([30 * np.cos(turn), 8 * turn, 30 * np.sin(turn) + 10])
    lines = [
        (arc + random.uniform(-2, 2, 3) + random.uniform(-1, 1, arc.shape))[:: 1 - 2 * (row % 2)]
        for row in range(40)
    ]
    arcs = BundleDictionary.from_atlas({"arc": lines}).segment(lines, keep_outliers=True)
    values, affine = random.random((31, 31, 22)), height_image()[1]
    oriented = orient_by_streamline(Streamlines(lines), arc)
    core = {"weights": gaussian_weights(oriented, n_points=20)}
    for weighting, more in ("equal", {}), ("core", core):
        found = bundle_profiles(arcs, values, affine, weighting=weighting, n_nodes=20)
        expected = afq_profile(values, oriented, affine, n_points=20, **more)
        assert found.mean[0] == pytest.approx(expected, abs=1e-5)
        assert np.all(found.n_streamlines == 40)


@pytest.mark.parametrize("sizes", [(30, 2, 1, 0), (1, 0, 0, 0)])
def test_flat_bundles_and_single_streamlines_have_a_core(sizes):
    few = cable_dictionary().segment(cables(sizes), keep_outliers=True)
    mean = bundle_profiles(few, *height_image(), weighting="core", n_nodes=3).mean
    assert np.abs(mean[np.flatnonzero(sizes)] - [HEIGHT, HEIGHT / 2, 0]).max() < 1e-3


def test_a_streamline_counts_in_every_bundle_that_holds_it(bundles):
    labelling = replace(
        bundles.labelling, overlaps=sparse.csr_array(([1.0] * 5, (range(5), [3] * 5)), (60, 4))
    )
    nested = copy(bundles)
    nested.labelling = labelling
    for weighting in ("area", "membership", "equal", "core"):
        found = bundle_profiles(nested, *height_image(), weighting=weighting, n_nodes=3)
        assert found.n_streamlines[:, 1].tolist() == [30, 20, 10, 5]
        assert found.mean[3] == pytest.approx([HEIGHT, HEIGHT / 2, 0], abs=1e-3)


def test_profiles_stay_a_pair_and_keep_their_counts_in_a_pickle(bundles):
    found = pickle.loads(pickle.dumps(bundle_profiles(bundles, *height_image())))
    assert len(found) == 2 and found.n_streamlines[:, 0].tolist() == [30, 20, 10, 0]
