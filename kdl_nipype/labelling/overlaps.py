"""From a streamline's code and the bundles that accept it, to its label and its other bundles."""

import numpy as np
from scipy import sparse

from kdl_nipype.labelling.labels import Labelling

_NESTED, _WHOLLY = 0.75, 0.98  # shares of one bundle that lie in another


class Overlaps:
    """How the bundles of an atlas lie in one another; see `Extents.within`."""

    def __init__(self, within: np.ndarray) -> None:
        self.shared = np.maximum(within, within.T) > 0
        self.parents = (within >= _NESTED) & (within > within.T + 0.1)  # child x parent
        self.wholly = within >= _WHOLLY

    def settle(self, coded: Labelling, fit: np.ndarray) -> Labelling:
        """Label each line with a bundle that accepts it, if there is one.

        `fit` is lines x bundles: the probability of belonging, or 0 where the line is refused. The
        label is the accepting bundle with the largest share, or an accepting one nested in that.
        It takes over the shares that are larger than its own, and the smaller ones stay.
        """
        shares, accepted = coded.memberships.toarray(), fit > 0
        rows = np.arange(len(shares))
        labels = np.where(accepted, shares + 1e-6 * fit, 0).argmax(axis=1)
        labels = np.where(accepted.any(axis=1), labels, coded.labels)
        claims = np.where(accepted.any(axis=1, keepdims=True), fit, shares)
        for _ in range(len(self.parents)):  # a step down the nest at a time
            inner = np.flatnonzero(self.parents.any(axis=0)[labels])
            children = claims[inner] * self.parents.T[labels[inner]]
            found = children.any(axis=1)
            if not found.any():
                break
            labels[inner[found]] = children[found].argmax(axis=1)
        ahead = shares >= shares[rows, labels, None]
        taken = shares.sum(axis=1, where=ahead)
        shares[ahead] = 0
        shares[rows, labels] = taken
        if not self.shared.any():
            return Labelling(sparse.csr_array(shares), coded.scores)

        members = (self.shared[labels] & accepted) | self.wholly[labels]
        members[rows, labels] = members.any(axis=1)
        overlaps = members * shares.sum(axis=1, where=members, keepdims=True)
        return Labelling(sparse.csr_array(shares), coded.scores, sparse.csr_array(overlaps))
