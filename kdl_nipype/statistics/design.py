"""From terms to the columns of a linear model, and the designs that cannot answer."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.statistics.sandwich import Fit, Model, basis_of, left_over, ratio
from kdl_nipype.statistics.variables import Variable, variable_of
from kdl_nipype.statistics.windows import ALPHA

# The titles of the columns whose product a term is.
Term = tuple[str, ...]

# Covariates that explain more than this share of the tested column get a warning. Chosen.
_MOST_EXPLAINED = 0.8


class Contrast(NamedTuple):
    """One effect. `pairs` has a level and its baseline for each factor, or () for numbers."""

    term: Term
    pairs: tuple[tuple[str, ...], ...]
    model: Model

    @property
    def name(self) -> str:
        """Such as "ALS - CTRL", "age" or "(ALS - CTRL) x age"."""
        form = "({} - {})" if len(self.term) > 1 else "{} - {}"
        parts = zip(self.term, self.pairs, strict=True)
        return " x ".join(form.format(*pair) if pair else title for title, pair in parts)


class Design:
    """The model of a table that has a row for each scan, and no empty cell.

    A product brings along its factors, and their smaller products. `people` is as in `Model`.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        people: np.ndarray,
        tested: Term,
        covariates: Sequence[Term],
        baseline: str | None = None,
    ) -> None:
        self.people, self.tested, self._baseline = people, tested, baseline
        self.variables = {
            title: variable_of(title, table[title], baseline if title in tested else None)
            for title in dict.fromkeys(title for term in (tested, *covariates) for title in term)
        }
        self.factors = [self.variables[title] for title in tested]
        terms = {
            frozenset(part): part
            for term in (*covariates, tested)
            for size in range(1, len(term) + 1)
            for part in combinations(term, size)
        }
        terms.pop(frozenset(tested), None)
        self.others = list(terms.values())
        for term in covariates if tested else ():
            if set(tested) <= set(term):
                raise InputError(
                    f"the covariate {':'.join(term)!r} holds the tested term; "
                    "leave it out of --adjust"
                )

    def covariates(self, terms: Iterable[Term] | None = None) -> np.ndarray:
        """Return the intercept and the columns of the untested terms, all of one size."""
        terms = self.others if terms is None else terms
        return _scaled(np.column_stack([np.ones(len(self.people)), *map(self._columns, terms)]))

    def contrasts(self) -> list[Contrast]:
        """Return each level against a baseline that was named, or else every pair of levels."""
        self._check_factors()
        tested, covariates, found = self._columns(self.tested), self.covariates(), []
        for choice in product(*map(self._pairs, self.factors)):
            pairs, vectors = zip(*choice, strict=True)
            vector = reduce(np.kron, vectors)
            others = np.column_stack([covariates, _scaled(tested @ null_space(vector[None]))])
            model = Model(tested @ vector / (vector @ vector), others, self.people)
            self._check_contrast(contrast := Contrast(self.tested, pairs, model))
            found.append(contrast)
        return found

    def _columns(self, term: Term) -> np.ndarray:
        def times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return (left[:, :, None] * right[:, None]).reshape(len(left), -1)

        return reduce(times, (self.variables[title].columns() for title in term))

    def _pairs(self, factor: Variable) -> list[tuple[tuple[str, ...], np.ndarray]]:
        """Return each pair of levels, with the weights of the columns that give its difference."""
        if not (levels := factor.levels):
            return [((), np.ones(1))]
        coding = np.eye(len(levels))[:, 1:]
        return [
            ((levels[high], levels[low]), coding[high] - coding[low])
            for low, high in combinations(range(len(levels)), 2)
            if low == 0 or self._baseline not in levels
        ]

    def _check_factors(self) -> None:
        groups = [factor for factor in self.factors if factor.levels]
        levels = [level for factor in groups for level in factor.levels]
        if self._baseline is not None and self._baseline not in levels:
            remedy = f"choose from {some_of(levels, 10)}" if levels else "numbers need none"
            raise InputError(
                f"the baseline {self._baseline!r} is no group of {':'.join(self.tested)!r}; "
                + remedy
            )
        for factor in self.factors:
            if np.ptp(factor.values) == 0:
                raise InputError(
                    f"everyone who can be tested has the same {factor.name!r}; test another "
                    "column, or drop any covariate that a whole group lacks"
                )
        rows = set(zip(self.people, *(factor.values for factor in groups), strict=True))
        sizes = Counter(row[1:] for row in rows)
        for cell in product(*(range(len(factor.levels)) for factor in groups)) if groups else ():
            if sizes[cell] < 2:
                words = (f"{f.name} {f.levels[n]!r}" for f, n in zip(groups, cell, strict=True))
                raise InputError(
                    f"{'only one person' if sizes[cell] else 'nobody'} has {' and '.join(words)}, "
                    "and a group takes two; merge or drop it, or see kdl deviations for one person"
                )

    def _check_contrast(self, contrast: Contrast) -> None:
        model, name = contrast.model, ":".join(self.tested)
        own = [term for term in self.others if set(term) < set(self.tested)]
        covariates = [term for term in self.others if term not in own]

        def unexplained(terms: Iterable[Term]) -> float:
            rest = model.others[:, self.covariates().shape[1] :]  # the term's other contrasts
            columns = np.column_stack([self.covariates([*own, *terms]), rest])
            return float(np.square(left_over(model.tested, basis_of(columns))).sum())

        self._check_size(contrast)
        if not (alone := unexplained([])):
            raise InputError(f"the factors of {name!r} do not vary apart; test one of them")
        if (explained := 1 - unexplained(covariates) / alone) > _MOST_EXPLAINED:
            blamed = [t for t in covariates if 1 - unexplained([t]) / alone > explained - 0.05]
            names = some_of(repr(":".join(term)) for term in blamed or covariates)
            if explained > 1 - 1e-4:
                raise InputError(
                    f"{name!r} can be worked out from {names}, so it is the tested term in "
                    "disguise, and their effects cannot be told apart; leave it out of --adjust"
                )
            warn(
                f"{explained:.0%} of {name!r} is explained by {names}, so the test has little "
                "power; adjust for it only if it is no consequence of what you test"
            )
        noise = np.random.default_rng(0).normal(size=(len(self.people), 1))
        if not Fit(noise, model).testable[0]:
            raise InputError(
                f"the effect of {contrast.name} rests on a single person, so its error is unknown; "
                "add people, or adjust for less"
            )

    def _check_size(self, contrast: Contrast) -> None:
        """Refuse so few people that the most extreme outcome would happen by chance too often."""
        inside = np.ones(len(self.people), bool)
        for factor, pair in zip(self.factors, contrast.pairs, strict=True):
            if pair:
                inside &= np.isin(factor.values, list(map(factor.levels.index, pair)))
        n_people = len(set(self.people[inside]))
        least = 2 * 0.5**n_people
        rows = set(zip(self.people[inside], contrast.model.tested[inside], strict=True))
        if len(sizes := Counter(value for _, value in rows)) == 2 and len(rows) == n_people:
            smaller = min(sizes.values())
            least = max(least, (1 + (2 * smaller == n_people)) / math.comb(n_people, smaller))
        if least > ALPHA:
            raise InputError(
                f"{n_people} people are too few for {contrast.name}: no p can be under "
                f"{least:.2g}, let alone reach {ALPHA}; it takes 7 in two groups, or 6 in pairs"
            )


def _scaled(columns: np.ndarray) -> np.ndarray:
    return ratio(columns, np.abs(columns).max(axis=0))
