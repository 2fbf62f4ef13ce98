"""Consecutive streamlines, packed into one array."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from kdl_nipype.errors import warn

Fields = dict[str, np.ndarray]


@dataclass(eq=False)
class Chunk:
    """Streamline i is `points[offsets[i]:offsets[i + 1]]`; it may be empty or hold NaN.

    Attributes
    ----------
    points : (N, 3) float32, C-contiguous, RAS+ mm
    offsets : (n + 1,) int64, from 0
    data_per_point : dict of (N, k) arrays
    data_per_streamline : dict of (n, k) arrays
    """

    points: np.ndarray
    offsets: np.ndarray
    data_per_point: Fields = field(default_factory=dict)
    data_per_streamline: Fields = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def n_bytes(self) -> int:
        """The size of all its arrays."""
        fields = *self.data_per_point.values(), *self.data_per_streamline.values()
        return sum(values.nbytes for values in (self.points, self.offsets, *fields))

    def take(self, indices: ArrayLike) -> "Chunk":
        """A copy of the streamlines that indices or a boolean mask select, in that order."""
        rows = np.asarray(indices)
        if rows.dtype != bool:
            rows = rows.astype(np.intp, copy=False)
        starts = self.offsets[:-1][rows]
        lengths = self.offsets[1:][rows] - starts
        offsets = offsets_of(lengths)
        chosen = np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])
        return Chunk(
            self.points.take(chosen, axis=0),
            offsets,
            {name: values.take(chosen, axis=0) for name, values in self.data_per_point.items()},
            {name: values[rows] for name, values in self.data_per_streamline.items()},
        )

    def with_fields(self, ours: Fields) -> "Chunk":
        """The same with these values for each streamline. A field of such a name gets another."""
        fields = dict(self.data_per_streamline)
        for name, values in ours.items():
            if name in fields:
                other = f"input_{name}"
                while other in fields:
                    other = f"input_{other}"
                fields[other] = fields[name]
                warn(f"the input's own field {name} is kept as {other}")
            fields[name] = values[:, None]
        return replace(self, data_per_streamline=fields)

    def split(self, max_points: int) -> Iterator["Chunk"]:
        """Views of at most `max_points` points each, or of one longer streamline."""
        for rows, span, offsets in batches(self.offsets, max_points):
            yield Chunk(
                self.points[span],
                offsets,
                {name: values[span] for name, values in self.data_per_point.items()},
                {name: values[rows] for name, values in self.data_per_streamline.items()},
            )


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    """The offsets of streamlines that have these numbers of points."""
    offsets = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def batches(offsets: np.ndarray, max_points: int) -> Iterator[tuple[slice, slice, np.ndarray]]:
    """Cut streamlines into runs; yield the rows, the points and the own offsets of each."""
    start = 0
    while start < len(offsets) - 1:
        window = offsets[start : start + max_points + 1]  # also bounds a run of empty streamlines
        n = max(1, int(np.searchsorted(window, window[0] + max_points, side="right")) - 1)
        yield slice(start, start + n), slice(window[0], window[n]), window[: n + 1] - window[0]
        start += n


def concatenate(chunks: Sequence[Chunk]) -> Chunk:
    """One chunk out of several that have the same fields."""
    if not chunks:
        return Chunk(np.empty((0, 3), np.float32), np.zeros(1, np.int64))

    def join(parts: list[Fields]) -> Fields:
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    return Chunk(
        np.concatenate([chunk.points for chunk in chunks]),
        offsets_of(np.concatenate([np.diff(chunk.offsets) for chunk in chunks])),
        join([chunk.data_per_point for chunk in chunks]),
        join([chunk.data_per_streamline for chunk in chunks]),
    )
