"""profiles.tsv, its sidecar, and the per-streamline weights that go into it."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.analysis.profiles import Profiles
from kdl_nipype.atomic import AnyPath, staged_file
from kdl_nipype.errors import UNLOADABLE, InputError
from kdl_nipype.io.text import read_json, read_numbers, read_table, write_table

COLUMNS = ("label", "name", "map", "node", "mean", "sd", "n_streamlines")


def rounded(values: np.ndarray) -> list[float]:
    """Numbers for a table, to the digits that float32 points and images hold."""
    return [float(f"{value:.7g}") for value in values.ravel().tolist()]


def numbers(cells: Iterable[str]) -> np.ndarray:
    """A column as floats, with NaN for an empty cell."""
    return np.array([float(cell or "nan") for cell in cells])


def profile_columns(profiles: Mapping[str, Profiles], names: Sequence[str]) -> dict[str, list[Any]]:
    """The tidy table: a row for each map, bundle and node."""
    columns: dict[str, list[Any]] = {title: [] for title in COLUMNS}
    for name, found in profiles.items():
        labels, nodes = np.indices(found.mean.shape).reshape(2, -1).tolist()
        counts = found.n_streamlines
        parts: list[list] = [labels, [names[label] for label in labels], [name] * len(nodes), nodes]
        parts += [rounded(found.mean), rounded(found.sd)]
        parts.append([None] * len(nodes) if counts is None else counts.ravel().tolist())
        for title, part in zip(COLUMNS, parts, strict=True):
            columns[title] += part
    return columns


def sidecar_of(table: AnyPath) -> Path:
    """Where a table that lies outside a result keeps what provenance.json would say of it."""
    return Path(f"{table}.json")


def write_profiles(
    path: AnyPath,
    profiles: Mapping[str, Profiles],
    names: Sequence[str],
    records: Mapping[str, dict],
    *,
    force: bool,
) -> None:
    """Write a table of its own, and each map's settings and warnings beside it."""
    with staged_file(sidecar_of(path)) as sidecar, staged_file(path, force=force) as table:
        write_table(table, profile_columns(profiles, names))
        sidecar.write_text(json.dumps({"profiles": records}, indent=2) + "\n", encoding="utf-8")


def read_records(table: AnyPath) -> dict[str, dict]:
    """Each map's settings and warnings, from a table's sidecar. It need not have one."""
    if not (path := sidecar_of(table)).exists():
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
    table, profiles = read_table(path), {}
    try:
        labels, nodes = (np.array(list(map(int, table[key])), int) for key in ("label", "node"))
        counts = table.get("n_streamlines", [""] * len(nodes))  # not in a format 1 result
        values = np.array([numbers(table["mean"]), numbers(table["sd"]), numbers(counts)])
        pairs, maps = set(zip(labels.tolist(), table["name"], strict=True)), np.array(table["map"])
        if not (np.all((nodes >= 0) & (nodes < 10_000)) and pairs <= set(enumerate(names))):
            raise ValueError("other bundles")
    except (KeyError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path}: not a table of profiles of these bundles; make it again with kdl profile"
        ) from error
    for name in dict.fromkeys(table["map"]):
        rows = maps == name
        found = np.full((3, len(names), nodes[rows].max() + 1), np.nan)
        found[:, labels[rows], nodes[rows]] = values[:, rows]
        counted = np.isfinite(found[2]).all()
        profiles[name] = Profiles(found[0], found[1], found[2].astype(int) if counted else None)
    return profiles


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
