"""Orderings that put nearby streamlines next to each other, which speeds up searches."""

import numpy as np

from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.runtime.arrays import Floats2, Longs1
from kdl_nipype.runtime.jit import inlined, jit
from kdl_nipype.runtime.lanes import LANES

# The mask of a sort key's row number. The other bits hold the row's coordinate on one axis.
# Derived: the low half of 64 bits.
_ROW_BITS = 2**32 - 1
# About how many rows of a cell are read to find its widest axis. Chosen.
_AXIS_SAMPLE = 32


def spatial_order(centres: np.ndarray) -> np.ndarray:
    """Return the row numbers of `centres` (rows, dimensions) in the leaf order of a k-d tree.

    The tree splits its cells at `LANES` times a power of 2, so that a leaf is one block of lines.
    """
    keys = np.arange(len(centres), dtype=np.int64)
    _split_cells(np.require(centres, np.float32, ["C", "W"]), keys)
    return (keys & _ROW_BITS).astype(np.int32)


def cache_order(streamlines: Packed) -> np.ndarray:
    """Return an order of the streamlines in which neighbours have similar ends and midpoints.

    In this order, a search for one streamline finds in the processor's cache what the search for
    the last one read.
    """
    if not len(streamlines.points):
        return np.arange(len(streamlines))
    starts, stops = streamlines.starts, streamlines.stops
    indices = [starts, (starts + stops) // 2, stops - 1]
    first, middle, last = streamlines.points.take(indices, axis=0, mode="clip")
    with np.errstate(invalid="ignore", over="ignore"):
        # These nine coordinates are the same for a streamline and its reverse.
        return spatial_order(np.hstack([first + last, np.abs(first - last), 2 * middle]))


@jit
def _split_cells(centres: Floats2, keys: Longs1) -> None:
    """Reorder `keys` in place: split each cell along its widest axis, from the root down."""
    half = LANES
    while 2 * half < len(keys):
        half *= 2
    while half >= LANES:
        for start in range(0, len(keys) - half, 2 * half):
            stop = min(start + 2 * half, len(keys))
            axis = np.uint64(_widest_axis(centres, keys, start, stop))
            for i in range(np.uint64(start), np.uint64(stop)):
                row = keys[i] & _ROW_BITS
                bits = np.int64(np.float32(centres[np.uint64(row), axis]).view(np.int32))
                # With these bits flipped in a negative float, the integer sorts as the float does.
                keys[i] = (bits ^ (bits >> 31 & 2**31 - 1)) << 32 | row
            _partition(keys, start, stop, start + half)
        half //= 2


@inlined
def _widest_axis(centres: np.ndarray, keys: np.ndarray, start: int, stop: int) -> int:
    """Return the axis on which the rows in `keys[start:stop]` have the largest variance."""
    widest, most = 0, -1.0
    for axis in range(centres.shape[1]):
        count = total = squares = 0.0
        for i in range(start, stop, max((stop - start) // _AXIS_SAMPLE, 1)):
            value = np.float64(centres[np.uint64(keys[np.uint64(i)] & _ROW_BITS), axis])
            count, total, squares = count + 1, total + value, squares + value * value
        if count * squares - total * total > most:
            widest, most = axis, count * squares - total * total
    return widest


@inlined
def _partition(keys: np.ndarray, start: int, stop: int, split: int) -> None:
    """Move the smallest of the distinct `keys[start:stop]` in front of the index `split`.

    This is quickselect, with no branch in its inner loop for the processor to mispredict.
    """
    while start < split < stop:
        first, middle, last = keys[start], keys[(start + stop) // 2], keys[stop - 1]
        pivot = max(min(first, middle), min(max(first, middle), last))
        pivot = min(first, last) if stop - start == 2 else pivot  # so that neither part is empty
        border = start
        for i in range(np.uint64(start), np.uint64(stop)):
            key = keys[i]
            keys[i], keys[np.uint64(border)] = keys[np.uint64(border)], key
            border += key <= pivot
        start, stop = (border, stop) if border <= split else (start, border)
