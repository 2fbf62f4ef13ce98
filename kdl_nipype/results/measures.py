"""The tables of a result's bundles, means, laterality and regions."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.analysis.laterality import laterality_indices
from kdl_nipype.analysis.nodes import directions
from kdl_nipype.analysis.profiles import Profiles
from kdl_nipype.analysis.regions import RegionShares
from kdl_nipype.analysis.shapes import FORMS, SIZES
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError
from kdl_nipype.io.text import read_json, read_table
from kdl_nipype.io.text.node_tables import rounded
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.labelling.verdicts import Verdict
from kdl_nipype.results.profiles import companions_of
from kdl_nipype.runtime.atomic import AnyPath

Columns = dict[str, list[Any]]

COMPARED = ("n_streamlines", "volume_mm3")  # the columns of bundles.tsv with a laterality index
_REGIONS = ("label", "name", "region", "region_name", "through", "ending")
TITLES = {
    "means.tsv": ("label", "name", "map", "mean", "sd"),
    "laterality.tsv": ("left", "right", "measure", "index"),
    "regions.tsv": _REGIONS,
}
# The columns of any of a result's tables that hold text, even where that looks like a number.
TEXTS = {"name", "color", "direction", "status", "note", "map", "left", "right", "measure"}
TEXTS |= {"region_name"}


def numbers(column: Iterable[str]) -> np.ndarray:
    """A column as floats, with NaN for an empty cell."""
    return np.array([float(cell or "nan") for cell in column])


def cells(values: Iterable[Any]) -> list[str]:
    """The inverse of `numbers`."""
    return ["" if value != value else str(value) for value in values]


def bundle_columns(
    dictionary: Dictionary, labelling: Labelling, verdicts: Sequence[Verdict], shapes: Columns
) -> Columns:
    """bundles.tsv, as text: a row for each bundle."""
    members, shares = labelling.members(), labelling.own_shares()
    return {
        "label": cells(range(dictionary.n_bundles)),
        "name": list(dictionary.names),
        "n_streamlines": cells(map(len, members)),
        **{title: shapes[title] for title in SIZES},
        "mean_membership": cells(_mean(shares[rows]) for rows in members),
        "mean_score": cells(_mean(labelling.scores[rows]) for rows in members),
        "color": dictionary.colors,
        "direction": list(directions(dictionary)),
        "status": [verdict.status for verdict in verdicts],
        "note": [verdict.note for verdict in verdicts],
        **{title: shapes[title] for title in FORMS},
    }


def weight_column(labelling: Labelling, weights: np.ndarray | None) -> Columns:
    """The sum of the weights of each bundle's own streamlines, if the user gave weights."""
    if weights is None:
        return {}
    return {
        "weight": cells(rounded(np.array([weights[rows].sum() for rows in labelling.members()])))
    }


def _mean(values: np.ndarray) -> float:
    values = values[np.isfinite(values)]
    return float(f"{values.mean(dtype=float):.5g}") if len(values) else np.nan


def mean_columns(profiles: Mapping[str, Profiles], names: Sequence[str]) -> Columns:
    """means.tsv: a row for each map and bundle."""
    mean, sd = np.reshape([one.whole for one in profiles.values()], (-1, 2)).T
    return {
        "label": list(range(len(names))) * len(profiles),
        "name": list(names) * len(profiles),
        "map": [name for name in profiles for _ in names],
        "mean": rounded(mean),
        "sd": rounded(sd),
        "n_neighbours": [
            count
            for one in profiles.values()
            for count in ([None] * len(names) if one.n_neighbours is None else one.n_neighbours)
        ],
    }


def add_means(profiles: Mapping[str, Profiles], path: AnyPath, names: Sequence[str]) -> None:
    """Give the profiles what means.tsv has of their maps. It must be of the bundles `names`."""
    table = read_table(path)
    with suppress(KeyError, ValueError):
        maps = table["map"][:: len(names)]
        if table["name"] == list(names) * len(maps) and len(set(table["map"])) == len(maps):
            counts = table.get("n_neighbours", [""] * len(table["map"]))  # it may lack these
            values = np.column_stack([*map(numbers, (table["mean"], table["sd"], counts))])
            for name, rows in zip(maps, values.reshape(-1, len(names), 3), strict=True):
                if name in profiles:
                    profiles[name].whole = rows[:, :2]
                    if np.isfinite(rows[:, 2]).all():
                        profiles[name].n_neighbours = rows[:, 2].astype(int)
            return
    raise InputError(
        f"{path}: not the table of means that kdl profile wrote; remove it, or profile again"
    )


def laterality_columns(
    dictionary: Dictionary,
    table: Mapping[str, list[str]],
    profiles: Mapping[str, Profiles],
    left_out: np.ndarray | bool = False,
) -> Columns:
    """laterality.tsv, from the columns of bundles.tsv: a row for each measure and mirror pair.

    A bundle that `left_out` marks gives no index, as if it were empty.
    """
    pairs = dictionary.left_and_right()
    sizes = np.where(left_out, 0, numbers(table["n_streamlines"]))
    measures = {title: numbers(table[title]) for title in COMPARED}
    # The means are rounded as in means.tsv, so that one gets the same index from the files.
    means = {name: np.array(rounded(np.asarray(one.whole)[:, 0])) for name, one in profiles.items()}
    measures |= {name: values for name, values in means.items() if name not in measures}
    indices = [laterality_indices(values, pairs, sizes) for values in measures.values()]
    return {
        "left": [dictionary.names[left] for left, _ in pairs] * len(measures),
        "right": [dictionary.names[right] for _, right in pairs] * len(measures),
        "measure": [title for title in measures for _ in pairs],
        "index": rounded(np.array(indices)),
    }


def region_columns(
    shares: RegionShares, names: Sequence[str], region_names: Mapping[int, str]
) -> Columns:
    """regions.tsv: a row for each bundle and region."""
    regions = shares.regions.tolist()
    columns = (
        [label for label in range(len(names)) for _ in regions],
        [name for name in names for _ in regions],
        regions * len(names),
        [region_names.get(region) for region in regions] * len(names),
        rounded(shares.through),
        rounded(shares.ending),
    )
    return dict(zip(_REGIONS, columns, strict=True))


def regions_record_of(table: AnyPath) -> Path:
    """Return the path of the file that says how a table of regions outside a result was made."""
    return companions_of(table)["provenance.json"]


def read_regions_record(table: AnyPath) -> dict[str, Any]:
    """Return that record. It is empty for a table that has none."""
    with suppress(InputError, LookupError, TypeError, ValueError):
        return dict(read_json(regions_record_of(table))["regions"])
    return {}


def read_regions(path: AnyPath, names: Sequence[str]) -> Columns:
    """Return the columns of regions.tsv, which must be of the bundles `names`."""
    table = read_table(path)
    try:
        if set(table["name"]) <= set(names):
            shares = {title: numbers(table[title]).tolist() for title in _REGIONS[-2:]}
            regions = list(map(int, table["region"]))
            return {title: table[title] for title in _REGIONS} | shares | {"region": regions}
    except (KeyError, ValueError):
        pass
    raise InputError(
        f"{path}: not a table of the regions of these bundles; make it again with kdl regions"
    )
