"""Matrices of distances between streamlines, among them the paper's MCP, Hausdorff and EP."""

from typing import Any

import numpy as np

from kdl_nipype.distances.metrics import fill_distances, to_blocks
from kdl_nipype.errors import InputError, warn
from kdl_nipype.geometry.resampling import ends, in_world_space, pack, resample
from kdl_nipype.options import NUM_THREADS, Learning, named_options
from kdl_nipype.runtime.memory import require_memory
from kdl_nipype.runtime.threads import limit_threads, map_slices

# Points per line for the blend. Chosen, since it gains nothing from more.
_BLEND_POINTS = 12
# Points per line for every other distance. Chosen.
_OTHER_POINTS = 20
# The most lines among which a medoid is sought. Chosen.
_MEDOID_SAMPLE = 128


@named_options()
def distance_matrix(
    a: Any,
    b: Any = None,
    distance: Any = "mcp",
    n_points: int | None = None,
    *,
    num_threads: int | None = None,
) -> np.ndarray:
    """Compute the distance in mm from each streamline of `a` to each of `b`.

    Parameters
    ----------
    a : sequence of arrays of shape (points, 3)
        The streamlines of the rows, in mm. A DIPY or nibabel tractogram is accepted too.
    b : sequence of arrays of shape (points, 3), optional
        The streamlines of the columns. By default they are those of `a`, and the matrix is
        symmetric.
    distance : {"mcp", "hausdorff", "endpoints", "mdf", "blend"}, DIPY Metric or callable
        "mcp" is the mean distance from each point to the closest point of the other streamline,
        over the points of both. "hausdorff" is the largest such distance. "endpoints" is "mcp" on
        the two endpoints alone. "mdf" is the mean distance between corresponding points, in the
        direction in which it is smaller. "blend" is the mean of that and the distance between
        corresponding endpoints.
        A Metric, or a callable ``f(streamline, streamline)``, is given resampled streamlines.
    n_points : int, optional
        The number of points to which each streamline is resampled by arc length. The default is
        20, or 12 for "blend".
    num_threads : int, optional
        The most threads to use. By default there is one for each core that the process may use.

    Returns
    -------
    ndarray of float32, shape (len(a), len(b))
        The distances. Those of a streamline that is empty or not finite are NaN, with a warning.

    Raises
    ------
    InputError
        If an argument is not valid, or the matrix would not fit in memory.

    Examples
    --------
    >>> distance_matrix([[[0, 0, 0], [9, 0, 0]]], [[[9, 2, 0], [0, 2, 0]]], distance="hausdorff")
    array([[2.]], dtype=float32)
    """
    check_metric(distance)
    n_points = Learning(n_points=n_points).n_points or default_points(distance)
    with limit_threads(NUM_THREADS.check("num_threads", num_threads)):
        resampled = [
            resample(pack(in_world_space(given)), n_points) for given in (a, b) if given is not None
        ]
        distances = pairwise(resampled[0][0], None if b is None else resampled[1][0], distance)
    broken = [np.isnan(lengths) for _, lengths in resampled]
    if count := sum(map(np.count_nonzero, broken)):
        warn(f"{count} streamlines are empty or not finite: their distances are NaN")
        distances[broken[0]] = distances[:, broken[-1]] = np.nan
    return distances


def check_metric(metric: Any) -> None:
    """Refuse anything but a known name, a DIPY Metric or a callable."""
    if not (callable(metric) or hasattr(metric, "dist")):
        Learning(distance=str(metric))


def default_points(metric: Any) -> int:
    """Return the number of points per line that `metric` uses by default."""
    return _BLEND_POINTS if isinstance(metric, str) and metric == "blend" else _OTHER_POINTS


def compared_points(lines: np.ndarray, metric: str) -> np.ndarray:
    """Return the points of `lines` that a named metric compares, as contiguous float32."""
    return ends(lines) if metric == "endpoints" else np.require(lines, np.float32, ["C", "W"])


def pairwise(lines: np.ndarray, others: np.ndarray | None, metric: Any) -> np.ndarray:
    """Return the float32 matrix (lines, others) of distances in mm.

    If `others` is None, it is the symmetric matrix of `lines`, which a named metric computes at
    half the cost.
    """
    symmetric = others is None
    others = lines if others is None else others
    shape = len(lines), len(others)
    require_memory(
        4.0 * shape[0] * shape[1],
        f"a {shape[0]:,} x {shape[1]:,} distance matrix",
        "use fewer streamlines or landmarks",
    )
    if not isinstance(metric, str):
        return _custom(lines, others, metric)
    out = np.empty(shape, np.float32)
    lines, blocks = compared_points(lines, metric), to_blocks(compared_points(others, metric))

    def fill(rows: slice) -> None:
        n_columns = rows.stop if symmetric else shape[1]
        fill_distances(metric, lines[rows], blocks, n_columns, out[rows])
        if symmetric:
            out[: rows.start, rows] = out[rows, : rows.start].T
            out[rows, rows] = np.minimum(out[rows, rows], out[rows, rows].T)

    map_slices(fill, len(lines), 128)
    return out


def medoid(lines: np.ndarray) -> int:
    """Return the index of the line with the least total MDF to the others, in an even sample."""
    rows = np.unique(np.linspace(0, len(lines) - 1, _MEDOID_SAMPLE).astype(int))
    return int(rows[pairwise(lines[rows], None, "mdf").sum(axis=1).argmin()])


def _custom(lines: np.ndarray, others: np.ndarray, metric: Any) -> np.ndarray:
    """Return the distances under a DIPY Metric or a callable."""
    if hasattr(metric, "dist") and len(lines) and len(others):
        from dipy.segment.metricspeed import distance_matrix as dipy_matrix

        distances = dipy_matrix(metric, list(lines), list(others))
        if not metric.feature.is_order_invariant:  # DIPY does not try the reverse by itself
            flipped = list(np.ascontiguousarray(others[:, ::-1]))
            distances = np.minimum(distances, dipy_matrix(metric, list(lines), flipped))
    else:
        distances = np.array([[metric(line, other) for other in others] for line in lines])
    if distances.size != len(lines) * len(others) or not np.all(
        np.isfinite(distances) & (distances >= 0)
    ):
        raise InputError("the custom distance must return one finite, non-negative number")
    return distances.astype(np.float32).reshape(len(lines), len(others))
