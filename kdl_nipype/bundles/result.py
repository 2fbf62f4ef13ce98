"""The result of clustering and of segmenting."""

from collections.abc import Callable
from typing import Any

import numpy as np
from dipy.segment.clustering import ClusterCentroid, ClusterMapCentroid

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.distances.matrices import medoid
from kdl_nipype.geometry.resampling import Packed, pack, resample
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.labelling.verdicts import Verdict, verdicts_by_size

_CENTROID_POINTS = 20  # points of a centroid; chosen as what RecoBundles expects of a cluster map
# The most streamlines of a bundle among which its centroid is sought. Chosen: the search needs the
# distances between all of them.
_CANDIDATES = 128


class Bundles(ClusterMapCentroid):
    """The result of clustering or segmenting: a DIPY cluster map in which cluster i is bundle i.

    A cluster's centroid is the bundle's most central streamline, resampled to 20 points. A bundle
    without streamlines has an empty cluster, whose centroid is its central landmark in the
    dictionary. The constructor is internal.

    Attributes
    ----------
    labels : ndarray of int32, shape (n_streamlines,)
        The bundle of each input streamline, or -1 for none.
    memberships : scipy.sparse.csr_array, shape (n_streamlines, n_bundles)
        How each streamline is divided among the bundles. A labelled streamline's row sums to 1,
        and is largest at its label.
    scores : ndarray of float32, shape (n_streamlines,)
        Each streamline's distance in mm to the dictionary's nearest landmark. It is NaN for a
        streamline that cannot be measured, such as an empty one.
    confidence : ndarray of float32, shape (n_streamlines,), or None
        With an atlas, the probability that each streamline belongs to its best-matching bundle.
    names : tuple of str
        The name of each bundle.
    status : tuple of str
        Whether each bundle is "found", "doubtful" or "absent".
    notes : tuple of str
        For each bundle that is doubtful or absent, the reason.
    dictionary : BundleDictionary
        The dictionary that gave the labels. It is None if `KernelBundles` got no streamlines.
    transform : ndarray of shape (4, 4), or None
        The affine from the streamlines' space to the dictionary's, if they were moved.
    """

    # A result that an earlier release pickled has neither of these.
    _among_all: Any = None
    _is_part = False

    def __init__(
        self,
        streamlines: Any,
        packed: Packed,
        labelling: Labelling,
        dictionary: Dictionary | None,
        transform: np.ndarray | None = None,
        judge: Callable[[list[int]], list[Verdict]] = verdicts_by_size,
        *,
        is_part: bool = False,
    ) -> None:
        super().__init__(refdata=streamlines)
        self.labels, self.memberships = labelling.labels, labelling.memberships
        self._overlaps, self.confidence = labelling.overlaps, labelling.confidence
        self._among_all, self._is_part = labelling.among_all, is_part
        self.scores, self.dictionary, self.transform = labelling.scores, dictionary, transform
        self.names = dictionary.names if dictionary else ()
        groups = labelling.members() if dictionary else []
        verdicts = judge([len(rows) for rows in groups])
        self.status = tuple(verdict.status for verdict in verdicts)
        self.notes = tuple(verdict.note for verdict in verdicts)
        if dictionary is None:
            return
        for label, rows in enumerate(groups):
            members = (
                packed[rows[:: -(-len(rows) // _CANDIDATES)]]
                if len(rows)
                else pack(
                    dictionary.landmarks_in_subject(dictionary.prototypes[[label]], transform)
                )
            )
            lines, _ = resample(members, _CENTROID_POINTS)
            self.add_cluster(
                ClusterCentroid(lines[medoid(lines)].copy(), id=label, indices=rows.tolist())
            )

    @property
    def labelling(self) -> Labelling:
        """The memberships, the scores and the overlaps together."""
        return Labelling(self.memberships, self.scores, self._overlaps, None, self._among_all)
