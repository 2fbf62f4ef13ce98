"""The groups of a study, and the mean profile of each with its confidence interval."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import sparse


class Average(NamedTuple):
    """A group's mean at each node, and 2 x nodes: the ends of its 95% confidence interval.

    `n_doubtful` of the `n_subjects` that it rests on bring in a doubtful scan. `counts` has their
    number at each node.
    """

    group: str
    mean: np.ndarray
    interval: np.ndarray
    n_subjects: int
    n_doubtful: int
    counts: np.ndarray


@dataclass(frozen=True)
class Grouping:
    """The groups that one column of the participants table defines.

    `groups` has the names of the table's rows under each value. `subjects` and `rows` have an entry
    for each scan. A scan's row is its subject's, unless the table has a row for each visit.
    """

    title: str
    groups: Mapping[str, Sequence[str]]
    subjects: Sequence[str]
    rows: Sequence[str] = ()

    def values(self) -> list[str]:
        """The group of each scan, or ""."""
        found = {row: value for value, members in self.groups.items() for row in members}
        return [found.get(row, "") for row in self.rows or self.subjects]

    @cached_property
    def _scans(self) -> list[sparse.csr_array]:
        """For each group, a matrix of its subjects x all scans, with 1 where a scan is theirs."""
        subjects, values, found = np.array(self.subjects), np.array(self.values()), []
        for value in self.groups:
            scans = np.flatnonzero(values == value)
            people, owners = np.unique(subjects[scans], return_inverse=True)
            shape = len(people), len(subjects)
            found.append(sparse.csr_array((np.ones(len(scans)), (owners, scans)), shape))
        return found

    def averages(self, means: np.ndarray, doubtful: Any = False) -> Iterator[Average]:
        """Yield each group's average of `means`, which is scans x nodes.

        The interval is Student's. The sessions of a subject are averaged first, since they are not
        independent. `doubtful` marks some of the scans.
        """
        for value, scans in zip(self.groups, self._scans, strict=True):
            with warnings.catch_warnings(), np.errstate(invalid="ignore", divide="ignore"):
                warnings.simplefilter("ignore", RuntimeWarning)  # of nodes that few subjects have
                people = scans @ np.nan_to_num(means) / (scans @ np.isfinite(means).astype(float))
                counts, mean = np.isfinite(people).sum(axis=0), np.nanmean(people, axis=0)
                sd = np.nanstd(people, axis=0, ddof=1)
                half = scipy.special.stdtrit(counts - 1, 0.975) * sd / counts**0.5
            n_subjects = int(np.isfinite(people).any(axis=1).sum())
            n_doubtful = np.count_nonzero(scans @ (doubtful & np.isfinite(means).any(axis=1)))
            interval = np.array([mean - half, mean + half])
            yield Average(value, mean, interval, n_subjects, int(n_doubtful), counts)
