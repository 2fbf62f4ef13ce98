import numpy as np
import pytest

from kdl_nipype.io.tractograms import Chunk


@pytest.mark.parametrize("indices", [[2, 1, 0, -1], [], [True, False, True]])
def test_take_selects_points_and_fields_as_a_list_would(indices):
    owner = np.array([0, 0, 2, 2, 2])[:, None]
    points = np.arange(15, dtype=np.float32).reshape(5, 3)
    chunk = Chunk(points, np.array([0, 2, 2, 5]), {"owner": owner}, {"row": np.arange(3)[:, None]})
    rows = np.arange(3)[indices].tolist()
    expected = [[points[:2], points[:0], points[2:]][row].tolist() for row in rows]

    taken = chunk.take(indices)

    assert len(taken) == len(rows)
    assert [part.tolist() for part in np.split(taken.points, taken.offsets[1:])[:-1]] == expected
    assert taken.data_per_streamline["row"].ravel().tolist() == rows
    assert (taken.data_per_point["owner"].ravel() == np.repeat(rows, np.diff(taken.offsets))).all()
