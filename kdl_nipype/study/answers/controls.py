"""Which scans are the controls, and which of the others they can speak for."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.statistics.design import Term
from kdl_nipype.statistics.normative import FEWEST_DOF, Controls
from kdl_nipype.statistics.variables import as_text, in_natural_order
from kdl_nipype.statistics.windows import ALPHA
from kdl_nipype.study.answers.measurements import listed
from kdl_nipype.study.answers.scans import Scans
from kdl_nipype.study.answers.terms import term_of

# With fewer controls, the most extreme scan is no rarer than ALPHA. Derived.
_ENOUGH = round(1 / ALPHA) - 1


def rule_of(controls: Any, titles: list[str]) -> dict[str, list[str]]:
    """Return the values of each column that make a control, from a mapping or COLUMN=VALUE."""
    pairs: list[tuple[str, Any]] = []
    if isinstance(controls, Mapping):
        for title, values in controls.items():
            is_several = isinstance(values, Iterable) and not isinstance(values, str)
            pairs += [(str(title), value) for value in (values if is_several else [values])]
    else:
        for text in listed(controls):
            if "=" not in text:
                raise InputError(
                    f"--controls takes COLUMN=VALUE, such as group=control, not {text!r}"
                )
            fitting = [title for title in titles if text.startswith(f"{title}=")]
            title = max(fitting, key=len, default=text.partition("=")[0])
            pairs.append((title, text[len(title) + 1 :]))
    if not pairs:
        raise InputError("--controls is empty; name a column, and the controls' value in it")
    rule: dict[str, list[str]] = {}
    for title, value in pairs:
        if len(term := term_of(title, titles)) > 1:
            raise InputError(f"{title!r} is a product; give --controls for each of its columns")
        rule.setdefault(term[0], []).append(as_text(value))
    return rule


def controls_by(rule: Mapping[str, list[str]], scans: Scans) -> np.ndarray:
    """Return which scans have one of its values in each column of the rule."""
    is_control = np.ones(len(scans), bool)
    for title, values in rule.items():
        texts = [as_text(cell) for cell in scans.variables[title]]
        for value in values:
            if value not in texts:
                known = some_of(in_natural_order(list(set(texts) - {""})), 10)
                raise InputError(f"no scan has {value!r} under {title!r}; choose from {known}")
        is_control &= np.isin(texts, values)
    return is_control


def predictable(scans: Scans, terms: list[Term], controls: np.ndarray, used: np.ndarray) -> Any:
    """Return the scans `used`, less those of a category that no control has.

    A number beyond the controls' only gets a warning.
    """
    for title in dict.fromkeys(title for term in terms for title in term):
        cells = scans.variables[title]
        texts = np.array([as_text(cell) for cell in cells])
        if cells.dtype.kind not in "iuf" or len(set(texts[controls])) == 1:
            unseen = ~np.isin(texts, texts[controls])
            if unseen[used & ~controls].all():
                raise InputError(
                    f"no control has the {title!r} of any other scan, so it is the group in "
                    "disguise; leave it out of --adjust"
                )
            used = scans.without(unseen, used, f"a {title!r} that no control has")
            continue
        numbers = cells.to_numpy(float, na_value=np.nan)
        low, high = numbers[controls].min(), numbers[controls].max()
        if (beyond := used & ((numbers < low) | (numbers > high))).any():
            warn(
                f"{some_of(scans.names[beyond], 10)}: {title!r} lies outside the controls' "
                f"{low:g} to {high:g}, so what is expected there is extrapolated"
            )
    return used


def check_enough(controls: Controls, n_columns: int) -> None:
    """Refuse too few controls to fit a range with one left out, and say what a few cannot show."""
    count, fewest = controls.n_people, n_columns + FEWEST_DOF + 1
    if count < fewest:
        raise InputError(
            f"{count} controls are too few to have a range: this model takes {fewest}, and a "
            f"p_fwe of {ALPHA} takes {_ENOUGH}; add controls, or adjust for less"
        )
    if count < _ENOUGH:
        warn(
            f"with {count} controls no p_fwe can be under {1 / (count + 1):.2g}, so each p is "
            f"rough, and they cannot show that a scan as a whole stands out; that takes {_ENOUGH}"
        )
