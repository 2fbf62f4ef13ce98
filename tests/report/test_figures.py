import io

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array
from scipy import sparse

from kdl_nipype import KernelBundles
from kdl_nipype.analysis.profiles import bundle_profiles
from kdl_nipype.errors import InputError
from kdl_nipype.options import Profiling
from kdl_nipype.report import figures
from kdl_nipype.stages.profile import profile
from tests.cables import NAMES, SIZES, cable_dictionary, cables, height_image, save_image, segmented


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cables")
    profile(segmented(folder), [save_image(folder / "$z^$.nii")], Profiling())
    return folder / "out"


@pytest.fixture
def bundles():
    return cable_dictionary().segment(cables(), keep_outliers=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", figures.__all__)
def test_every_figure_draws_names_that_look_like_mathtext_and_empty_bundles(out, name):
    of_one = name in ("plot_membership", "plot_prototype", "plot_profiles")
    for bundle in ([NAMES[0]], [3]) if of_one else ([],):
        getattr(figures, name)(out, *bundle).savefig(io.BytesIO(), dpi=30)


def test_a_left_bundle_is_drawn_on_the_side_marked_left(bundles):
    for axes in figures.plot_membership(bundles, 0).axes[:2]:
        letters = {text.get_text(): text.get_position()[0] for text in axes.texts}
        assert letters["L"] < 0.5 < letters["R"]
        assert np.max(np.array(axes.collections[1].get_segments())[..., 0]) < 0


def test_membership_is_drawn_in_viridis(bundles):
    bundles.memberships = sparse.csr_array(np.tile(np.float32([0.75, 0.25, 0, 0]), (60, 1)))
    drawn = figures.plot_membership(bundles, 0).axes[0].collections[1].get_colors()[1::2]
    assert np.allclose(drawn, to_rgba_array(colormaps["viridis"](0.2 + 0.8 * 0.75)), atol=0.01)


@pytest.mark.slow
def test_a_folder_and_bundles_in_memory_give_the_same_charts(out, bundles):
    for result in (out, bundles):
        assert [bar.get_height() for bar in figures.plot_sizes(result).axes[0].patches] == [*SIZES]
    given = {"z": bundle_profiles(bundles, *height_image())}
    ours, theirs = figures.plot_profiles(out, 1), figures.plot_profiles(bundles, 1, given)
    assert np.allclose(ours.axes[0].lines[0].get_ydata(), theirs.axes[0].lines[0].get_ydata())


def test_sharing_counts_the_streamlines_in_both_bundles(bundles):
    rows = [[0.6, 0.4, 0, 0]] * 7 + [[0.95, 0, 0.05, 0]] * 53
    bundles.memberships = sparse.csr_array(np.float32(rows))
    counts = figures.plot_sharing(bundles).axes[0].images[0].get_array()
    assert counts[0, 1] == counts[1, 0] == 7 and counts.sum() == 14


def test_convergence_shows_the_objective():
    clusters = KernelBundles(3, method="ksc").cluster(cables())
    line = figures.plot_convergence(clusters).axes[0].lines[0]
    assert tuple(line.get_ydata()) == clusters.dictionary.objective != ()


def test_what_is_missing_is_named(bundles):
    for wrong in ("absent", 4, -1):
        with pytest.raises(InputError, match="no bundle"):
            figures.plot_membership(bundles, wrong)
    with pytest.raises(InputError, match="no profiles"):
        figures.plot_profiles(bundles, 0)
    with pytest.raises(InputError, match="no bundles"):
        figures.plot_bundles(KernelBundles().cluster([]))
