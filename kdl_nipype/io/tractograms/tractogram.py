"""A whole tractogram in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from nibabel.streamlines import ArraySequence

from kdl_nipype.errors import recording, warn
from kdl_nipype.io.images import AnyImage, file_of
from kdl_nipype.io.tractograms.chunk import concatenate
from kdl_nipype.io.tractograms.formats import open_tractogram
from kdl_nipype.io.tractograms.grid import Grid
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.nibabel_private import sequence_of


class Origin(NamedTuple):
    """How a tractogram was read, which its result records."""

    path: Path | None = None
    reference: AnyPath | None = None
    has_reference: bool = False
    warnings: tuple[str, ...] = ()


@dataclass(eq=False, repr=False)
class Tractogram:
    """The content of a tractogram file, as ``read_tractogram`` returns it.

    Attributes
    ----------
    streamlines : nibabel.streamlines.ArraySequence
        The points of each streamline, as float32 in RAS+ mm. Every streamline of the file has a
        row, even one that has no points.
    grid : Grid or None
        The voxel grid of the file or of its reference, which has an ``affine`` and a ``shape``.
    groups : dict of str to ndarray
        The indices of the streamlines in each named group, such as a bundle of an atlas.
    data_per_point : dict of str to nibabel.streamlines.ArraySequence
        The values that the file stores with each point, indexed like ``streamlines``.
    data_per_streamline : dict of str to ndarray
        The values that it stores with each streamline, each of shape (n_streamlines, n_values).
    """

    streamlines: ArraySequence
    grid: Grid | None = None
    groups: dict[str, np.ndarray] = field(default_factory=dict)
    data_per_point: dict[str, ArraySequence] = field(default_factory=dict)
    data_per_streamline: dict[str, np.ndarray] = field(default_factory=dict)
    origin: Origin = Origin()  # noqa: RUF009  (it is immutable)

    def __repr__(self) -> str:
        groups = f" in {len(self.groups):,} groups" * bool(self.groups)
        return f"<Tractogram: {len(self):,} streamlines{groups}>"

    def __len__(self) -> int:
        return len(self.streamlines)

    @property
    def names(self) -> list[str]:
        """The names of the groups."""
        return list(self.groups)

    @property
    def labels(self) -> np.ndarray:
        """For each streamline, the int32 index of its group in ``names``, or -1 for none.

        A streamline that lies in several groups gets the smallest of them, with a warning.
        """
        return group_labels(self.groups, len(self))


def read_tractogram(
    path: AnyPath, *, reference: AnyImage | Grid | None = None, coordinates: str | None = None
) -> Tractogram:
    """Read a whole tractogram into memory, in RAS+ mm.

    Parameters
    ----------
    path : path
        A TRX, TRK, TCK, VTK or VTP file, or DSI Studio's TT. TRK and TCK may be gzipped. It may
        also be a folder that has one such file for each bundle.
    reference : path or nibabel image, optional
        An image, or a tractogram's file, that supplies the grid or the origin where the file has
        none.
    coordinates : {"ras", "lps"}, optional
        The axes of a VTK or VTP file that does not name them.

    Returns
    -------
    Tractogram
        The streamlines, with their named groups, their grid and the values stored with them.

    Raises
    ------
    InputError
        If the file is missing, damaged or of another kind, or does not fit in memory.
    """
    with recording() as said:
        file = open_tractogram(path, reference=reference, coordinates=coordinates)
        try:
            whole, groups = concatenate(list(file.chunks())), file.groups
        except MemoryError:
            raise file.error(
                "it does not fit in memory; use the kdl commands, which read it a part at a time"
            ) from None
    named = None if isinstance(reference, Grid) else file_of(reference)
    return Tractogram(
        sequence_of(whole.points, whole.offsets),
        file.grid,
        groups,
        {name: sequence_of(values, whole.offsets) for name, values in whole.data_per_point.items()},
        whole.data_per_streamline,
        Origin(
            Path(path).absolute(),
            named and Path(named).absolute(),
            reference is not None,
            tuple(said),
        ),
    )


def group_labels(groups: Mapping[str, np.ndarray], n: int) -> np.ndarray:
    """Return the int32 position in `groups` of each of `n` streamlines' group, or -1 for none.

    A streamline in several groups goes to the smallest, which is the most specific. Among groups of
    one size, it goes to the first.
    """
    members = [np.asarray(indices, dtype=np.intp) for indices in groups.values()]
    labels = np.full(n, -1, np.int32)
    shared = np.zeros(n, bool)
    for label in np.argsort([len(indices) for indices in members], kind="stable")[::-1]:
        shared[members[label]] |= labels[members[label]] >= 0
        labels[members[label]] = label
    if shared.any():
        warn(f"{shared.sum():,} streamlines lie in several groups; each was given to the smallest.")
    return labels
