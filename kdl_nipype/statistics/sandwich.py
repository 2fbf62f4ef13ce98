"""Least squares at each node, on the scans that have it, with errors that are clustered by person.

The error is Bell and McCaffrey's CR2, which is HC2 where each person has one scan. It assumes
neither equal variances nor any form of correlation between a person's scans. Its degrees of freedom
are Satterthwaite's.

At one node, let Q be an orthonormal basis of the design. Its last column, a, is the tested column
less what the covariates explain. The effect is proportional to a'y, whose variance is the sum over
the people g of (w_g' r_g)^2. Here r are the residuals, and w_g = (I - Q_g Q_g')^(-1/2) a_g.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

# What is this small beside the numbers that it came from is rounding error. Chosen.
TINY = 1e-8


@dataclass(frozen=True)
class Model:
    """The tested column, the other columns of the design, and whose each scan is.

    `people` counts up from 0, so a person's scans lie together.
    """

    tested: np.ndarray
    others: np.ndarray
    people: np.ndarray

    @cached_property
    def starts(self) -> np.ndarray:
        """The first scan of each person."""
        return np.flatnonzero(np.diff(self.people, prepend=-1))

    def by_person(self, values: np.ndarray) -> np.ndarray:
        """Add up each person's entries along the second axis."""
        if len(self.starts) == len(self.people):
            return values
        return np.add.reduceat(values, self.starts, axis=1)


class Estimates(NamedTuple):
    """For each node. All but the number of people are NaN where it cannot be tested."""

    n: np.ndarray
    effect: np.ndarray
    error: np.ndarray
    dof: np.ndarray


def basis_of(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns with the same span. Those that are not needed for it are 0."""
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis * (sizes > TINY * sizes[..., :1])[..., None, :]


def left_over(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the residuals of `values` on an orthonormal basis, or 0 if it explains them all."""
    residuals = values - (basis @ (basis.swapaxes(-1, -2) @ values[..., None]))[..., 0]
    before, after = (np.linalg.norm(one, axis=-1, keepdims=True) for one in (values, residuals))
    return residuals * (after > TINY * before)


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Divide, with 0 for a division by 0."""
    return above / np.where(below != 0, below, np.inf)


class NullFit:
    """The fit of the covariates alone to `values`, scans x nodes, in which NaN is a gap.

    Nodes that the same scans have share a pattern, and with it all that depends on the design only.
    Arrays begin with the axis of the nodes, or of the patterns.
    """

    def __init__(self, values: np.ndarray, model: Model) -> None:
        self.model, self.known = model, np.ascontiguousarray(np.isfinite(values).T)
        rows = self.known.view(f"V{len(values)}").ravel()
        _, firsts, self.pattern = np.unique(rows, return_index=True, return_inverse=True)
        patterns = self.known[firsts]
        others = basis_of(patterns[..., None] * model.others)
        tested = left_over(patterns * model.tested, others)
        self.length = np.linalg.norm(tested, axis=1)
        self.direction = ratio(tested, self.length[:, None])
        self.basis = np.concatenate([others, self.direction[..., None]], axis=2)
        residuals = left_over(np.where(self.known, values.T, 0), others[self.pattern])
        # Residuals of length 1 fit into float32 whatever the map's unit.
        self.scale = np.linalg.norm(residuals, axis=1)
        self.residuals = ratio(residuals, self.scale[:, None])

    @cached_property
    def influence(self) -> np.ndarray:
        """Nodes x people: each person's share of the effect's variance, if all vary alike."""
        shares = self.model.by_person(self.direction**2)[self.pattern]
        return shares * (shares > TINY**2)

    @cached_property
    def scores(self) -> np.ndarray:
        """Nodes x people: what each person adds to a'y."""
        return self.model.by_person(self.direction[self.pattern] * self.residuals)


class Fit(NullFit):
    """The whole model's fit. Person g's w_g' r_g is `own` less `leverage` times the coefficients.

    Those coefficients are the sum of `parts` over the people. Flipping the sign of a person's
    residuals flips `own` and `parts`, so the bootstrap can refit without the scans.
    """

    def __init__(self, values: np.ndarray, model: Model) -> None:
        super().__init__(values, model)
        weights = self._weights()
        leverage = model.by_person(weights[..., None] * self.basis)
        squares, lengths = model.by_person(weights**2), np.square(leverage).sum(axis=2)
        # The error is unbiased, and this is 1, unless the effect rests on some person alone.
        trace = (squares - lengths).sum(axis=1)
        spread = (squares * (squares - 2 * lengths)).sum(axis=1)
        spread += np.square(leverage.swapaxes(1, 2) @ leverage).sum(axis=(1, 2))
        self.dof = np.maximum(ratio(trace**2, spread), 1)[self.pattern]
        self.testable = (trace > 1 - TINY**0.5)[self.pattern] & (self.scale > 0)
        residuals = self.residuals * self.testable[:, None]
        self.leverage = leverage[self.pattern]
        self.own = model.by_person(weights[self.pattern] * residuals)
        self.parts = model.by_person(self.basis[self.pattern] * residuals[..., None])

    def estimates(self) -> Estimates:
        """Return the effect of the tested column at each node, and its standard error."""
        coefficients = self.parts.sum(axis=1)
        shares = self.own - (self.leverage @ coefficients[..., None])[..., 0]
        unit = np.where(self.testable, ratio(self.scale, self.length[self.pattern]), np.nan)
        error = np.maximum(np.linalg.norm(shares, axis=1), TINY)
        n = np.count_nonzero(self.model.by_person(self.known), axis=1)
        dof = np.where(self.testable, self.dof, np.nan)
        return Estimates(n, coefficients[:, -1] * unit, error * unit, dof)

    def _weights(self) -> np.ndarray:
        """Return w for each pattern. People with equally many scans are worked on together."""
        weights, counts = np.empty_like(self.direction), np.bincount(self.model.people)
        for count in np.unique(counts):
            scans = self.model.starts[counts == count, None] + np.arange(count)
            basis = self.basis[:, scans]
            free = np.eye(count) - basis @ basis.swapaxes(2, 3)
            sizes, axes = np.linalg.eigh(free) if count > 1 else (free[..., 0], np.ones_like(free))
            along = np.einsum("...sa,...s->...a", axes, self.direction[:, scans])
            along *= np.where(sizes > TINY, sizes, np.inf) ** -0.5
            weights[:, scans] = np.einsum("...sa,...a->...s", axes, along)
        return weights
