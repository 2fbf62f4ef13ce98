"""Taking a column of the participants as numbers or as categories."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.io.text.tables import MISSING

# The usual words for the group or the visit that the others are compared with.
_BASELINES = re.compile(
    r"(ses-)?((healthy|normal)[ _-]?)?(controls?|ctrl|ctl|con|cn|hc|nc|td|healthy|normal|placebo"
    r"|sham|baseline|bl|pre|before)",
    re.IGNORECASE,
)
# Titles of columns whose numbers are usually only labels.
_LABELS = re.compile(r"site|scanner|cent(er|re)|batch|cohort|group|diagnosis", re.IGNORECASE)
# A column with more different numbers than this holds a measure, and not labels. Chosen.
_MOST_CODES = 10


class Variable(NamedTuple):
    """A column. For categories, `values` are places in `levels`, whose first is the baseline."""

    name: str
    values: np.ndarray
    levels: tuple[str, ...] = ()

    def columns(self) -> np.ndarray:
        """Return its columns in a design: one for each level but the baseline, or the numbers."""
        if self.levels:
            return np.eye(len(self.levels))[self.values, 1:]
        return (self.values - self.values.mean())[:, None]

    def described(self, people: np.ndarray) -> str:
        """Say how it was taken, with the number of people in each category."""
        if not self.levels:
            low, high = self.values.min(), self.values.max()
            return f"{self.name} was taken as numbers, from {low:g} to {high:g}."
        sizes = (
            f"{level} (n = {len(set(people[self.values == place]))})"
            for place, level in enumerate(self.levels)
        )
        return f"{self.name} was taken as categories: {some_of(sizes, 12)}."


def as_text(cell: Any) -> str:
    """Return a cell as it would be typed, so that 1.0 is "1". An empty one gives ""."""
    if pd.isna(cell):
        return ""
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return f"{cell:.15g}" if np.isfinite(float(cell)) else ""
    return str(cell).strip()


def lacking(cells: pd.Series) -> np.ndarray:
    """Return which cells are empty."""
    return np.array([as_text(cell) in MISSING for cell in cells], bool)


def in_natural_order(texts: Sequence[str]) -> list[str]:
    """Sort texts so that ses-2 comes before ses-10."""

    def key(text: str) -> tuple[list[Any], str]:
        parts = re.split(r"([0-9]+)", text.casefold())
        return [int(part) if place % 2 else part for place, part in enumerate(parts)], text

    return sorted(texts, key=key)


def variable_of(name: str, cells: pd.Series, baseline: str | None = None) -> Variable:
    """Read a column that has no empty cell.

    Numbers stay numbers, unless `baseline` is one of a few, or they are two that differ by 1. The
    slope is then the difference between the two, and reads better as that.
    """
    texts = [as_text(cell) for cell in cells]
    levels = in_natural_order(list(set(texts)))
    if cells.dtype.kind in "iuf":
        numbers = cells.to_numpy(float)
        is_named = baseline in levels and len(levels) <= _MOST_CODES
        if not (is_named or (len(levels) == 2 and np.ptp(numbers) == 1)):
            _warn_of_codes(name, numbers)
            return Variable(name, numbers)
        levels.sort(key=float)
    elif isinstance(cells.dtype, pd.CategoricalDtype):
        listed = dict.fromkeys(map(as_text, cells.cat.categories))
        levels = [level for level in listed if level in levels]
    else:
        _check_categories(name, levels)
    is_ordered = getattr(cells.dtype, "ordered", False)
    usual = [level for level in levels if _BASELINES.fullmatch(level) and not is_ordered]
    first = baseline if baseline in levels else [*usual, *levels][0]
    levels.sort(key=lambda level: level != first)
    places = {level: place for place, level in enumerate(levels)}
    return Variable(name, np.array([places[text] for text in texts]), tuple(levels))


def _warn_of_codes(name: str, numbers: np.ndarray) -> None:
    codes = np.unique(numbers)
    is_counted = codes[0] in (0, 1) and (np.diff(codes) == 1).all() and len(codes) <= _MOST_CODES
    is_titled = _LABELS.search(name) and (codes % 1 == 0).all()
    if 2 < len(codes) < len(numbers) and (is_counted or is_titled):
        warn(
            f"{name!r} holds only {some_of(map(as_text, codes), 5)}, and was taken as numbers on a "
            "scale; if they are labels, as of sites, write them as words, such as site1 and site2"
        )


def _check_categories(name: str, levels: list[str]) -> None:
    is_number = pd.to_numeric(pd.Series(levels), errors="coerce").notna().to_numpy()
    if is_number.sum() > _MOST_CODES and not is_number.all():
        raise InputError(
            f"{levels[is_number.argmin()]!r} under {name!r} is no number, unlike the other cells; "
            "correct it, or leave the cell empty"
        )
    spellings: dict[str, str] = {}
    for level in levels:
        if (other := spellings.setdefault(level.casefold(), level)) != level:
            warn(
                f"{other!r} and {level!r} under {name!r} were taken as two categories; "
                "if they are one, spell them alike"
            )
