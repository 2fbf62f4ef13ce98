import nibabel as nib
import numpy as np
import pytest
from dipy.stats.analysis import afq_profile
from dipy.tracking.streamline import Streamlines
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


def test_equal_weights_agree_with_afq_profile(data, ten):
    image = nib.load(data / "qa.nii.gz")
    found = bundle_profiles(ten, image.get_fdata(), image.affine, weighting="equal")
    prototypes = ten.dictionary.landmarks.lines[ten.dictionary.prototypes]
    for cluster, prototype, mean, sd in zip(ten, prototypes, *found, strict=True):
        given = image.get_fdata(), Streamlines(list(cluster)), image.affine
        assert mean == pytest.approx(afq_profile(*given, orient_by=prototype), abs=1e-5)
        spread = afq_profile(*given, orient_by=prototype, profile_stat=np.std)
        assert sd == pytest.approx(spread, abs=1e-5)


def test_the_corticospinal_profile_of_z_follows_its_height(data, ten):
    image = nib.load(data / "qa.nii.gz")
    heights = nib.affines.apply_affine(image.affine, np.moveaxis(np.indices(image.shape), 0, -1))
    means = bundle_profiles(ten, heights[..., 2], image.affine).mean
    labels = [label for label, name in enumerate(ten.names) if name.startswith("CST")]
    assert labels
    for label in labels:
        prototype = ten.dictionary.landmarks.lines[ten.dictionary.prototypes[label]]
        upwards = means[label, :: int(np.sign(prototype[-1, 2] - prototype[0, 2]))]
        assert np.all(np.diff(upwards) > 0) and np.ptp(upwards) > 100


def test_node_0_is_the_same_end_in_a_subject_that_lies_upside_down(bundles):
    turn = nib.affines.from_matvec(np.diag([1.0, -1, -1]), [0, 0, HEIGHT])
    turned = [nib.affines.apply_affine(turn, line) for line in cables()]
    other = bundles.dictionary.segment(turned, transform=turn, keep_outliers=True)
    ours, theirs = (bundle_profiles(b, *height_image(), n_nodes=7).mean for b in (bundles, other))
    assert sorted(ours[0]) == pytest.approx(np.linspace(0, HEIGHT, 7), abs=1e-4)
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
    with pytest.warns(KdlWarning, match="fall outside"):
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
