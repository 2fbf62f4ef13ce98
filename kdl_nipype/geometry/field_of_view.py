"""The planes at which a scan's field of view cuts streamlines short.

`fov_planes` is an array (planes, 2, 3) that holds a point on each plane and its outward unit
normal. `radius` is the brain's radius in mm.
"""

from collections.abc import Callable

import numpy as np
import scipy

from kdl_nipype.runtime.arrays import Floats1, Floats2, Floats3
from kdl_nipype.runtime.jit import jit

NO_FOV_PLANES = np.empty((0, 2, 3), np.float32)
_AXES = np.vstack([np.eye(3), -np.eye(3)])

# The thickness of the slabs in which endpoints are counted, in brain radii. Chosen to be a step or
# two of a tracker.
_SLAB_THICKNESS = 0.05
# The outer slab marks a plane if it holds over this many times the endpoints of a slab just inside
# it. Chosen.
_PILE_UP_RATIO = 3
# A plane through the brain's thick has many natural ends beside it. So this ratio is enough for a
# slab that holds a large share of all the endpoints. Chosen: that of a sound face is under 1.5.
_BROAD_PILE_UP_RATIO = 2
# That share. Chosen: the outer slab of a sound face holds under 0.015.
_BROAD_SHARE = 0.05
# The fewest endpoints that can mark a plane. Chosen.
_MIN_ENDPOINTS = 20
# The least median cosine between a plane's normal and the lines that end on it. Chosen.
_MIN_MEDIAN_COSINE = 0.2
# Two planes count as one if the cosine between their normals is at least this (37°). Chosen.
_SAME_PLANE_COSINE = 0.8
# The share of the piled-up endpoints that a plane leaves on its inner side. Chosen.
_PLANE_QUANTILE = 0.98
# A line ends on a plane if it stops within this many brain radii of it. Chosen: a tracker stops
# up to one step short, and steps are rarely longer than these 4 mm.
_EDGE_DEPTH = 0.075
# How many facets of the endpoints' convex hull are tried as oblique planes. Chosen.
_HULL_FACETS = 24


def find_fov_planes(
    lines: np.ndarray, radius: float, *, template: bool = False, broad: bool = False
) -> np.ndarray:
    """Return the outer planes on which the lines' endpoints pile up.

    The planes of a scan are sharp, and may be oblique. Those of a `template` follow its axes, and
    may be ragged. With `broad`, a less marked pile counts too if it holds many of the endpoints.
    """
    ends, slab = lines[:, [0, -1]].reshape(-1, 3), _SLAB_THICKNESS * radius
    if len(ends) < _MIN_ENDPOINTS:
        return NO_FOV_PLANES
    normals = (_AXES if template else np.vstack([_AXES, _hull_normals(ends)])).astype(np.float32)
    outermost = (normals @ lines.reshape(-1, 3).T).max(axis=1)
    depths = outermost[:, None] - normals @ ends.T
    tangents = ends - lines[:, [1, -2]].reshape(-1, 3)
    tangents /= np.maximum(np.linalg.norm(tangents, axis=1, keepdims=True), 1e-30)
    candidates = [
        (*_pile_up(ends, depth, tangents @ normal, slab, template, broad), normal)
        for depth, normal in zip(depths, normals, strict=True)
    ]
    fov_planes: list[np.ndarray] = []
    for excess, pile, normal in sorted(candidates, key=lambda candidate: -candidate[0]):
        if excess > 0 and all(normal @ plane[1] < _SAME_PLANE_COSINE for plane in fov_planes):
            offset = np.quantile(pile @ normal, _PLANE_QUANTILE) - pile.mean(axis=0) @ normal
            fov_planes.append(np.array([pile.mean(axis=0) + offset * normal, normal]))
    return np.array(fov_planes, np.float32).reshape(-1, 2, 3)


def moved_fov_planes(
    fov_planes: np.ndarray, move: Callable[[np.ndarray], np.ndarray], radius: float
) -> np.ndarray:
    """Return the planes after `move`, a smooth map of points.

    The map is taken to be linear within `radius` mm of each plane's own point.
    """
    moved = fov_planes.copy()
    for plane in moved:
        offsets = radius * _AXES.astype(np.float32)
        around = move(np.vstack([plane[0] + offsets, plane[:1]]))
        # A normal transforms by the inverse transpose of the Jacobian, here from central
        # differences.
        normal = np.linalg.lstsq(around[:3] - around[3:6], plane[1], rcond=None)[0]
        plane[:] = around[-1], normal / np.linalg.norm(normal)
    return moved


