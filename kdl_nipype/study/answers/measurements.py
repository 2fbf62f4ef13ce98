"""A study's long tables as one array for each map and bundle, with gaps where nothing counts."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from kdl_nipype.analysis.shapes import FORMS, SIZES
from kdl_nipype.atlases.lookup import chosen_labels
from kdl_nipype.errors import InputError, some_of
from kdl_nipype.labelling.verdicts import ABSENT, DOUBTFUL, FOUND
from kdl_nipype.statistics.levels import overall_levels
from kdl_nipype.statistics.sandwich import ratio
from kdl_nipype.study.answers.scans import Scans, Tables
from kdl_nipype.study.checks import maps_in

Names = str | Iterable[str] | None

LATERALITY = "laterality_"
_COUNTS = "n_streamlines", "share"
# The measures that grow with the number of streamlines, and are tested only if they are named.
_TALLIES = *_COUNTS, "weight"
# The node of a measure that is of the whole bundle.
_WHOLE = np.zeros(1, int)
# A scan's level is told from its bundles' own values only if there are this many. Chosen.
_FEWEST_FOR_LEVEL = 5


class Block(NamedTuple):
    """One map along one bundle: the numbers of its nodes, and scans x nodes with NaN for a gap."""

    map: str
    name: str
    nodes: np.ndarray
    values: np.ndarray


def listed(names: Names) -> list[str]:
    """Return one name or several as a list without repeats."""
    return [names] if isinstance(names, str) else list(dict.fromkeys(map(str, names or ())))


class Measurements:
    """The maps and bundles that were asked for. With `whole`, a block has a single node.

    `statuses` and `sizes` are scans x `bundles`. Where the study tells neither, a bundle with
    values is found, and has a size of 1.
    """

    def __init__(
        self, tables: Tables, maps: Names, whole: bool | Names, bundles: Names = None
    ) -> None:
        self.scans, self.whole = Scans(tables), whole is not None and whole is not False
        titles = tables.nodes["tractID"] if len(tables.nodes) else tables.bundles["name"]
        self._names = pd.Index([str(name) for name in titles.unique()])
        self.has_statuses = "status" in tables.bundles
        self._rejected = np.zeros((len(self.scans), len(self._names)), bool)
        if self.has_statuses:
            statuses = self._spread(tables.bundles, "name", "status")
            self._rejected = np.isin(statuses, (DOUBTFUL, ABSENT))
            statuses = np.where(self._rejected, statuses, FOUND)  # an old result may have none
        self._all = list(self._profiles(tables.nodes, [] if self.whole else listed(maps)))
        if not self.has_statuses:
            statuses = self._by_values(self._all)
        if self.whole:
            measures = [] if isinstance(whole, bool) else listed(whole)
            self._all = self._wholes(tables, self._all, listed(maps), measures)
        labels = slice(None) if bundles is None else chosen_labels(list(self._names), bundles)
        self.bundles: list[str] = list(self._names[labels])
        self.statuses: np.ndarray = statuses[:, labels]
        chosen = set(self.bundles)
        self.blocks = [block for block in self._all if block.name in chosen]
        self.maps = list(dict.fromkeys(block.map for block in self.blocks))
        self.n_streamlines = self._totals(tables.bundles)
        self.sizes: np.ndarray = 1.0 * (self.statuses == FOUND)
        if _COUNTS[0] in tables.bundles:
            self.sizes = np.nan_to_num(self._spread(tables.bundles, "name", _COUNTS[0]))[:, labels]

    def of_map(self, name: str) -> list[Block]:
        """Return the blocks of one map."""
        return [block for block in self.blocks if block.map == name]

    def of_scans(self, used: np.ndarray) -> dict[tuple[str, str], Block]:
        """Return the blocks with only these scans, under their map and their bundle."""
        return {
            (one.map, one.name): one if used.all() else one._replace(values=one.values[used])
            for one in self.blocks
        }

    def measured(self) -> np.ndarray:
        """Return which scans have any value."""
        return np.any([np.isfinite(block.values).any(axis=1) for block in self.blocks], axis=0)

    def levels(self, name: str, reference: np.ndarray) -> np.ndarray:
        """Return each scan's overall level of a map, from all bundles, chosen or not."""
        values = [block.values for block in self._all if block.map == name]
        if sum(one.shape[1] for one in values) < _FEWEST_FOR_LEVEL:
            raise InputError(
                f"{name} has {len(values)} values in a scan, too few to tell its overall level "
                "from; leave out --adjust-global"
            )
        return overall_levels(values, reference)

    def _profiles(self, nodes: pd.DataFrame, maps: Sequence[str]) -> Iterator[Block]:
        _check_known("map", maps, known := maps_in(nodes))
        if not len(nodes):
            return
        scans, labels = self.scans.of_rows(nodes), self._labels(nodes["tractID"])
        numbers = pd.to_numeric(nodes["nodeID"]).to_numpy(int)
        ends = np.cumsum(np.bincount(labels))[:-1]
        rows = np.split(np.argsort(labels, kind="stable"), ends)
        for title, cells in nodes.items():
            if str(title) not in (maps or known):
                continue
            column = cells.to_numpy(float, na_value=np.nan)
            for label, own in enumerate(rows):
                present, places = np.unique(numbers[own], return_inverse=True)
                values = np.full((len(self.scans), len(present)), np.nan)
                values[scans[own], places] = column[own]
                values[self._rejected[:, label, None] | np.isinf(values)] = np.nan
                yield Block(str(title), self._names[label], present, values)

    def _wholes(
        self, tables: Tables, profiles: list[Block], maps: list[str], measures: list[str]
    ) -> list[Block]:
        """Return the measures that were named, or else all but those that count streamlines."""
        means: dict[str, np.ndarray] = {}
        for name, rows in tables.means.groupby("map", sort=False) if len(tables.means) else ():
            means[str(name)] = self._spread(rows, "name", "mean")
        for name in dict.fromkeys(block.map for block in profiles if block.map not in means):
            own = (block.values for block in profiles if block.map == name)
            means[name] = np.column_stack([pd.DataFrame(values).mean(axis=1) for values in own])
        _check_known("map", maps, list(means))
        shapes = [title for title in (*SIZES, *FORMS, *_TALLIES) if title in tables.bundles]
        found = {title: self._spread(tables.bundles, "name", title) for title in shapes}
        found = means | {title: one for title, one in found.items() if title not in means}
        labels = {name: range(len(self._names)) for name in found}
        sides = tables.laterality
        for name, rows in sides.groupby("measure", sort=False) if len(sides) else ():
            index = found[title := f"{LATERALITY}{name}"] = self._spread(rows, "left", "index")
            pairs = rows[["left", "right"]].drop_duplicates().apply(self._labels).to_numpy()
            left, right = pairs[(pairs >= 0).all(axis=1)].T
            index[:, left] = np.where(self._rejected[:, right], np.nan, index[:, left])
            labels[title] = left
        groups = {
            "means": list(means),
            "shape": [title for title in shapes if title not in _TALLIES],
            "laterality": [title for title in found if title.startswith(LATERALITY)],
        }
        groups = {word: titles for word, titles in groups.items() if titles}
        _check_known("measure", measures, [*groups, *found])
        unwanted = {*_TALLIES, *(name for name in means if maps and name not in maps)}
        titles = [word for word in measures if word in found] + [
            title
            for word in measures or groups
            for title in (() if word in found else groups[word])
            if title.removeprefix(LATERALITY) not in unwanted
        ]
        return [
            Block(title, self._names[label], _WHOLE, values[:, label, None])
            for title in dict.fromkeys(titles)
            for values in [np.where(self._rejected | np.isinf(found[title]), np.nan, found[title])]
            for label in labels[title]
        ]

    def _labels(self, names: pd.Series) -> np.ndarray:
        codes, distinct = pd.factorize(names)
        return self._names.get_indexer([str(name) for name in distinct]).astype(np.int32)[codes]

    def _spread(self, table: pd.DataFrame, bundle: str, title: str) -> np.ndarray:
        """Return a column of a table with a row for each scan and bundle, as scans x bundles."""
        cells = table[title].to_numpy(object if title == "status" else float, na_value=np.nan)
        spread = np.full((len(self.scans) + 1, len(self._names) + 1), np.nan, cells.dtype)
        spread[self.scans.of_rows(table), self._labels(table[bundle])] = cells
        return spread[:-1, :-1].astype(str if title == "status" else float)

    def _by_values(self, profiles: list[Block]) -> np.ndarray:
        has = np.zeros(self._rejected.shape, bool)
        for block in profiles:
            has[:, self._names.get_loc(block.name)] |= np.isfinite(block.values).any(axis=1)
        return np.where(has, FOUND, ABSENT)

    def _totals(self, table: pd.DataFrame) -> np.ndarray | None:
        """Return the number of streamlines in each scan's tractogram, if the study tells."""
        if not set(_COUNTS) <= set(table):
            return None
        counts, shares = (np.nansum(self._spread(table, "name", one), axis=1) for one in _COUNTS)
        return np.where(shares > 0, ratio(counts, shares).round(), np.nan)


def _check_known(kind: str, names: Sequence[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            remedy = f"choose from {some_of(known, 20)}" if known else "run kdl profile first"
            raise InputError(f"the study has no {kind} {name!r}; {remedy}")
