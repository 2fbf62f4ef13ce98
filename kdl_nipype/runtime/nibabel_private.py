"""All that rests on nibabel's private names. tests/test_private_names.py tells which has changed.

An `ArraySequence` has no public way to give or take its packed rows without a copy of each.
"""

import numpy as np
from nibabel.streamlines import ArraySequence


def parts_of(sequence: ArraySequence) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a sequence's rows, and where each of its items starts and stops among them.

    A slice shares its parent's rows, so the items need not be back to back.
    """
    starts = sequence._offsets.astype(np.int64)
    return sequence._data, starts, starts + sequence._lengths.astype(np.int64)


def sequence_of(rows: np.ndarray, offsets: np.ndarray) -> ArraySequence:
    """Wrap packed rows. The constructor would copy them one by one, and drop empty items."""
    sequence = ArraySequence()
    sequence._data, sequence._offsets = rows, offsets[:-1].copy()
    sequence._lengths = np.diff(offsets)
    return sequence