def crop(lines: np.ndarray, fov_planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Crop each line to its longest piece inside the field of view, and resample that piece.

    Returns the cropped lines, and the share of each line's length that is left. A line that lies
    wholly outside stays as it is, with a share of 0.
    """
    shares = np.ones(len(lines), np.float32)
    if len(fov_planes):
        lines = np.array(lines, np.float32, order="C")
        heights, original = (
            np.empty(lines.shape[1], np.float32),
            np.empty(lines.shape[1:], np.float32),
        )
        _crop(lines, np.array(fov_planes, np.float32, order="C"), heights, original, shares)
    return lines, shares


def ends_at_edge(lines: np.ndarray, fov_planes: np.ndarray, radius: float) -> np.ndarray:
    """Return whether each line has an endpoint on one of the planes, or beyond it."""
    points, normals = fov_planes.transpose(1, 0, 2)
    heights = np.einsum("lek,pk->lep", lines[:, [0, -1]], normals) - (points * normals).sum(axis=1)
    return np.any(heights > -_EDGE_DEPTH * radius, axis=(1, 2))


def _hull_normals(points: np.ndarray, count: int = _HULL_FACETS) -> np.ndarray:
    """Return the outward normals of the `count` largest facets of the points' convex hull."""
    try:
        hull = scipy.spatial.ConvexHull(points)
    except scipy.spatial.QhullError:  # the points lie in one plane
        return np.empty((0, 3))
    first, second, third = points[hull.simplices].transpose(1, 0, 2)
    areas = np.linalg.norm(np.cross(second - first, third - first), axis=1)
    return hull.equations[np.argsort(-areas, kind="stable")[:count], :3]


def _pile_up(
    ends: np.ndarray,
    depths: np.ndarray,
    cosines: np.ndarray,
    slab: float,
    ragged: bool,
    broad: bool,
) -> tuple[float, np.ndarray]:
    """Test whether endpoints pile up at one face of the tractogram.

    `depths` are their distances below that face, and `cosines` are between its normal and the
    lines' last steps. Returns by how many endpoints the outer slab exceeds the count that marks a
    plane, and the endpoints up to that slab's inner side. If the face is `ragged`, the outer slab
    is the fullest one that begins within two thicknesses of it.
    """
    # Depths are binned in quarters of a slab, and `slabs[i]` counts the slab that begins at bin i.
    depths = depths * (4 / slab)
    counts = np.bincount(np.maximum(depths[depths < 20], 0).astype(int), minlength=20)
    slabs = np.convolve(counts, np.ones(4, int), "valid")
    first = int(slabs[:9].argmax()) if ragged else 0
    pile, cosines = ends[depths < first + 4], cosines[depths < first + 4]
    # The tip of a narrow bundle is not a plane, and a plane does not cut lines that run along it.
    if (
        len(pile) < _MIN_ENDPOINTS
        or pile.std(axis=0).max() < slab
        or np.median(cosines) < _MIN_MEDIAN_COSINE
    ):
        return 0.0, pile
    broad = broad and len(pile) > _BROAD_SHARE * len(ends)
    ratio = _BROAD_PILE_UP_RATIO if broad else _PILE_UP_RATIO
    return float(slabs[first] - ratio * (slabs[first + 4] + slabs[first + 8]) / 2), pile


@jit
def _crop(
    lines: Floats3, fov_planes: Floats3, heights: Floats1, original: Floats2, shares: Floats1
) -> None:
    """Crop `lines` in place. `heights` and `original` are working space for one line.

    A point's height is its distance outside the field of view, and is negative inside.
    """
    n_points = lines.shape[1]
    for row in range(len(lines)):
        highest = -np.inf
        for node in range(n_points):
            heights[node] = -np.inf
            for plane in range(len(fov_planes)):
                height = np.float32(0)
                for axis in range(3):
                    offset = lines[row, node, axis] - fov_planes[plane, 0, axis]
                    height += offset * fov_planes[plane, 1, axis]
                heights[node] = max(heights[node], height)
            highest = max(highest, heights[node])
        if not highest > 0:
            continue
        # Find the longest piece inside, from `first` to `last`, in steps along the line.
        start = first = last = 0.0
        for node in range(n_points):
            if heights[node] > 0:
                continue
            if node and heights[node - 1] > 0:
                start = node - heights[node] / (heights[node] - heights[node - 1])
            stop = float(node)
            if node + 1 < n_points and heights[node + 1] > 0:
                stop += heights[node] / (heights[node] - heights[node + 1])
            if stop - start > last - first:
                first, last = start, stop
        shares[row] = (last - first) / (n_points - 1)
        if last == first:
            continue
        for node in range(n_points):
            for axis in range(3):
                original[node, axis] = lines[row, node, axis]
        for node in range(n_points):
            position = first + (last - first) * node / (n_points - 1)
            before = min(int(position), n_points - 2)
            for axis in range(3):
                step = original[before + 1, axis] - original[before, axis]
                lines[row, node, axis] = original[before, axis] + (position - before) * step
