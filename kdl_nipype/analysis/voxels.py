"""The voxels that streamlines pass through, followed exactly between their points."""

import math

import numpy as np

from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.runtime.arrays import (
    Bytes1,
    Doubles2,
    Floats1,
    Floats2,
    Ints1,
    Longs1,
    Longs2,
    Points,
)
from kdl_nipype.runtime.jit import inlined, jit

# The most voxels that are listed for one streamline. Chosen.
_MOST_CELLS = 1 << 18
# A point that is NaN, or this many voxels from the grid's origin, is skipped with the segments on
# either side of it. Chosen, to bound the steps that one segment can take.
_MAX_COORDINATE = 1e6
# A step that only touches a voxel counts as if this share of it lay inside. Chosen.
_LEAST_CROSSING = 1e-6


class Tracer:
    """Follows streamlines through a grid, whose voxels are numbered in C order.

    The compiled loops behind its methods release the GIL.
    """

    def __init__(self, affine: np.ndarray, shape: tuple[int, ...]) -> None:
        self.size = math.prod(shape)
        self._shape = np.array(shape, np.int64)
        self._to_cells = np.linalg.inv(affine)[:3].copy()
        self._to_cells[:, 3] += 0.5  # so that rounding down gives the nearest centre

    def mark(self, packed: Packed, bits: np.ndarray) -> None:
        """Set the bit of every voxel that a streamline enters."""
        _mark(*self._arguments(packed), bits)

    def deposit(self, packed: Packed, weights: np.ndarray, sums: np.ndarray) -> int:
        """Add each streamline's weight once to each of its voxels in `sums`.

        Returns how many of the streamlines entered the grid.
        """
        return int(_deposit(*self._arguments(packed), weights.astype(np.float32), sums))

    def deposit_positions(self, packed: Packed, spans: np.ndarray, sums: np.ndarray) -> int:
        """Add to `sums[0]` the length in each voxel, and to `sums[1]` that times its position.

        The position runs along a streamline from 0 at `spans[:, 0]` to 1 at `spans[:, 1]`, which
        are shares of its length, and is constant beyond those. Returns how many streamlines entered
        the grid.
        """
        return int(_deposit_positions(*self._arguments(packed), np.asarray(spans, float), sums))

    def count_regions(self, packed: Packed, regions: np.ndarray, counts: np.ndarray) -> None:
        """Add each streamline once to `counts` for every region that it enters.

        `regions` gives each voxel's index into `counts`.
        """
        _count_regions(*self._arguments(packed), regions, np.full(len(counts), -1), counts)

    def end_voxels(self, packed: Packed) -> np.ndarray:
        """Return streamlines x 2: the voxels of the two endpoints, or -1 outside the grid."""
        ends = packed.points[np.column_stack([packed.starts, packed.stops - 1])]
        cells = np.floor(ends @ self._to_cells[:, :3].T + self._to_cells[:, 3])
        inside = np.all((cells >= 0) & (cells < self._shape), axis=2)
        voxels = np.full(inside.shape, -1)
        voxels[inside] = np.ravel_multi_index(tuple(cells[inside].astype(int).T), self._shape)
        return voxels

    def count_marked(self, bits: np.ndarray) -> tuple[int, int]:
        """Count the marked voxels, and those of them with an unmarked one among 26 neighbours."""
        return _count_marked(bits, self._shape)

    def _arguments(self, packed: Packed) -> tuple[np.ndarray, ...]:
        points = packed.kernel_points()
        rows = np.column_stack([packed.starts, packed.stops]).astype(np.int64)
        return points, rows, self._to_cells, self._shape, np.empty(_MOST_CELLS, np.int64)


@inlined
def _inside(i: int, j: int, k: int, shape: np.ndarray) -> bool:
    return ((i | j | k) >= 0) & (i < shape[0]) & (j < shape[1]) & (k < shape[2])


@inlined
def _face(cell: int, goal: int, start: float, stop: float) -> float:
    """Return the share of a segment at which it leaves `cell` along one axis; 2 if it stays."""
    share = (cell + (goal > cell) - start) / (stop - start)
    return share if cell != goal else 2.0


