"""Made-up studies from real profiles, in which the truth is known.

A pool is people x nodes of FA, with its real gaps. The groups' own means are taken out of it, and
the overall mean is put back. Each study draws different people from it, without replacement.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.datasets import DATA
from kdl_nipype import Study, load_study

Random = np.random.Generator


class Made(NamedTuple):
    """Scans x nodes, the nodes of each bundle, and a row of variables for each scan."""

    values: np.ndarray
    sizes: list[int]
    table: pd.DataFrame
    test: str = "group"
    adjust: tuple[str, ...] = ()

    def bundles(self) -> list[np.ndarray]:
        return np.split(self.values, np.cumsum(self.sizes)[:-1], axis=1)

    def study(self) -> Study:
        visits = self.table.groupby("person").cumcount()
        ids = pd.DataFrame({"subjectID": self.table["person"], "sessionID": visits}).astype(str)
        nodes = ids.loc[ids.index.repeat(self.values.shape[1])].reset_index(drop=True)
        names = [f"bundle{label}" for label in range(len(self.sizes))]
        nodes["tractID"] = np.tile(np.repeat(names, self.sizes), len(ids))
        nodes["nodeID"] = np.tile(np.concatenate(list(map(np.arange, self.sizes))), len(ids))
        return Study(nodes.assign(fa=self.values.ravel()), ids.join(self.table))


class Pool(NamedTuple):
    values: np.ndarray
    sizes: list[int]

    @property
    def mean(self) -> np.ndarray:
        return np.nanmean(self.values, axis=0)

    @property
    def sd(self) -> np.ndarray:
        return np.nanstd(self.values, axis=0)

    def draw(self, random: Random, *groups: int) -> Made:
        """People in groups g0, g1 and so on, of these sizes."""
        rows = random.permutation(len(self.values))[: sum(groups)]
        names = np.repeat([f"g{place}" for place in range(len(groups))], groups)
        table = pd.DataFrame({"person": np.arange(len(rows)), "group": names})
        return Made(self.values[rows], self.sizes, table)

    def bump(self, random: Random, width: float) -> np.ndarray:
        """A Gaussian of height 1, and an SD of `width` nodes, in the middle 60% of some bundle."""
        parts = [np.zeros(size) for size in self.sizes]
        part = parts[random.integers(len(parts))]
        centre = random.uniform(0.2, 0.8) * len(part)
        part += np.exp(-0.5 * ((np.arange(len(part)) - centre) / width) ** 2)
        return np.concatenate(parts)


@cache
def pool(name: str, only: str | None = None, measure: str = "fa") -> Pool:
    """The first scan of each person of the study `als` or `ms`, or of `only` one of its groups."""
    study, column = load_study(DATA / "studies" / name), {"als": "class", "ms": "group"}[name]
    nodes, people = study.nodes, study.subjects.drop_duplicates("subjectID").set_index("subjectID")
    nodes = nodes.drop_duplicates(["subjectID", "tractID", "nodeID"])
    wide = nodes.pivot(index="subjectID", columns=["tractID", "nodeID"], values=measure)
    wide = wide[people[column].reindex(wide.index) == only] if only else wide
    values = wide - wide.groupby(people[column]).transform("mean") + wide.mean()
    sizes = wide.columns.get_level_values(0).value_counts(sort=False)
    return Pool(values.to_numpy(), sizes.tolist())


def confounded(source: Pool, random: Random) -> Made:
    """A covariate that correlates with the group by 0.5, and moves each node by half an SD."""
    made = source.draw(random, 24, 24)
    age = random.normal(size=48) + 1.15 * (made.table["group"] == "g1").to_numpy()
    made.values[:] += 0.5 * np.outer(age, source.sd)
    return made._replace(table=made.table.assign(age=age), adjust=("age",))


def unequal(source: Pool, random: Random) -> Made:
    """36 against 12, whose SD is twice as large."""
    made = source.draw(random, 36, 12)
    made.values[36:] += made.values[36:] - source.mean
    return made


def gappy(source: Pool, random: Random) -> Made:
    """In half of the bundles, 40% to 90% of one group have no values."""
    made = source.draw(random, 24, 24)
    for label in random.permutation(len(made.sizes))[: len(made.sizes) // 2]:
        made.bundles()[label][24:][random.random(24) < random.uniform(0.4, 0.9)] = np.nan
    return made


def visiting(source: Pool, random: Random, visits: np.ndarray, *groups: int) -> Made:
    """A visit adds half of some other person's departure from the mean, with a random sign."""
    made = source.draw(random, *groups)
    rows = np.repeat(np.arange(len(visits)), visits)
    noise = source.values[random.integers(len(source.values), size=len(rows))] - source.mean
    values = made.values[rows] + np.nan_to_num(noise) * random.choice([-0.5, 0.5], (len(rows), 1))
    table = made.table.iloc[rows].reset_index(drop=True)
    return Made(values, made.sizes, table.assign(visit=table.groupby("person").cumcount() * 6.0))


def uneven(source: Pool, random: Random) -> Made:
    """One group has one or two visits, and the other one to four."""
    visits = np.concatenate([random.integers(1, 3, 24), random.integers(1, 5, 24)])
    return visiting(source, random, visits, 24, 24)


def scored(source: Pool, random: Random) -> Made:
    made = source.draw(random, 40)
    return made._replace(table=made.table.assign(score=random.exponential(size=40)), test="score")


Recipe = Callable[[Pool, Random], Made]
NULL_DESIGNS: dict[str, Recipe] = {
    "24 against 24": lambda source, random: source.draw(random, 24, 24),
    "8 against 8": lambda source, random: source.draw(random, 8, 8),
    "a confounder": confounded,
    "12 against 36, with twice the SD": unequal,
    "bundles missing in one group": gappy,
    "uneven visits": uneven,
}
FURTHER_DESIGNS: dict[str, Recipe] = {
    "4 against 4": lambda source, random: source.draw(random, 4, 4),
    "three groups, of 24, 16 and 8": lambda source, random: source.draw(random, 24, 16, 8),
    "a skewed score": scored,
    "12 pairs": lambda s, random: visiting(s, random, np.full(12, 2), 12)._replace(test="visit"),
    "group by uneven visits": lambda s, random: uneven(s, random)._replace(test="group:visit"),
}
