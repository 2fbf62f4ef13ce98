"""The scans of a study: whose each is, what is known of it, and its rows in the other tables."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np
import pandas as pd

from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.statistics.variables import as_text, in_natural_order, lacking
from kdl_nipype.study.checks import row_codes, scan_columns
from kdl_nipype.study.visits import Visit


class Tables(Protocol):
    """What is read of a `Study`."""

    nodes: pd.DataFrame
    subjects: pd.DataFrame
    bundles: pd.DataFrame
    means: pd.DataFrame
    laterality: pd.DataFrame


class Scans:
    """All scans, in an order that keeps each person's together and owes nothing to the tables'.

    `variables` has a row for each, with the columns of the participants.
    """

    def __init__(self, tables: Tables) -> None:
        rows = tables.nodes if len(tables.nodes) else _with_ids(tables.bundles)
        if rows.empty:
            raise InputError("the study has no scan; give its nodes some rows")
        self._keys = scan_columns(rows)
        self._listed = list(dict.fromkeys(_visits(rows, self._keys)[1]))
        names = in_natural_order(list({_person(visit) for visit in self._listed}))
        numbers = {name: number for number, name in enumerate(names)}
        self.visits = sorted(self._listed, key=lambda visit: (numbers[_person(visit)], visit))
        self.people = np.array([numbers[_person(visit)] for visit in self.visits])
        self.names = np.array(list(map(str, self.visits)), object)
        self.ids = pd.DataFrame(
            [visit[: len(self._keys)] for visit in self.visits], None, self._keys
        )
        self.variables = self._variables(tables.subjects)

    def __len__(self) -> int:
        return len(self.visits)

    def of_rows(self, table: pd.DataFrame) -> np.ndarray:
        """Return the scan of each row of a table, or -1 for one that the study no longer has."""
        codes, visits = _visits(_with_ids(table), self._keys)
        # Scans without sessions that were given IDs of their own match only by their order.
        if "subjectID" not in table and set(visits) != set(self.visits):
            visits = self._listed if len(visits) == len(self) else visits
        places = {visit: place for place, visit in enumerate(self.visits)}
        return np.array([places.get(visit, -1) for visit in visits], np.int32)[codes]

    def having(self, titles: Iterable[str], among: np.ndarray) -> np.ndarray:
        """Return those of the scans `among` that have all these columns, and name the others."""
        for title in dict.fromkeys(titles):
            among = self.without(lacking(self.variables[title]), among, f"no {title!r}")
        return among

    def without(self, unfit: np.ndarray, among: np.ndarray, reason: str) -> np.ndarray:
        """Take the scans `unfit` out of those `among`, with a warning that names them all."""
        if not (among & ~unfit).any():
            raise InputError(f"no scan is left, since those that remain have {reason}")
        if (left_out := among & unfit).any():
            warn(f"left out, with {reason}: {', '.join(self.names[left_out])}")
        return among & ~unfit

    def _variables(self, subjects: pd.DataFrame) -> pd.DataFrame:
        keys = [key for key in self._keys if key in subjects]
        codes, visits = _visits(subjects, keys)
        rows = {visits[code]: row for row, code in enumerate(codes)}
        if len(rows) < len(subjects):
            repeated = some_of(str(visits[n]) for n in np.flatnonzero(np.bincount(codes) > 1))
            raise InputError(
                f"the participants have several rows for {repeated}, but the nodes do not tell "
                "those visits apart; keep one row, or give the nodes a sessionID"
            )
        own = [rows.get(Visit(*visit[: len(keys)]), -1) for visit in self.visits]
        table = subjects.reset_index(drop=True).reindex(own).reset_index(drop=True)
        ids = {
            key: pd.Categorical(cells, in_natural_order(list(set(cells))))
            for key, cells in self.ids.items()
        }
        return table.rename(columns=str).infer_objects().assign(**ids)


def _person(visit: Visit) -> str:
    """Another tool may have put the session into the subjectID, as in sub-01_ses-pre."""
    return Visit.named(visit.subject).subject


def _with_ids(table: pd.DataFrame) -> pd.DataFrame:
    return table if "subjectID" in table else table.rename(columns={"subject": "subjectID"})


def _visits(table: pd.DataFrame, keys: list[str]) -> tuple[np.ndarray, list[Visit]]:
    """Return a code for each row, and the visit that each code stands for."""
    codes, distinct = row_codes(table, keys)
    parts = [[one if isinstance(one, str) else as_text(one) for one in cells] for cells in distinct]
    codes, present = pd.factorize(codes)
    places = np.transpose(np.unravel_index(present, [max(len(part), 1) for part in parts]))
    return codes, [Visit(*(part[n] for part, n in zip(parts, row, strict=True))) for row in places]
