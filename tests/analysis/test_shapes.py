import numpy as np
import pytest
from dipy.tracking.streamline import length, set_number_of_points
from dipy.tracking.utils import density_map
from scipy import ndimage

from kdl_nipype import load_result
from kdl_nipype.analysis.shapes import ShapeSums
from kdl_nipype.analysis.voxels import Tracer
from kdl_nipype.geometry.resampling import pack
from kdl_nipype.results.measures import numbers
from tests.cables import HEIGHT, cable_dictionary, cables, segmented
from tests.synthetic import phantom, random_walks


def test_figures_gathered_in_batches_agree_with_dipy():
    lines, labels = phantom()
    affine, shape = np.diag([2.0, 2, 2, 1]), (150, 150, 150)
    affine[:3, 3] = -120
    sums = ShapeSums(4, affine, shape)
    for rows in (slice(0, 70), slice(70, None)):
        sums.add(pack(lines[rows]), [np.flatnonzero(labels[rows] == label) for label in range(4)])
    found = sums.columns()
    own = [line for line, label in zip(lines, labels, strict=True) if label == 1]
    voxels = np.count_nonzero(density_map(set_number_of_points(own, nb_points=5000), affine, shape))
    assert found["length_mm"][1] == pytest.approx(length(own).mean())
    assert found["span_mm"][1] == pytest.approx(length([line[[0, -1]] for line in own]).mean())
    assert found["volume_mm3"][1] == pytest.approx(8 * voxels, rel=0.01)
    assert all(np.isnan(column[3]) for column in found.values())


@pytest.mark.parametrize("scale, shift", [(1, 0), (1 / 14, 0), (1, 5000)])
def test_the_table_measures_brains_of_any_size_and_place(tmp_path, scale, shift):
    lines = np.array(cables((900, 5, 5, 0))) * scale + shift
    table = load_result(segmented(tmp_path, lines, cable_dictionary(scale, shift))).columns
    assert list(table)[2:6] == ["n_streamlines", "length_mm", "volume_mm3", "span_mm"]
    assert numbers(table["length_mm"][:3]) == pytest.approx(HEIGHT * scale, rel=1e-4)
    assert 1 <= float(table["volume_mm3"][0]) / (6 * 6 * HEIGHT * scale**3) < 1.35
    assert table["length_mm"][3] == table["volume_mm3"][3] == table["span_mm"][3] == ""


def test_a_cylinder_has_its_own_diameter_and_hardly_any_irregularity():
    across = np.mgrid[-5:5:0.1, -5:5:0.1].reshape(2, -1).T
    across = across[np.linalg.norm(across, axis=1) < 5]
    lines = np.stack([np.insert(across, 2, z, axis=1) for z in (0, 99.9)], axis=1) + 10.01
    sums = ShapeSums(1, np.diag([0.25, 0.25, 0.25, 1]), (80, 80, 480))
    sums.add(pack(lines), [np.arange(len(lines))])
    found = {title: values[0] for title, values in sums.columns().items()}
    assert found["diameter_mm"] == pytest.approx(10, rel=0.03) and found["curl"] == pytest.approx(1)
    assert found["elongation"] == pytest.approx(10, rel=0.03)
    # Counted in voxels, a round wall is 4 / pi times as wide as it is, and the two lids add 5%.
    assert found["irregularity"] == pytest.approx(4 / np.pi + 0.05, rel=0.04)


def test_the_surface_is_what_an_erosion_by_26_neighbours_takes_away():
    walks, affine, shape = random_walks(3000), np.diag([4.0, 4, 4, 1]), (9, 12, 10)
    sums, visits = ShapeSums(1, affine, shape), np.zeros(9 * 12 * 10, np.float32)
    sums.add(pack(walks), [np.arange(3000)])
    Tracer(affine, shape).deposit(pack(walks), np.ones(3000), visits)
    mask = visits.reshape(shape) > 0
    inner = ndimage.binary_erosion(mask, np.ones((3, 3, 3))).sum()
    assert inner and sums.columns()["surface_mm2"][0] == pytest.approx(16 * (mask.sum() - inner))


def test_a_half_circle_curls_by_half_of_pi_and_a_ring_has_no_curl():
    turns = np.linspace(0, np.pi, 200)
    half = 30 + 20 * np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
    sums = ShapeSums(2, np.eye(4), (60, 60, 60))
    sums.add(pack([half, np.vstack([half, half[:1]])]), [np.array([0]), np.array([1])])
    assert sums.columns()["curl"] == pytest.approx([np.pi / 2, np.nan], rel=1e-4, nan_ok=True)
