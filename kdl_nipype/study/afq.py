"""A group's profiles, in the files that AFQ-Insight and AFQ-Browser read."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.analysis.nodes import centrelines_in_subject
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.geometry.centrelines import resample_in_direction
from kdl_nipype.io.text import read_json, write_table
from kdl_nipype.io.text.node_tables import append_nodes
from kdl_nipype.io.text.tables import escaped, unescaped
from kdl_nipype.runtime.progress import tracked
from kdl_nipype.study.participants import Participants
from kdl_nipype.study.spool import Spool
from kdl_nipype.study.visits import Visit

KEYS = ("subjectID", "sessionID", "tractID", "nodeID")


def write_afq(
    paths: Mapping[str, Path],
    scans: Sequence[Visit],
    people: Participants | None,
    dictionary: Dictionary,
    means: Mapping[str, Spool],
) -> None:
    """Write nodes.csv and the files for AFQ-Browser, from each map's mean profiles.

    Both programs take every column but the keys for a map, so the tables have no other columns.
    """
    if not (means := _maps_with_same_nodes(paths["nodes"], means)):
        return
    _warn_of_empty_ends(paths["nodes"], dictionary.names, means)
    _write_nodes(paths["nodes"], scans, dictionary.names, means)
    _write_browser_nodes(paths["browser_nodes"], scans, dictionary.names, means)
    write_table(paths["browser_subjects"], _scan_columns(scans, people))
    _write_centrelines(paths["streamlines"], dictionary, next(iter(means.values())).shape[2])


def _write_nodes(
    path: Path, scans: Sequence[Visit], names: Sequence[str], means: Mapping[str, Spool]
) -> None:
    has_sessions = any(session for _, session in scans)
    for row in tracked(f"Writing {path.name}", range(len(scans)), "results"):
        keys = {"subjectID": [scans[row].subject] * len(names)}
        if has_sessions:
            keys["sessionID"] = [scans[row].session] * len(names)
        values = {name: spool.of_scan(row) for name, spool in means.items()}
        append_nodes(path, keys | {"tractID": list(names)}, "nodeID", values)


def _write_browser_nodes(
    path: Path, scans: Sequence[Visit], names: Sequence[str], means: Mapping[str, Spool]
) -> None:
    """The same values, as AFQ-Browser 0.4.6 needs them.

    It knows no sessions, so each scan is a subject. It numbers the tracts once in all rows and once
    in those with a value, and fails unless the two agree. So the rows go tract by tract, and the
    tracts that nobody has come last.
    """
    subjects = list(map(str, scans))
    n_lacking = sum(~spool.known.any(axis=1) for spool in means.values())
    for label in tracked(f"Writing {path.name}", np.argsort(n_lacking, kind="stable"), "bundles"):
        keys = {"subjectID": subjects, "tractID": [names[label]] * len(scans)}
        append_nodes(path, keys, "nodeID", {name: spool[label] for name, spool in means.items()})


def _write_centrelines(path: Path, dictionary: Dictionary, n_nodes: int) -> None:
    """Write streamlines.json: the centrelines in the dictionary's space, named as in nodes.csv."""
    centrelines = resample_in_direction(centrelines_in_subject(dictionary, None), n_nodes).astype(
        float
    )
    tracts = {
        escaped(name): {"coreFiber": centreline.round(3).tolist()}
        for name, centreline in zip(dictionary.names, centrelines, strict=True)
    }
    path.write_text(json.dumps(tracts) + "\n", encoding="utf-8")


def read_centrelines(path: Path) -> dict[str, np.ndarray]:
    """Return the centrelines of a streamlines.json, or none, with a warning, if it is unusable."""
    with suppress(InputError, AttributeError, LookupError, TypeError, ValueError):
        lines = {
            unescaped(name): np.array(tract["coreFiber"], float)
            for name, tract in read_json(path).items()
        }
        if all(line.ndim == 2 and line.shape[1] == 3 for line in lines.values()):
            return {name: line for name, line in lines.items() if np.isfinite(line).all()}
    warn(f"{path}: has no coreFiber for each tract, so no brain is drawn; run kdl group again")
    return {}


def _scan_columns(scans: Sequence[Visit], people: Participants | None) -> dict[str, list[Any]]:
    """Return the columns of browser_subjects.csv, which has a row for each scan.

    A column `group` is renamed, because AFQ-Browser hides it and shifts the columns after it.
    """
    columns: dict[str, list[Any]] = {"subjectID": list(map(str, scans))}
    if any(scan.session for scan in scans):
        columns["participant"] = [scan.subject for scan in scans]
        columns["session"] = [scan.session for scan in scans]
    if people:
        places = {row: place for place, row in enumerate(people.rows)}
        rows = [places[people.row_of(scan)] for scan in scans]
        for title, cells in people.table().items():
            if title not in KEYS:
                while title == "group" or title in columns:
                    title += "_"
                columns[title] = [cells[row] for row in rows]
    return columns


def _warn_of_empty_ends(path: Path, names: Sequence[str], means: Mapping[str, Spool]) -> None:
    """Warn of bundles with an end node that no subject reaches.

    AFQ-Insight 0.7 fills the gaps within a profile, but fails on such a node.
    """
    known = np.array([spool.known for spool in means.values()])
    partial = known.any(axis=(0, 2)) & ~known[..., [0, -1]].all(axis=(0, 2))
    if partial.any():
        warn(
            f"{path.name}: no subject reaches an end of {some_of(np.array(names)[partial], 10)}, "
            "and AFQ-Insight stops at a node that nobody has; for it, drop those tracts' rows"
        )


def _maps_with_same_nodes(path: Path, means: Mapping[str, Spool]) -> dict[str, Spool]:
    """Return the maps that can share the rows of nodes.csv, and warn of the others.

    They must have as many nodes as the first, since one nodeID must mean one position.
    """
    kept: dict[str, Spool] = {}
    for name, values in means.items():
        n_nodes = next(iter(kept.values()), values).shape[2]
        if name in KEYS:
            reason = "its name is that of another column; profile it under another --map-name"
        elif values.shape[2] != n_nodes:
            reason = f"it has {values.shape[2]} nodes; profile it with --n-nodes {n_nodes}"
        else:
            kept[name] = values
            continue
        warn(f"{path.name} leaves out {name!r}: {reason}")
    return kept
