"""nodes.csv: a group's profiles, as AFQ-Insight and AFQ-Browser read them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.errors import some_of, warn
from kdl_nipype.io.profiles import rounded
from kdl_nipype.io.text import write_table

_KEYS = ("subjectID", "sessionID", "tractID", "nodeID")


def write_nodes(
    path: Path,
    scans: Sequence[tuple[str, str]],
    names: Sequence[str],
    means: Mapping[str, np.ndarray],
) -> None:
    """From each scan's subject and session, and each map's scans x bundles x nodes.

    Those programs take every column but the keys for a map, so there is no other.
    """
    if not (means := _sharing_rows(path, means)):
        return
    _warn_of_empty_ends(path, names, means)
    labels, nodes = np.indices(next(iter(means.values())).shape[1:]).reshape(2, -1).tolist()
    places: dict[str, Any] = {"tractID": [names[label] for label in labels], "nodeID": nodes}
    has_sessions = any(session for _, session in scans)
    for row, (subject, session) in enumerate(scans):
        keys: dict[str, Any] = {"subjectID": [subject] * len(nodes)}
        if has_sessions:
            keys["sessionID"] = [session] * len(nodes)
        values = {name: rounded(values[row]) for name, values in means.items()}
        write_table(path, keys | places | values, append=True)


def _warn_of_empty_ends(path: Path, names: Sequence[str], means: Mapping[str, np.ndarray]) -> None:
    """AFQ-Insight 0.7 fills gaps within a profile, and fails on a node that nobody has then."""
    known = np.array([np.isfinite(values).any(axis=0) for values in means.values()])
    partial = known.any(axis=(0, 2)) & ~known[..., [0, -1]].all(axis=(0, 2))
    if partial.any():
        warn(
            f"{path.name}: no subject reaches an end of {some_of(np.array(names)[partial], 10)}, "
            "and AFQ-Insight stops at a node that nobody has; for it, drop those tracts' rows"
        )


def _sharing_rows(path: Path, means: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The maps that can stand side by side: in a row, one nodeID is one place."""
    kept: dict[str, np.ndarray] = {}
    for name, values in means.items():
        n_nodes = next(iter(kept.values()), values).shape[2]
        if name in _KEYS:
            fault = "its name is that of another column; profile it under another --map-name"
        elif values.shape[2] != n_nodes:
            fault = f"it has {values.shape[2]} nodes; profile it with --n-nodes {n_nodes}"
        else:
            kept[name] = values
            continue
        warn(f"{path.name} leaves out {name!r}: {fault}")
    return kept
