"""What the two tables of a study must be like, whoever wrote them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.study.afq import KEYS


def maps_in(nodes: pd.DataFrame) -> list[str]:
    """Return the titles of the columns that hold a map, and not the row numbers of pandas."""
    titles = (str(title) for title in nodes.select_dtypes("number") if title not in KEYS)
    return [title for title in titles if not title.startswith("Unnamed: ")]


def scan_columns(*tables: pd.DataFrame) -> list[str]:
    """Return the titles that tell the scans apart in all these tables."""
    return [title for title in KEYS[:2] if all(title in table for table in tables)]


def row_codes(table: pd.DataFrame, keys: Sequence[str]) -> tuple[np.ndarray, list[pd.Index]]:
    """Return each row's flat index into the columns' distinct cells, and those cells."""
    codes, distinct = np.zeros(len(table), np.int64), []
    for title in keys:
        own, cells = pd.factorize(table[title], use_na_sentinel=False)
        codes *= len(cells)
        codes += own
        distinct.append(cells)
    return codes, distinct


def check_nodes(nodes: pd.DataFrame, name: AnyPath) -> None:
    """Refuse a table that does not have one row for each scan, bundle and node."""
    _check_keys(nodes, name, [KEYS[0], *KEYS[2:]])
    if not (pd.to_numeric(nodes["nodeID"], errors="coerce") % 1 == 0).all():
        raise InputError(f"{name}: its nodeID are not all whole numbers; number the nodes from 0")
    for title, cells in nodes.select_dtypes(exclude="number").items():
        is_text = (
            pd.to_numeric(cells.dropna(), errors="coerce").isna() if title not in KEYS else None
        )
        if is_text is not None and is_text.any() and not is_text.all():
            raise InputError(
                f"{name}: {cells.dropna()[is_text].iloc[0]!r} under {title!r} is no number; "
                "correct it, or leave the cell empty"
            )


def check_subjects(subjects: pd.DataFrame, nodes: pd.DataFrame, name: AnyPath) -> None:
    """Refuse a table that has two rows for someone, and warn of scans that it has no row for."""
    _check_keys(subjects, name, KEYS[:1])
    keys = scan_columns(subjects, nodes)
    scans, listed = (
        [
            "_".join(map(str, row))
            for row in table[keys].drop_duplicates().astype(object).fillna("").to_numpy()
        ]
        for table in (nodes, subjects)
    )
    if unlisted := sorted(set(scans) - set(listed)):
        warn(f"{name}: has no row for {some_of(unlisted)}; name them there as in the nodes")


def _check_keys(table: pd.DataFrame, name: AnyPath, needed: Sequence[str]) -> None:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{name} must be a DataFrame; open a study's files with load_study")
    for title in needed:
        if title not in table:
            raise InputError(
                f"{name}: has no column {title}, only {some_of(map(str, table), 8) or 'rows'}; "
                "give it the titles of AFQ's layout"
            )
        if table[title].isna().any():
            raise InputError(f"{name}: a cell under {title} is empty; fill it in, or drop its row")
    keys = [title for title in KEYS if title in needed or (title == KEYS[1] and title in table)]
    if _has_repeats(table, keys):
        repeated = table.duplicated(keys)
        row = ", ".join(map(str, table.loc[repeated.to_numpy(), keys].iloc[0]))
        raise InputError(
            f"{name}: has several rows for {row}; keep one, or tell visits apart by a sessionID"
        )


def _has_repeats(table: pd.DataFrame, keys: Sequence[str]) -> bool:
    """For ten million rows, this takes far less memory than `DataFrame.duplicated`."""
    codes, _ = row_codes(table, keys)
    codes.sort()
    return bool((codes[1:] == codes[:-1]).any())
