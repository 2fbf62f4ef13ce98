import numpy as np
import pytest
from dipy.tracking.streamline import length, set_number_of_points
from dipy.tracking.utils import density_map

from kdl_nipype.analysis.shapes import ShapeSums
from kdl_nipype.geometry.resampling import pack
from kdl_nipype.io.profiles import numbers
from kdl_nipype.io.results import ResultFolder
from tests.cables import HEIGHT, cable_dictionary, cables, segmented
from tests.synthetic import phantom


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
    table = ResultFolder(segmented(tmp_path, lines, cable_dictionary(scale, shift))).table
    assert list(table)[2:6] == ["n_streamlines", "length_mm", "volume_mm3", "span_mm"]
    assert numbers(table["length_mm"][:3]) == pytest.approx(HEIGHT * scale, rel=1e-4)
    assert 1 <= float(table["volume_mm3"][0]) / (6 * 6 * HEIGHT * scale**3) < 1.35
    assert table["length_mm"][3] == table["volume_mm3"][3] == table["span_mm"][3] == ""
