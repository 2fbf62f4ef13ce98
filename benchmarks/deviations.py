"""`kdl deviations`: how many healthy people's bundles it flags, and how many planted lesions.

The ALS study set the constants. The MS study's 42 healthy people did not.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.datasets import DATA
from benchmarks.measuring import table
from benchmarks.protocols import PEOPLE, streamlines
from benchmarks.studies import Pool, pool
from benchmarks.subjects import atlas
from kdl_nipype import Study

# The SD of each lesion in nodes. At its middle, it lowers FA by 40%.
WIDTHS = 8, 3


def run() -> None:
    header = ["study", "controls", "--adjust-global", "healthy bundles flagged"]
    header += ["healthy scans with p_fwe", *(f"lesions found, SD {width}" for width in WIDTHS)]
    table("kdl deviations, in %", header, _rows())
    header = ["scan", "profiles flagged", "of", "missing: left", "right", "other"]
    table("Each of the people against the others", header, _people())


def flagged(source: Pool, n_controls: int, seed: int, *, adjust_global: bool) -> list[float]:
    """The shares of the header. Each new person is scored as they are, and with each lesion."""
    random = np.random.default_rng([3, seed])
    made = source.draw(random, n_controls, len(source.values) - n_controls)
    new = made.values[n_controls:]
    bumps = np.array([source.bump(random, width) for width in WIDTHS for _ in new])
    values = np.vstack([made.values, np.tile(new, (len(WIDTHS), 1)) * (1 - 0.4 * bumps)])
    people = pd.DataFrame({"person": np.arange(len(values))})
    people["group"] = np.where(people["person"] < n_controls, "control", "new")
    study = made._replace(values=values, table=people).study()
    with warnings.catch_warnings(action="ignore"):
        rows = study.deviations({"group": "control"}, adjust_global=adjust_global).bundles
    rows = rows.set_index([rows["subjectID"].astype(int) - n_controls, "name"]).sort_index()
    healthy = rows.loc[: len(new) - 1]
    labels = np.searchsorted(np.cumsum(source.sizes), bumps.argmax(axis=1), "right")
    hurt = rows.loc[[(len(new) + n, f"bundle{label}") for n, label in enumerate(labels)]]
    by_width = hurt.groupby(np.repeat(range(len(WIDTHS)), len(new)))
    return [
        np.mean(healthy["p"].dropna() <= 0.05),
        np.mean(healthy.groupby(level=0)["p_fwe"].min() <= 0.05),
        *(np.mean(own.dropna(subset="z")["p"] <= 0.05) for _, own in by_width),
    ]


def segmented(scan: str) -> Any:
    """A scan's result with the HCP1065 atlas, and its FA if it has one."""
    result = atlas("hcp1065").segment(streamlines(scan), register=True)
    images = [path for kind in ("people", "raw") for path in DATA.glob(f"{kind}/{scan}_fa.nii.gz")]
    return result.measure({"FA": images[0]}) if images else result


def each_against_the_others() -> pd.DataFrame:
    """deviations.tsv of `lesion` and of eight healthy people, who are each other's controls."""
    with warnings.catch_warnings(action="ignore"):
        study = Study.from_results({scan: segmented(scan) for scan in (*PEOPLE, "lesion")})
        tables = [
            study.deviations({"subjectID": list(set(PEOPLE) - {scan})}, adjust_global=True)
            .bundles.set_index("subjectID", drop=False)
            .loc[[scan]]
            .reset_index(drop=True)
            for scan in (*PEOPLE, "lesion")
        ]
    sides = {name: side for side in ("left", "right") for name in study.laterality[side]}
    rows = pd.concat(tables)
    return rows.assign(side=rows["name"].map(sides).fillna("other"))


def _people() -> Iterator[list[object]]:
    for scan, rows in each_against_the_others().groupby("subjectID", sort=False):
        scored, flagged = rows["z"].notna(), rows["p"] <= 0.05
        missing = (
            sum(flagged & ~scored & (rows["side"] == side)) for side in ("left", "right", "other")
        )
        yield [scan, sum(flagged & scored), sum(scored), *missing]


def _rows() -> Iterator[list[object]]:
    for name, source, counts in (
        ("als", pool("als"), (10, 24, 36)),
        ("ms", pool("ms", "control"), (10, 24, 36)),
    ):
        for count in counts:
            for adjusted in (False, True) if count == 24 else (True,):
                shares = [flagged(source, count, n, adjust_global=adjusted) for n in range(100)]
                cells = (f"{100 * share:.1f}" for share in np.mean(shares, axis=0))
                yield [name, count, "yes" if adjusted else "no", *cells]
