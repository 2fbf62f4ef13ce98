"""profiles.tsv, its companions, and the per-streamline weights that go into it."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.analysis.profiles import Profiles
from kdl_nipype.errors import UNLOADABLE, InputError
from kdl_nipype.io.text import read_json, read_numbers, read_table
from kdl_nipype.io.text.node_tables import NodeTable, append_nodes, read_nodes
from kdl_nipype.runtime.atomic import AnyPath

COLUMNS = ("label", "name", "map", "node", "mean", "sd", "n_streamlines", "x", "y", "z")
# A node number from this on shows that a table is not ours. Chosen: --n-nodes is at most 1,000.
_NODE_LIMIT = 10_000


def rounded(values: np.ndarray) -> list[float]:
    """Round numbers for a table to 7 digits, which is what float32 points and images hold."""
    return [float(f"{value:.7g}") for value in values.ravel().tolist()]


def numbers(cells: Iterable[str]) -> np.ndarray:
    """A column as floats, with NaN for an empty cell."""
    return np.array([float(cell or "nan") for cell in cells])


def append_profiles(
    path: AnyPath,
    profiles: Mapping[str, Profiles],
    names: Sequence[str],
    first: Mapping[str, str] | None = None,
    last: Mapping[str, Sequence[Any]] | None = None,
) -> None:
    """Add a row for each map, bundle and node, between `first` and each bundle's `last` cells."""
    before = {title: [cell] * len(names) for title, cell in (first or {}).items()}
    for name, found in profiles.items():
        keys = before | {"label": range(len(names)), "name": names, "map": [name] * len(names)}
        blank = np.full(found.mean.shape, np.nan)
        counts = blank if found.n_streamlines is None else found.n_streamlines
        places = [blank] * 3 if found.positions is None else np.moveaxis(found.positions, 2, 0)
        values = dict(zip(COLUMNS[4:], (*found, counts, *places), strict=True))
        append_nodes(path, keys, "node", values, last)


def companions_of(table: AnyPath) -> dict[str, Path]:
    """Return the paths of the files that go beside a table of profiles outside a result.

    The keys are the names that those files have within a result.
    """
    table = Path(table)
    return {
        "provenance.json": Path(f"{table}.json"),
        "means.tsv": table.parent / f"{table.stem}.means{table.suffix}",
        "laterality.tsv": table.parent / f"{table.stem}.laterality{table.suffix}",
        "background.npz": Path(f"{table}.background.npz"),
    }


def write_records(path: Path, records: Mapping[str, dict]) -> None:
    """Write each map's settings and warnings."""
    path.write_text(json.dumps({"profiles": records}, indent=2) + "\n", encoding="utf-8")


def read_records(table: AnyPath) -> dict[str, dict]:
    """Each map's settings and warnings, from a table's sidecar. It need not have one."""
    if not (path := companions_of(table)["provenance.json"]).exists():
        return {}
    try:
        records = read_json(path)["profiles"]
        if all({"warnings", "weighting", "n_nodes"} <= one.keys() for one in records.values()):
            return records
    except (LookupError, TypeError, AttributeError):
        pass
    raise InputError(f"{path}: not the record of {Path(table).name}; remove it, or profile again")


def read_profiles(path: AnyPath, names: Sequence[str]) -> dict[str, Profiles]:
    """The profiles of each map in a table, which must be of the bundles `names`."""
    try:
        keys, counts, table = read_nodes(path, COLUMNS, 3) or _read_edited(path)
        labels, nodes = list(map(int, keys["label"])), table["node"]
        blank = np.full(len(nodes), np.nan)  # for the columns that earlier releases did not write
        values = np.array(
            [table["mean"], table["sd"], *(table.get(key, blank) for key in COLUMNS[6:])]
        )
        ours = set(zip(labels, keys["name"], strict=True)) <= set(enumerate(names))
        if not (ours and np.all((nodes >= 0) & (nodes < _NODE_LIMIT) & (nodes == np.floor(nodes)))):
            raise ValueError("other bundles")
        maps = {name: n for n, name in enumerate(dict.fromkeys(keys["map"]))}
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{path}: not a table of profiles of these bundles; make it again with kdl profile"
        ) from error
    which, bundles = np.repeat([list(map(maps.get, keys["map"])), labels], counts, axis=1).astype(
        int
    )
    profiles = {}
    for name, n in maps.items():
        rows = np.flatnonzero(which == n)
        found = np.full((len(values), len(names), int(nodes[rows].max()) + 1), np.nan)
        found[:, bundles[rows], nodes[rows].astype(int)] = values.take(rows, axis=1)
        sizes = found[2].astype(int) if np.isfinite(found[2]).all() else None
        profiles[name] = Profiles(found[0], found[1], sizes, np.moveaxis(found[3:], 0, 2))
    return profiles


def _read_edited(path: AnyPath) -> NodeTable:
    """Read, more slowly, a table that has been through a spreadsheet or a script."""
    table = read_table(path)
    columns = {title: numbers(table[title]) for title in COLUMNS[3:] if title in table}
    return NodeTable(table, np.ones(len(table["node"]), int), columns)


def read_weights(path: AnyPath) -> np.ndarray:
    """One row or column of numbers, from text or .npy."""
    if Path(path).suffix.lower() != ".npy":
        weights = read_numbers(path)
    else:
        try:
            weights = np.load(path).astype(float, casting="same_kind")
        except UNLOADABLE as error:
            raise InputError(f"{path}: missing, or not an array of numbers; check it") from error
    if weights.squeeze().ndim > 1:
        raise InputError(f"{path}: it has several rows and columns; give one weight per streamline")
    return weights.ravel()
