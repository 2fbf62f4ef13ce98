"""What else a finding may depend on: the bundles that are left out, and the tractograms' sizes."""

from collections.abc import Sequence

import numpy as np
import scipy

from kdl_nipype.errors import some_of, warn
from kdl_nipype.labelling.verdicts import ABSENT, DOUBTFUL, FOUND
from kdl_nipype.statistics.design import Contrast
from kdl_nipype.statistics.sandwich import NullFit
from kdl_nipype.statistics.windows import ALPHA
from kdl_nipype.study.answers.measurements import Measurements

# Numbers of streamlines within this factor of each other are alike. Chosen.
_ALIKE = 1.2
_BY_COUNT = "A bundle's volume and status depend on that, so track all scans alike"


def left_out_in_words(data: Measurements, used: np.ndarray, groups: np.ndarray | None) -> str:
    """Say how many of the bundles of the scans `used` do not count, in all and in each group."""
    statuses = data.statuses[used]
    lacks = statuses != FOUND
    if not lacks.any():
        return "Every scan has every bundle."
    text = f"{lacks.sum():,} of the scans' {lacks.size:,} bundles"
    if data.has_statuses:
        counts = (f"{np.sum(statuses == status):,} {status}" for status in (DOUBTFUL, ABSENT))
        text += f" were left out, since they are not found ({', '.join(counts)})"
    else:
        text += " have no values"
    if groups is not None:
        shares = (f"{lacks[groups == one].mean():.1%} in {one}" for one in dict.fromkeys(groups))
        text += f": {some_of(shares, 12)}"
    return text + "."


def warn_of_bias(data: Measurements, used: np.ndarray, contrasts: Sequence[Contrast]) -> None:
    """Warn if the bundles that scans lack, or their streamlines, go with the tested term."""
    lacks, term = (data.statuses[used] != FOUND).astype(float), ":".join(contrasts[0].term)
    uneven = [data.bundles[label] for label in np.flatnonzero(_go_with(lacks, contrasts))]
    if uneven or _go_with(lacks.mean(axis=1, keepdims=True), contrasts)[0]:
        warn(
            f"how many bundles are left out differs with {term!r}"
            + f", above all {some_of(uneven, 8)}" * bool(uneven)
            + "; only those that remain are compared, which can hide an effect or make one"
        )
    if data.n_streamlines is not None:
        logs = np.log(data.n_streamlines[used, None])
        if np.nanmax(logs) - np.nanmin(logs) > np.log(_ALIKE) and _go_with(logs, contrasts)[0]:
            warn(f"the number of streamlines in a tractogram differs with {term!r}. {_BY_COUNT}")


def warn_of_counts(data: Measurements, controls: np.ndarray, others: np.ndarray) -> None:
    """Name the scans that have far fewer or more streamlines than any control."""
    if (counts := data.n_streamlines) is not None:
        low, high = np.nanmin(counts[controls]), np.nanmax(counts[controls])
        if (odd := others & ((counts * _ALIKE < low) | (counts > high * _ALIKE))).any():
            warn(
                f"{some_of(data.scans.names[odd], 10)}: the number of streamlines lies outside the "
                f"controls' {low:,.0f} to {high:,.0f}. {_BY_COUNT}"
            )


def _go_with(values: np.ndarray, contrasts: Sequence[Contrast]) -> np.ndarray:
    """Return which columns correlate with a contrast, by chi-squared with Bonferroni's bound."""
    fits = [NullFit(values, contrast.model) for contrast in contrasts]
    z = np.abs([fit.scores.sum(axis=1) for fit in fits]) * len(contrasts[0].model.starts) ** 0.5
    n_tests = max(sum(np.count_nonzero(fit.scale) for fit in fits), 1)
    return z.max(axis=0) > -scipy.special.ndtri(ALPHA / 2 / n_tests)
