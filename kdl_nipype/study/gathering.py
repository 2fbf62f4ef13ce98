"""Reading the results of a study one at a time, and joining their tables."""

import pickle
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple

import numpy as np

from kdl_nipype.analysis.profiles import Profiles, emptied
from kdl_nipype.analysis.shapes import FORMS
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.io.text import write_table
from kdl_nipype.io.text.node_tables import rounded
from kdl_nipype.labelling.verdicts import DOUBTFUL, Verdict
from kdl_nipype.results.measures import (
    Columns,
    laterality_columns,
    mean_columns,
    read_regions,
    read_regions_record,
)
from kdl_nipype.results.profiles import profile_lines
from kdl_nipype.results.result import Result, open_result
from kdl_nipype.results.target import is_entry
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.study.comparability import Setting, settings_of, warn_of_differences
from kdl_nipype.study.spool import Spool
from kdl_nipype.study.visits import Visit


class Gathered(NamedTuple):
    """What is kept of a result after its lock has been released."""

    provenance: dict[str, Any]
    table: bytes  # the columns of bundles.tsv, pickled: as lists they take far more memory
    sizes: np.ndarray
    verdicts: list[Verdict]
    settings: dict[Setting, Any]


class Gathering(ExitStack):
    """Appends each scan's rows to the group's tables, which lie at `paths`.

    Of the profiles it keeps only each map's means, in `means`. Those are temporary files, and last
    until the `with` block ends. With `found_only`, a doubtful bundle is left empty.
    """

    dictionary: Dictionary

    def __init__(
        self, paths: Mapping[str, Path], visits: Mapping[str, Visit], *, found_only: bool
    ) -> None:
        super().__init__()
        self.paths, self._visits, self._found_only = paths, visits, bool(found_only)
        self._has_sessions = any(visit.session for visit in visits.values())
        self.results: dict[str, Gathered] = {}
        self.means: dict[str, Spool] = {}
        self._titles: dict[str, None] = {}  # the columns of every bundles.tsv so far, in order
        self._maps: dict[str, set[str]] = {}  # the names of each scan's maps
        self._with_regions: set[str] = set()
        self._region_names: dict[int, dict[str, str]] = {}  # the first scan with each name
        self._unrecorded: list[str] = []  # the scans whose profiles have lost their record
        self._pooled: list[str] = []  # the scans whose means were pooled from the nodes

    def add(
        self, scan: str, given: Result | AnyPath, profiles: AnyPath | None, regions: AnyPath | None
    ) -> None:
        """Add one scan's result. `profiles` and `regions` are tables to use in place of its own."""
        with nullcontext(given) if isinstance(given, Result) else open_result(given) as result:
            self._check_dictionary(scan, result)
            names = self.dictionary.names
            if profiles:
                result.use_profiles(profiles)
            found, recorded = result.sampled, result.provenance.get("profiles", {})
            table, sizes = result.columns, np.array(result.columns["n_streamlines"], int)
            image = self._add_regions(scan, result, regions)
            gathered = Gathered(
                result.provenance, pickle.dumps(table), sizes, result.verdicts,
                settings_of(result, f"{scan} {self._visits[scan]}", image),
            )  # fmt: skip
        # Profiles without positions have means that were pooled from their nodes, and no record.
        if any(one.positions is None for one in found.values()):
            self._pooled.append(scan)
        if any(name not in recorded and one.positions is not None for name, one in found.items()):
            self._unrecorded.append(scan)
        basis = _basis(result)
        left_out = self._found_only & (np.array(basis["status"]) == DOUBTFUL)
        found = {name: emptied(one, left_out) for name, one in found.items()}
        self._keep_means(found, profiles or (result.path / "profiles.tsv" if result.path else scan))
        self.results[scan], self._maps[scan] = gathered, set(found)
        self._titles |= dict.fromkeys(table)

        indices = laterality_columns(self.dictionary, table, found, left_out)
        sides = {
            f"{side}_{title}": cells
            for side in ("left", "right")
            for title, cells in self._of_rows(basis, indices[side]).items()
        }
        self._append("laterality", scan, indices, sides)
        if found:
            last = self._ids(scan, len(names)) | {"status": basis["status"]}
            with self.paths["profiles"].open("ab") as file:
                first = {"subject": scan}
                file.write(profile_lines(found, names, first, last, titled=not file.tell()))
            means = mean_columns(found, names)
            others = {"n_neighbours": means.pop("n_neighbours")}
            self._append("means", scan, means, self._of_rows(basis, means["name"]) | others)

    def _add_regions(self, scan: str, result: Result, table: AnyPath | None) -> str | None:
        """Add the scan's regions if it has any, and return their image's path if that is known."""
        columns = read_regions(table, self.dictionary.names) if table else result.region_columns
        if not columns:
            return None
        self._append("regions", scan, columns, self._of_rows(_basis(result), columns["name"]))
        self._with_regions.add(scan)
        for region, name in dict(
            zip(columns["region"], columns["region_name"], strict=True)
        ).items():
            if name:
                self._region_names.setdefault(region, {}).setdefault(name, scan)
        if not table or (result.path and is_entry(result.path, table, "regions.tsv")):
            return result.provenance.get("regions", {}).get("regions")
        return read_regions_record(table).get("regions")

    def _of_rows(self, basis: Columns, names: Sequence[str]) -> Columns:
        """Spread columns that have a cell for each bundle over rows with these bundles' names."""
        labels = {name: label for label, name in enumerate(self.dictionary.names)}
        return {title: [cells[labels[name]] for name in names] for title, cells in basis.items()}

    def finish(self) -> None:
        """Write the table of bundles, and warn of what only some of the scans have."""
        last = ["share", *Verdict._fields, *FORMS, *["weight"] * ("weight" in self._titles)]
        order = [*(title for title in self._titles if title not in last), *last]
        for scan, result in self.results.items():
            cells: Columns = {"share": rounded(result.sizes / result.provenance["n_streamlines"])}
            cells |= pickle.loads(result.table)
            blank = [None] * len(result.sizes)
            self._append("bundles", scan, {title: cells.get(title, blank) for title in order})
        maps_of_scan = self._maps
        if lacking := [
            name for name in self.means if not all(name in own for own in maps_of_scan.values())
        ]:
            without = [scan for scan in maps_of_scan if lacking[0] not in maps_of_scan[scan]]
            warn(
                f"not every subject has profiles of {some_of(lacking)} ({lacking[0]} is missing in "
                f"{some_of(without)}), so some cells stay empty; profile all under one --map-name"
            )
        if 0 < len(self._pooled) < sum(map(bool, maps_of_scan.values())):
            warn(
                f"{some_of(self._pooled)}: profiled by an earlier release, so the whole-bundle "
                "means differ a little from the others'; profile the maps again with --force"
            )
        without = [scan for scan in self.results if scan not in self._with_regions]
        if self._with_regions and without:
            warn(f"{some_of(without)}: without a table of regions; run kdl regions on every result")
        self._warn_of_what_differs()

    def _warn_of_what_differs(self) -> None:
        warn_of_differences({scan: result.settings for scan, result in self.results.items()})
        if self._unrecorded:
            warn(
                f"{some_of(self._unrecorded)}: the files that kdl profile wrote beside the table "
                "are missing, so their settings cannot be checked; keep them together (in "
                "Nipype, set remove_unnecessary_outputs to false)"
            )
        for region, scans in self._region_names.items():
            if len(scans) > 1:
                names = some_of(f"{name!r} in {scan}" for name, scan in scans.items())
                warn(f"region {region} is {names}; use one parcellation, with one table of --names")
                break
        unjudged = [s for s, one in self.results.items() if not all(v.status for v in one.verdicts)]
        if self._found_only and unjudged:
            warn(
                f"{some_of(unjudged)}: an earlier release gave the bundles no status, so "
                "--found-only leaves none of them out; segment again"
            )

    def _ids(self, scan: str, length: int) -> Columns:
        """Return the subjectID and sessionID of a scan's rows, if there are sessions."""
        subject, session = self._visits[scan]
        ids = {"subjectID": [subject] * length, "sessionID": [session] * length}
        return ids if self._has_sessions else {}

    def _append(self, table: str, scan: str, columns: Columns, last: Columns | None = None) -> None:
        length = len(next(iter(columns.values())))
        columns = {"subject": [scan] * length} | columns | self._ids(scan, length) | (last or {})
        write_table(self.paths[table], columns, append=True)

    def _keep_means(self, profiles: Mapping[str, Profiles], table: AnyPath) -> None:
        for name, (mean, _) in profiles.items():
            if name not in self.means:
                # Beside the outputs, since a cluster's temporary folder is often its memory.
                file = self.enter_context(TemporaryFile(dir=self.paths["profiles"].parent))  # noqa: SIM115
                self.means[name] = Spool(file, len(self._visits), *mean.shape)
            if mean.shape[1] != self.means[name].shape[2]:
                raise InputError(
                    f"{table}: its {name!r} has {mean.shape[1]} nodes and another subject's "
                    f"{self.means[name].shape[2]}; profile all with one --n-nodes"
                )
            self.means[name].set_scan(len(self.results), mean)

    def _check_dictionary(self, scan: str, result: Result) -> None:
        """Refuse a result of another dictionary than the first one's.

        Equal names are not enough, since every clustering calls its bundles bundle_0, bundle_1 and
        so on.
        """
        own, name = result.dictionary, result.path or scan
        if own is None or not result.provenance["n_streamlines"]:
            raise InputError(f"{name}: has no streamline; check the tracking, or leave it out")
        if not self.results:
            # While the first one's dictionary is held, the same file is not parsed again.
            self._first = name, own
            self.dictionary = replace(own, mirrors=own.left_and_right())
        elif not all(map(np.array_equal, _identity(own), _identity(self.dictionary))):
            raise InputError(
                f"{name}: its bundles are not those of {self._first[0]}; "
                "segment every subject with one dictionary, and the same --bundles"
            )


def _basis(result: Result) -> Columns:
    """Return what the numbers of each bundle rest on."""
    statuses = [verdict.status for verdict in result.verdicts]
    return {"n_streamlines": result.columns["n_streamlines"], "status": statuses}


def _identity(dictionary: Dictionary) -> tuple[Any, ...]:
    return dictionary.names, dictionary.landmarks.lines, dictionary.centrelines