@inlined
def _trace(
    points: np.ndarray, start: int, stop: int, m: np.ndarray, shape: np.ndarray, cells: np.ndarray
) -> int:
    """List in `cells` the voxels along one streamline, and return how many there are.

    This is Amanatides and Woo's traversal, which crosses one face of a voxel at a time. `m` takes
    mm to voxel coordinates. A voxel is listed again if the streamline comes back to it.
    """
    count, joined = 0, False
    i = j = k = 0
    x0 = y0 = z0 = 0.0
    for point in range(start, stop):
        a, b, c = points[point, 0], points[point, 1], points[point, 2]
        x = m[0, 0] * a + m[0, 1] * b + m[0, 2] * c + m[0, 3]
        y = m[1, 0] * a + m[1, 1] * b + m[1, 2] * c + m[1, 3]
        z = m[2, 0] * a + m[2, 1] * b + m[2, 2] * c + m[2, 3]
        if not abs(x) + abs(y) + abs(z) < _MAX_COORDINATE:
            joined = False
            continue
        i1, j1, k1 = math.floor(x), math.floor(y), math.floor(z)
        if not joined:  # start in the next voxel along x, so that the first step lists this one
            i, j, k, x0, y0, z0, joined = i1 - 1, j1, k1, x - 1, y, z, True
        steps = abs(i1 - i) + abs(j1 - j) + abs(k1 - k)
        di, dj, dk = 2 * (i1 > i) - 1, 2 * (j1 > j) - 1, 2 * (k1 > k) - 1
        near = max(abs(i1 - i), abs(j1 - j), abs(k1 - k)) <= 1
        if near & _inside(i, j, k, shape) & _inside(i1, j1, k1, shape) & (count < _MOST_CELLS - 4):
            # The usual segment crosses at most three faces. Their voxels are written without a
            # loop, whose branches the processor would often mispredict.
            tx, ty, tz = _face(i, i1, x0, x), _face(j, j1, y0, y), _face(k, k1, z0, z)
            si, sj, sk = (i1 - i) * shape[1] * shape[2], (j1 - j) * shape[2], k1 - k
            first = si if (tx <= ty) & (tx <= tz) else sj if ty <= tz else sk
            last = sk if (tz >= tx) & (tz >= ty) else sj if ty >= tx else si
            cell, place = (i1 * shape[1] + j1) * shape[2] + k1, np.uint64(count)
            cells[place] = cell - si - sj - sk + first
            cells[place + np.uint64(1)] = cell - last * (steps == 3)
            cells[place + np.uint64(2)] = cell
            i, j, k, count, steps = i1, j1, k1, count + steps, 0
        for left in range(steps, 0, -1):
            if left == 1:
                i, j, k = i1, j1, k1
            else:  # cross the face that the segment reaches first
                tx, ty, tz = _face(i, i1, x0, x), _face(j, j1, y0, y), _face(k, k1, z0, z)
                in_x = (tx <= ty) & (tx <= tz)
                in_y = (not in_x) & (ty <= tz)
                i, j, k = i + di * in_x, j + dj * in_y, k + dk * (not (in_x | in_y))
            cells[count] = (i * shape[1] + j) * shape[2] + k
            count += _inside(i, j, k, shape) & (count < _MOST_CELLS - 1)
        x0, y0, z0 = x, y, z
    return count


@jit
def _mark(
    points: Points, rows: Longs2, to_cells: Doubles2, shape: Longs1, cells: Longs1, bits: Bytes1
) -> None:
    for row in range(len(rows)):
        for n in range(_trace(points, rows[row, 0], rows[row, 1], to_cells, shape, cells)):
            bits[np.uint64(cells[n] >> 3)] |= 1 << (cells[n] & 7)


@jit
def _deposit(
    points: Points,
    rows: Longs2,
    to_cells: Doubles2,
    shape: Longs1,
    cells: Longs1,
    weights: Floats1,
    sums: Floats1,
) -> int:
    n_entered = 0
    for row in range(len(rows)):
        count = _trace(points, rows[row, 0], rows[row, 1], to_cells, shape, cells)
        n_entered += count > 0
        # A negative sum marks a voxel to which this streamline has already added its weight.
        for n in range(count):
            if sums[cells[n]] >= 0:
                sums[cells[n]] = -(sums[cells[n]] + weights[row])
        for n in range(count):
            sums[cells[n]] = abs(sums[cells[n]])
    return n_entered


