"""Orders in which close things come one after another."""

import numpy as np

from kdl_nipype.arrays import Floats2, Longs1
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.jit import inlined, jit
from kdl_nipype.lanes import LANES

_ROW = 2**32 - 1  # the bits of a key that hold a row; the others hold its place on an axis
_PROBES = 32  # rows of a cell that choose its axis


def spatial_order(centres: np.ndarray) -> np.ndarray:
    """The rows as the leaves of a k-d tree, whose cuts fall on `LANES` times a power of 2."""
    keys = np.arange(len(centres), dtype=np.int64)
    _halve(np.require(centres, np.float32, ["C", "W"]), keys)
    return (keys & _ROW).astype(np.int32)


def close_together(streamlines: Packed) -> np.ndarray:
    """An order in which each streamline finds in the processor's cache what the last one read."""
    if not len(streamlines.points):
        return np.arange(len(streamlines))
    starts, stops = streamlines.starts, streamlines.stops
    places = [starts, (starts + stops) // 2, stops - 1]
    first, middle, last = streamlines.points.take(places, axis=0, mode="clip")
    with np.errstate(invalid="ignore", over="ignore"):
        return spatial_order(np.hstack([first + last, np.abs(first - last), 2 * middle]))


@jit
def _halve(centres: Floats2, keys: Longs1) -> None:
    half = LANES
    while 2 * half < len(keys):
        half *= 2
    while half >= LANES:
        for start in range(0, len(keys) - half, 2 * half):
            stop = min(start + 2 * half, len(keys))
            axis = np.uint64(_widest_axis(centres, keys, start, stop))
            for place in range(np.uint64(start), np.uint64(stop)):
                row = keys[place] & _ROW
                bits = np.int64(np.float32(centres[np.uint64(row), axis]).view(np.int32))
                keys[place] = (bits ^ (bits >> 31 & 2**31 - 1)) << 32 | row  # sorts as the float
            _select(keys, start, stop, start + half)
        half //= 2


@inlined
def _widest_axis(centres: np.ndarray, keys: np.ndarray, start: int, stop: int) -> int:
    widest, most = 0, -1.0
    for axis in range(centres.shape[1]):
        count = total = squares = 0.0
        for place in range(start, stop, max((stop - start) // _PROBES, 1)):
            value = np.float64(centres[np.uint64(keys[np.uint64(place)] & _ROW), axis])
            count, total, squares = count + 1, total + value, squares + value * value
        if count * squares - total * total > most:
            widest, most = axis, count * squares - total * total
    return widest


@inlined
def _select(keys: np.ndarray, start: int, stop: int, cut: int) -> None:
    """Bring the smaller of some distinct keys before `cut`: quickselect, with no branch to miss."""
    while start < cut < stop:
        first, middle, last = keys[start], keys[(start + stop) // 2], keys[stop - 1]
        pivot = max(min(first, middle), min(max(first, middle), last))
        pivot = min(first, last) if stop - start == 2 else pivot  # so that each side gets a key
        border = start
        for place in range(np.uint64(start), np.uint64(stop)):
            key = keys[place]
            keys[place], keys[np.uint64(border)] = keys[np.uint64(border)], key
            border += key <= pivot
        start, stop = (border, stop) if border <= cut else (start, border)
