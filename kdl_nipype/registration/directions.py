"""Measuring whether two sets of lines run in the same directions where they meet."""

from typing import NamedTuple

import numpy as np

# The two axes of each component of a symmetric tensor: xx, yy, zz, yz, xz, xy.
_COMPONENTS = (0, 1, 2, 1, 0, 0), (0, 1, 2, 2, 2, 1)


class Agreement(NamedTuple):
    """The correlations of two sets' orientation tensors, over the voxels that both visit."""

    whole: float  # over all six components
    by_axis: np.ndarray  # over the two components that change sign when x, y or z is flipped
    n_voxels: int  # how many voxels both sets visit


class OrientationField:
    """The mean orientation tensor of some lines, in each cubic voxel of `voxel` mm."""

    def __init__(self, lines: np.ndarray, voxel: float) -> None:
        self._voxel, self._tensors = voxel, _tensors(lines, voxel)

    def __len__(self) -> int:
        return len(self._tensors[0])

    def agreement(self, others: np.ndarray) -> Agreement:
        """Compare with other lines. A correlation is 1 if they run alike, and near 0 by chance."""
        voxels, counts, first = self._tensors
        other_voxels, other_counts, second = _tensors(others, self._voxel)
        _, rows, other_rows = np.intersect1d(
            voxels, other_voxels, assume_unique=True, return_indices=True
        )
        weights = np.sqrt(counts[rows] * other_counts[other_rows])
        first, second = first[rows], second[other_rows]
        sums = np.array(
            [weights @ (a * b) for a, b in ((first, second), (first, first), (second, second))]
        )
        # The rows select the components for `whole`, and for the x, y and z of `by_axis`.
        selections = np.array([[1] * 6, [0, 0, 0, 0, 1, 1], [0, 0, 0, 1, 0, 1], [0, 0, 0, 1, 1, 0]])
        cross, own, other = sums @ selections.T
        correlations = cross / np.maximum(np.sqrt(own * other), 1e-30)
        return Agreement(float(correlations[0]), correlations[1:], len(rows))


def _tensors(lines: np.ndarray, voxel: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the keys of the visited voxels, the number of steps in each, and its tensor.

    The tensor is the mean outer product of the steps' directions, less its isotropic part. Its
    off-diagonal components are scaled by √2, since each stands for two entries of the matrix.
    """
    steps = np.diff(lines, axis=1).reshape(-1, 3).astype(float)
    steps /= np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-30)
    middles = (lines[:, 1:] + lines[:, :-1]).reshape(-1, 3) / (2 * voxel)
    keys = np.clip(np.floor(middles), -(2**19), 2**19).astype(np.int64) @ [2**42, 2**21, 1]
    voxels, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    sums = [
        np.bincount(which, steps[:, a] * steps[:, b]) for a, b in zip(*_COMPONENTS, strict=True)
    ]
    tensors = np.column_stack(sums) / counts[:, None]
    return voxels, counts, (tensors - np.repeat([1 / 3, 0], 3)) * np.repeat([1, np.sqrt(2)], 3)
