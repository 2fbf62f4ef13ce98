"""What earlier releases left in a result folder, brought up to date as it is read.

The rest of the package sees every result as one of today's. docs/upgrading.md tells users the same.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import voxel_sizes

from kdl_nipype.analysis.nodes import directions
from kdl_nipype.analysis.profiles import Profiles, mean_and_sd
from kdl_nipype.analysis.shapes import FORMS
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError
from kdl_nipype.io.text import read_table
from kdl_nipype.labelling.verdicts import ABSENT, UNJUDGED
from kdl_nipype.results.measures import TITLES, Columns
from kdl_nipype.results.shapes import brain_size, measured_shapes, suits_shapes
from kdl_nipype.results.streamlines import Stored

# The rule by which an atlas accepted streamlines in format 2.
TOLERANCES = "the tolerances of release 0.1"


def upgraded_provenance(stored: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return the provenance with what went without saying when it was written."""
    facts, parameters = dict(stored), dict(stored["parameters"])
    if (version := facts["format_version"]) < 3:
        facts["followed"] = False  # an atlas's bundles were not fitted to the subject's
        if parameters.get("by_extents"):
            parameters.setdefault("rule", TOLERANCES)
    if version < 2 and "alignment" in facts:
        facts["alignment"] = facts["alignment"] | {"bent": False}  # registration was affine
    if version < 4 and "alignment" in facts:  # registration's own warp was not stored
        warped = facts["alignment"].get("kind") == "register" or os.path.lexists(folder / "warp.h5")
        facts["alignment"] = {"warped": warped} | facts["alignment"]
    facts.setdefault("is_part", bool(parameters.get("use_labels")))
    if "profiles" in facts:
        facts["profiles"] = upgraded_records(facts["profiles"])
    return facts | {"parameters": parameters}


def upgraded_records(records: Mapping[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Return each map's settings. At first there was one weighting, and none had a version."""
    usual = {"weighting": "membership", "weighting_version": 1}
    return {name: {**record, **usual, **record} for name, record in records.items()}


def has_later_files(provenance: Mapping[str, Any]) -> bool:
    """Whether a result may have confidence.npy and the tables of `TITLES`, as from format 3."""
    return bool(provenance["format_version"] >= 3)


def upgraded_table(
    stored: Columns,
    dictionary: Callable[[], Dictionary],
    members: Callable[[], list[np.ndarray]],
    streamlines: Stored,
) -> Columns:
    """Return the columns of bundles.tsv, with those that came later.

    Only an empty bundle can be given a status afterwards. The shapes need the streamlines, so a
    copy of a result without them has empty cells.
    """
    table, blank = dict(stored), [""] * len(stored["label"])
    if "direction" not in table:
        table["direction"] = list(directions(dictionary()))
    if "status" not in table:
        table["status"] = [UNJUDGED if int(size) else ABSENT for size in table["n_streamlines"]]
        table["note"] = blank
    if lacking := [title for title in FORMS if title not in table]:
        shapes = measured_shapes(streamlines.source(), members()) if streamlines.exists else {}
        table |= {title: shapes.get(title, blank) for title in lacking}
    return table


def upgraded_profiles(stored: Profiles) -> Profiles:
    """Return profiles that have their whole-bundle means, and positions only if those are known.

    Without means.tsv, as before format 3, the means are pooled from the nodes.
    """
    positions, whole = stored.positions, stored.whole
    if positions is not None and np.isfinite(stored.mean).any() and np.isnan(positions).all():
        positions = None
    if whole is None:
        mean, sd = np.nan_to_num(stored)
        counts = 1 if stored.n_streamlines is None else stored.n_streamlines
        weights = np.where(np.isfinite(stored.mean), counts, 0.0)
        weights[:, [0, -1]] /= 2  # an end node stands for half as much of the length
        sums = (weights * [np.ones_like(mean), mean, mean**2 + sd**2]).sum(axis=2)
        whole = np.column_stack(mean_and_sd(*sums))
    return Profiles(
        stored.mean, stored.sd, stored.n_streamlines, positions, whole, stored.n_neighbours
    )


def unrecorded_voxel_size(
    provenance: Mapping[str, Any],
    dictionary: Dictionary,
    transform: np.ndarray | None,
    streamlines: Stored,
) -> list[float] | None:
    """Return the voxel size of the shapes of a result before 0.3.0, or None if it cannot be told.

    It was that of bundles.trx, unless another grid was chosen for a small input, as given bundles
    may be, or for a very large one.
    """
    if provenance["parameters"].get("use_labels") or not streamlines.exists:
        return None
    grid, size = streamlines.grid, brain_size(dictionary, transform)
    if grid and suits_shapes(grid, size, dictionary.n_bundles):
        return voxel_sizes(grid.affine).tolist()
    return None


def is_users_own(path: Path) -> bool:
    """Whether a file has the name of one of the tables of `TITLES`, but not its columns.

    Before format 3 such a file in a result was left alone, so it is neither read nor replaced.
    """
    if path.name not in TITLES or not path.is_file():
        return False
    try:
        return not read_table(path).keys() >= set(TITLES[path.name])
    except InputError:
        return True


def check_not_users_own(folder: Path, names: Iterable[str]) -> None:
    """Refuse to write these entries of a result over such a file."""
    for path in filter(is_users_own, map(folder.joinpath, names)):
        raise InputError(f"{path}: a result has a table of this name, but not this one; move it")
