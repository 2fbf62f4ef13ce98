"""One bundle of a result as DIPY's cluster, and a folder's streamlines as its `refdata`."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from dipy.segment.clustering import Cluster, ClusterCentroid

from kdl_nipype.distances.matrices import medoid
from kdl_nipype.geometry.resampling import Packed, pack, resample
from kdl_nipype.io.source import packed
from kdl_nipype.results.result import Result
from kdl_nipype.results.streamlines import Stored

_CENTROID_POINTS = 20  # points of a centroid; chosen as what RecoBundles expects of a cluster map
# The most streamlines of a bundle among which its centroid is sought. Chosen: the search needs the
# distances between all of them.
_CANDIDATES = 128


class Bundle(ClusterCentroid):
    """A cluster that knows its name, and reads no streamline until its centroid is asked for."""

    def __init__(self, result: Result, label: int, rows: np.ndarray) -> None:
        Cluster.__init__(self, id=label, indices=rows.tolist())
        self.name, dictionary = result.dictionary.names[label], result.dictionary
        # It holds no reference to its result, which is then freed as soon as the caller drops it.
        if len(rows):
            some = rows[:: -(-len(rows) // _CANDIDATES)].copy()
            self._candidates = partial(result.lines.read, some)
        else:
            own = dictionary.landmarks_in_subject(dictionary.prototypes[[label]], result.transform)
            self._candidates = partial(pack, own)

    def __repr__(self) -> str:
        return f"<Bundle {self.id}, {self.name!r}: {len(self):,} streamlines>"

    __str__ = __repr__

    @cached_property
    def centroid(self) -> np.ndarray:
        """The most central streamline, or for an empty bundle its central landmark."""
        lines, _ = resample(self._candidates(), _CENTROID_POINTS)
        return lines[medoid(lines)].copy()

    @cached_property
    def new_centroid(self) -> np.ndarray:
        """What DIPY's `assign` updates."""
        return self.centroid.copy()


class StoredStreamlines(Sequence):
    """The streamlines of a result's folder, each of which is read when it is asked for."""

    def __init__(self, lines: Stored) -> None:
        self._lines = lines

    def __len__(self) -> int:
        return self._lines.count

    def __repr__(self) -> str:
        return f"<{len(self):,} streamlines in {self._lines.path}>"

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, int | np.integer):
            return _each(self._lines.read(np.array([range(len(self))[rows]])))[0]
        return _each(self._lines.read(np.arange(len(self))[rows]))

    def __iter__(self) -> Iterator[np.ndarray]:
        return (line for chunk in self._lines.chunks() for line in _each(packed(chunk)))


def _each(some: Packed) -> list[np.ndarray]:
    spans = zip(some.starts.tolist(), some.stops.tolist(), strict=True)
    return [some.points[start:stop].copy() for start, stop in spans]