@inlined
def _step(points: np.ndarray, i: int) -> float:
    """Return the distance from point i to the next."""
    square = 0.0
    for axis in range(3):
        square += (points[i + 1, axis] - points[i, axis]) ** 2
    return math.sqrt(square)


@jit
def _deposit_positions(
    points: Points,
    rows: Longs2,
    to_cells: Doubles2,
    shape: Longs1,
    cells: Longs1,
    spans: Doubles2,
    sums: Floats2,
) -> int:
    n_entered = 0
    for row in range(len(rows)):
        length = travelled = 0.0
        for i in range(rows[row, 0], rows[row, 1] - 1):
            length += _step(points, i)
        start, span = spans[row, 0] * length, (spans[row, 1] - spans[row, 0]) * length
        entered = False
        for i in range(rows[row, 0], rows[row, 1] - 1):
            step, count = _step(points, i), _trace(points, i, i + 2, to_cells, shape, cells)
            for n in range(count):
                share, nearest = _crossing(points, i, to_cells, shape, cells[n])
                position = (travelled + nearest * step - start) / span
                inside = max(share, _LEAST_CROSSING) * step
                sums[0, cells[n]] += inside
                sums[1, cells[n]] += inside * min(max(position, 0.0), 1.0)
            travelled += step
            entered |= count > 0
        n_entered += entered
    return n_entered


@inlined
def _crossing(points: np.ndarray, i: int, m: np.ndarray, shape: np.ndarray, cell: int) -> tuple:
    """Return the share of the step after point i that lies in a voxel, and where its centre lies.

    That is the place on the step's line that is nearest to the centre, in steps from point i.
    """
    enters, leaves, along, square = 0.0, 1.0, 0.0, 0.0
    for axis in range(2, -1, -1):
        here, way = m[axis, 3] - cell % shape[axis], 0.0
        for k in range(3):
            here += m[axis, k] * points[i, k]
            way += m[axis, k] * (points[i + 1, k] - points[i, k])
        if way != 0:
            low, high = -here / way, (1 - here) / way
            enters, leaves = max(enters, min(low, high)), min(leaves, max(low, high))
        along, square = along + (0.5 - here) * way, square + way * way
        cell //= shape[axis]
    return leaves - enters, along / square if square > 0 else 0.0


@jit
def _count_regions(
    points: Points,
    rows: Longs2,
    to_cells: Doubles2,
    shape: Longs1,
    cells: Longs1,
    regions: Ints1,
    last_counted: Longs1,
    counts: Longs1,
) -> None:
    for row in range(len(rows)):
        for n in range(_trace(points, rows[row, 0], rows[row, 1], to_cells, shape, cells)):
            region = regions[cells[n]]
            counts[region] += last_counted[region] != row
            last_counted[region] = row


@jit
def _count_marked(bits: Bytes1, shape: Longs1) -> tuple[int, int]:
    marked = n_interior = 0
    for byte in range(len(bits)):
        if not bits[byte]:
            continue
        for cell in range(8 * byte, 8 * byte + 8):
            marked += bits[byte] >> (cell & 7) & 1
        # A voxel is interior if all its neighbours are marked. The byte's eight voxels are tested
        # together, each at its own bit, against one neighbour at a time.
        interior = np.int64(bits[byte])
        for n in range(27):
            first = 8 * byte + ((n // 9 - 1) * shape[1] + n // 3 % 3 - 1) * shape[2] + n % 3 - 1
            low, high = (
                min(max(first >> 3, 0), len(bits) - 1),
                min(max((first >> 3) + 1, 0), len(bits) - 1),
            )
            interior &= (np.int64(bits[low]) | np.int64(bits[high]) << 8) >> (first & 7)
            if not interior:
                break
        for cell in range(8 * byte, 8 * byte + 8 * (interior != 0)):
            # On a face of the grid the neighbours wrap round to another row, and do not count.
            if interior >> (cell & 7) & 1:
                i, j, k = (
                    cell // (shape[1] * shape[2]),
                    cell // shape[2] % shape[1],
                    cell % shape[2],
                )
                n_interior += 0 < i < shape[0] - 1 and 0 < j < shape[1] - 1 and 0 < k < shape[2] - 1
    return marked, marked - n_interior
