"""profiles.tsv, its companions, and the per-streamline weights that go into it."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.analysis.profiles import Profiles
from kdl_nipype.errors import UNLOADABLE, InputError
from kdl_nipype.io.text import read_json, read_numbers
from kdl_nipype.io.text.frames import read_frame
from kdl_nipype.io.text.node_tables import node_lines, rounded
from kdl_nipype.io.text.tables import header_line
from kdl_nipype.runtime.atomic import AnyPath

COLUMNS = ("label", "name", "map", "node", "mean", "sd", "n_streamlines", "x", "y", "z")
# A node number from this on shows that a table is not ours. Chosen: --n-nodes is at most 1,000.
_NODE_LIMIT = 10_000


def as_stored(profiles: Profiles) -> Profiles:
    """Return new profiles as they will be read back, so that saving a result changes no number."""
    parts = (np.asarray(part) for part in (*profiles, profiles.positions, profiles.whole))
    mean, sd, positions, whole = (np.reshape(rounded(part), part.shape) for part in parts)
    return Profiles(mean, sd, profiles.n_streamlines, positions, whole, profiles.n_neighbours)


def profile_lines(
    profiles: Mapping[str, Profiles],
    names: Sequence[str],
    first: Mapping[str, str] | None = None,
    last: Mapping[str, Sequence[Any]] | None = None,
    *,
    mark: str = "\t",
    titled: bool = True,
) -> bytes:
    """Return a row for each map, bundle and node, between `first` and the bundle's `last`."""
    before = {title: [cell] * len(names) for title, cell in (first or {}).items()}
    lines = [header_line([*before, *COLUMNS, *(last or {})], mark) * titled]
    for name, found in profiles.items():
        keys = before | {"label": range(len(names)), "name": names, "map": [name] * len(names)}
        blank = np.full(found.mean.shape, np.nan)
        counts = blank if found.n_streamlines is None else found.n_streamlines
        places = [blank] * 3 if found.positions is None else np.moveaxis(found.positions, 2, 0)
        values = dict(zip(COLUMNS[4:], (*found, counts, *places), strict=True))
        lines.append(node_lines(mark, keys, values, last))
    return b"".join(lines)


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
    """The profiles of each map in a table, which must be of the bundles `names`.

    A column after `sd` that the table lacks is taken as empty.
    """
    table = read_frame(path, COLUMNS[1:3])
    try:
        labels, nodes = (table[title].to_numpy(float) for title in ("label", "node"))
        values = table[["mean", "sd"]].join(table.reindex(columns=COLUMNS[6:])).to_numpy(float).T
        which, maps = table["map"].factorize()
        bundles, nodes = _indices(labels, len(names)), _indices(nodes, _NODE_LIMIT)
        named = np.array_equal(np.array(names, object)[bundles], np.asarray(table["name"]))
        if not named or which.min(initial=0) < 0:
            raise ValueError("other bundles")
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{path}: not a table of profiles of these bundles; make it again with kdl profile"
        ) from error
    profiles = {}
    for n, name in enumerate(maps):
        rows = np.flatnonzero(which == n)
        found = np.full((len(values), len(names), nodes[rows].max() + 1), np.nan)
        found[:, bundles[rows], nodes[rows]] = values.take(rows, axis=1)
        sizes = found[2].astype(int) if np.isfinite(found[2]).all() else None
        profiles[name] = Profiles(found[0], found[1], sizes, np.moveaxis(found[3:], 0, 2))
    return profiles


def _indices(values: np.ndarray, limit: int) -> np.ndarray:
    if not np.all((values >= 0) & (values < limit) & (values == np.floor(values))):
        raise ValueError("out of range")
    return values.astype(int)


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
