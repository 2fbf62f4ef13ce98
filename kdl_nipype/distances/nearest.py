"""Finding each line's nearest neighbour in another set of lines."""

import numpy as np

from kdl_nipype.distances.neighbours import LandmarkIndex
from kdl_nipype.runtime.threads import even_step, map_slices, together


def nearest(index: LandmarkIndex, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each of `lines`, the row of the nearest line in `index` and its distance."""
    rows, distances = np.zeros(len(lines), np.int64), np.zeros(len(lines), np.float32)

    def search(part: slice) -> None:
        found = index.near(lines[part], 0)
        firsts = found.indptr[:-1]
        rows[part], distances[part] = found.indices[firsts], found.data[firsts]

    map_slices(search, len(lines), even_step(len(lines), 1024))
    return rows, distances


def nearest_each_way(lines: np.ndarray, others: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return `nearest` by MDF twice: for `lines` among `others`, and for `others` among `lines`."""
    return together(
        lambda: nearest(LandmarkIndex(others, "mdf"), lines),
        lambda: nearest(LandmarkIndex(lines, "mdf"), others),
    )
