"""A study as users meet it: its tables as DataFrames, whether gathered, loaded or given."""

import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping
from functools import partial
from html import escape
from pathlib import Path
from typing import Any, Self

import pandas as pd

from kdl_nipype.errors import InputError, counted, some_of, warn
from kdl_nipype.io.text.frames import html_of, read_frame, write_frame
from kdl_nipype.io.text.tables import delimiter_of
from kdl_nipype.options import Resampling, named_options
from kdl_nipype.results.measures import TEXTS
from kdl_nipype.runtime.atomic import AnyPath, check_target, exclusive, staged_folder, stamp
from kdl_nipype.runtime.run import running
from kdl_nipype.study.afq import KEYS, read_centrelines
from kdl_nipype.study.answers.answer import Anatomy
from kdl_nipype.study.answers.comparison import Comparison
from kdl_nipype.study.answers.deviations import Deviations
from kdl_nipype.study.answers.measurements import Measurements, Names, listed
from kdl_nipype.study.checks import check_nodes, check_subjects, maps_in, scan_columns
from kdl_nipype.study.links import relinked
from kdl_nipype.study.summary import FILES, group_summary
from kdl_nipype.study.visits import named_after_folders

# The columns that stay text in each table. In the first two, any other title is the user's.
_TEXTS = {"nodes": KEYS[:3], "subjects": KEYS[:2]} | dict.fromkeys(
    ("bundles", "profiles", "means", "laterality", "regions"),
    (*TEXTS, "subject", *KEYS[:2], "left_status", "right_status"),
)
# How many rows of a table are hashed at a time. Chosen, to need little memory.
_ROWS_AT_ONCE = 2**18
# The files that show the tables, and so go out of date when one of those is edited.
_VIEWS = [key for key in FILES if key not in _TEXTS]


def _table(key: str, doc: str) -> Any:
    return property(
        lambda study: study._frame(key),
        lambda study, new: study._frames.update({key: new}),
        doc=doc,
    )


class Study:
    """The profiles of many scans, and what is known of their subjects.

    `from_results` gathers one as ``kdl group`` does, and `load_study` opens one. The constructor
    takes the two tables that every study has.

    Parameters
    ----------
    nodes : DataFrame
        A row for each scan, bundle and node, as in ``nodes.csv``. The columns are ``subjectID``,
        ``sessionID`` if there are sessions, ``tractID``, ``nodeID``, and one for each map.
    subjects : DataFrame, optional
        A row for each subject or each visit, as in ``subjects.csv``: ``subjectID``, ``sessionID``
        for visits, and any other columns. By default it only lists the scans.
    """

    nodes: pd.DataFrame = _table("nodes", "The mean profiles, as in ``nodes.csv``.")
    subjects: pd.DataFrame = _table("subjects", "The participants, as in ``subjects.csv``.")
    bundles: pd.DataFrame = _table("bundles", "``group_bundles.tsv``, or an empty DataFrame.")
    profiles: pd.DataFrame = _table("profiles", "``group_profiles.tsv``, or an empty DataFrame.")
    means: pd.DataFrame = _table("means", "``group_means.tsv``, or an empty DataFrame.")
    laterality: pd.DataFrame = _table("laterality", "``group_laterality.tsv``, or an empty one.")
    regions: pd.DataFrame = _table("regions", "``group_regions.tsv``, or an empty DataFrame.")

    _home: AnyPath | None = None  # the folder that it was loaded from

    def __init__(self, nodes: pd.DataFrame, subjects: pd.DataFrame | None = None) -> None:
        self._frames: dict[str, pd.DataFrame] = {"nodes": nodes}
        self._files: dict[str, tuple[Path, tuple[int, ...]]] = {}
        self._as_read: dict[str, object] = {}  # a digest of each table that the user has not given
        check_nodes(nodes, "nodes")
        if subjects is not None:
            check_subjects(subjects, nodes, "subjects")
            self.subjects = subjects

    @classmethod
    def from_results(
        cls,
        results: Mapping[str, Any] | Iterable[AnyPath],
        participants: AnyPath | pd.DataFrame | None = None,
        *,
        id_column: str | None = None,
        by: str | None = None,
        found_only: bool = False,
        num_threads: int | None = None,
    ) -> Self:
        """Gather the results of several scans that one dictionary has labelled.

        This is ``kdl group``. Only one folder is in memory at a time, and a table waits in a
        temporary folder until it is asked for.

        Parameters
        ----------
        results : mapping of str to result or path, or iterable of paths
            Each scan's result or its folder, under a name like ``sub-01`` or ``sub-01_ses-pre``.
            Folders without names are named as by the command.
        participants : DataFrame or path, optional
            A table with a row for each subject or for each visit, which becomes `subjects`.
        id_column : str, optional
            The column of that table that names the subjects. By default it is found from the table.
        by : str, optional
            A column of that table, whose groups the report compares.
        found_only : bool
            Leave a scan's doubtful bundles empty in the profiles, the means and the laterality.
        num_threads : int, optional
            The number of threads. By default, every core that the process was granted.

        Warns
        -----
        KdlWarning
            If the results differ in a setting that their numbers depend on.
        """
        named = results if isinstance(results, Mapping) else named_after_folders(results)
        study, scratch = cls.__new__(cls), Path(tempfile.mkdtemp(prefix="kdl-study-"))
        weakref.finalize(study, shutil.rmtree, scratch, ignore_errors=True)
        group_summary(
            named, scratch, participants=participants, id_column=id_column, by=by,
            found_only=found_only, num_threads=num_threads,
        )  # fmt: skip
        study._open(scratch)
        return study

    def save(self, folder: AnyPath, *, force: bool = False) -> Path:
        """Write the study's files, as ``kdl group`` would, and return the folder's path.

        A table that you have edited is written as it now is. The report and the files for
        AFQ-Browser would not show the edit, so they are then left out, with a warning.

        Parameters
        ----------
        folder : path
            The folder to write into. It may be the one that the study was loaded from.
        force : bool
            Replace the files of a study that is there already.
        """
        edited = list(filter(self._is_edited, self._frames))
        if {"nodes", "subjects"} & set(edited):
            check_nodes(self.nodes, "nodes")
            check_subjects(self.subjects, self.nodes, "subjects")
        outdated = [key for key in _VIEWS if edited and key in self._files]
        copied = [key for key in self._files if key not in edited + outdated]
        # As with the command, a subjects.csv is the user's own unless the study has participants.
        names = [name for key, name in FILES.items() if key != "subjects" or key in edited + copied]
        for name in names:
            check_target(Path(folder, name), force=force)
        if outdated:
            warn(
                f"{folder}: gets no report or AFQ-Browser files, since {edited[0]} has been edited"
            )
        with staged_folder(folder, names, force=force) as staged:
            for key in edited:
                write_frame(staged / FILES[key], self._frames[key], delimiter_of(FILES[key]))
            for key in copied:
                self._from_file(key, partial(shutil.copyfile, dst=staged / FILES[key]))
            if "report" in copied:
                page, old = staged / FILES["report"], self._files["report"][0].parent
                page.write_bytes(relinked(page.read_bytes(), old, folder))
            stamps = {key: stamp(staged / FILES[key]) for key in copied}
        home = Path(folder).resolve()
        self._files = {
            key: (path, stamps[key] if path == home / FILES[key] else before)
            for key, (path, before) in self._files.items()
            if key in copied or path.parent != home
        }
        return Path(folder)

    @named_options(Resampling)
    def compare(
        self,
        test: str,
        *,
        baseline: Any = None,
        adjust: Names = None,
        adjust_global: bool = False,
        maps: Names = None,
        whole: bool | Names = False,
        bundles: Names = None,
        num_threads: int | None = None,
        **resampling: Any,
    ) -> Comparison:
        """Test where groups differ, or where a map goes with a score. This is ``kdl compare``.

        Each node is tested on the people who have it. Variances may differ, and a person may have
        several scans. ``p_fwe`` allows for all nodes, bundles and maps.

        Parameters
        ----------
        test : str
            A column of `subjects`, or ``"A:B"`` for the interaction of two.
        baseline : str or number, optional
            The group that the others are compared with. By default it is one that is called
            control or the like, or else the first; and of several groups, every pair is tested.
        adjust : str or iterable of str, optional
            The covariates, written like `test`.
        adjust_global : bool
            Also allow for each scan's overall level of the map.
        maps, bundles : str or iterable of str, optional
            Test only these. The names of bundles may hold shell wildcards.
        whole : bool, str or iterable of str
            Test whole bundles in place of nodes: their means, shape and laterality, or only the
            measures named.
        n_resamples, seed : int
            Those of the bootstrap. One seed gives one answer, on any number of threads.
        num_threads : int, optional
            The number of threads. By default, every core that the process was granted.

        Returns
        -------
        Comparison
            It prints its findings, has ``tests`` and ``findings``, and can ``save`` itself.

        Raises
        ------
        InputError
            If the design cannot answer, as with a group of one.
        """
        settings = Resampling(**resampling)
        with running("compare", num_threads, study=self._home) as run:
            return Comparison(
                self._measurements(maps, whole, bundles), self._anatomy(), run, settings,
                test=str(test), baseline=baseline, adjust=listed(adjust),
                adjust_global=adjust_global,
            )  # fmt: skip

    def deviations(
        self,
        controls: Mapping[str, Any] | Names,
        *,
        adjust: Names = None,
        adjust_global: bool = False,
        maps: Names = None,
        whole: bool | Names = False,
        bundles: Names = None,
        num_threads: int | None = None,
    ) -> Deviations:
        """Find where each scan lies outside the range of the controls. This is ``kdl deviations``.

        A bundle that a scan lacks, and nearly all controls have, is a finding too. It is for
        research, and gives no diagnosis.

        Parameters
        ----------
        controls : mapping
            A column of `subjects` and the controls' value in it, as in ``{"group": "control"}``.
            A control has one of a list of values, in each of several columns.
        adjust, adjust_global, maps, whole, bundles, num_threads
            As in `compare`. The covariates' effects are fitted on the controls alone.

        Returns
        -------
        Deviations
            It prints its findings, has the table ``bundles``, and can ``save`` itself.
        """
        with running("deviations", num_threads, study=self._home) as run:
            return Deviations(
                self._measurements(maps, whole, bundles), self._anatomy(), run,
                controls=controls, adjust=listed(adjust), adjust_global=adjust_global,
            )  # fmt: skip

    def __repr__(self) -> str:
        nodes, scans = self.nodes, self._scans()
        bundles = nodes["tractID"] if len(nodes) else self.bundles.get("name", ())
        counts = {
            "subject": scans["subjectID"].nunique(),
            "scan": len(scans),
            "bundle": len(set(bundles)),
        }
        sizes = (counted(count, noun) for noun, count in counts.items())
        variables = [str(title) for title in self.subjects if title not in KEYS]
        return (
            f"<Study: {', '.join(sizes)}\n  maps: {some_of(maps_in(nodes), 6) or 'none'}\n"
            f"  variables: {some_of(variables, 6) or 'none'}>"
        )

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>{html_of(self.subjects)}"

    def __getstate__(self) -> dict[str, Any]:
        """A copy must outlive the files, so it takes every table along, and does without views."""
        frames = {key: self._frame(key) for key in _TEXTS if key in self._files | self._frames}
        return {"_frames": frames, "_files": {}, "_as_read": {}}

    def _measurements(self, maps: Names, whole: bool | Names, bundles: Names) -> Measurements:
        if "nodes" in self._frames and self._is_edited("nodes"):
            check_nodes(self.nodes, "nodes")
        return Measurements(self, maps, whole, bundles)

    def _is_edited(self, key: str) -> bool:
        return _digest(self._frames[key]) != self._as_read.get(key)

    def _anatomy(self) -> Anatomy:
        has_lines, table = "streamlines" in self._files, self.bundles
        pairs = table[["name", "direction"]].dropna().to_numpy() if "direction" in table else ()
        lines = self._from_file("streamlines", read_centrelines) if has_lines else {}
        twins = zip(self.laterality.get("left", ()), self.laterality.get("right", ()), strict=True)
        return Anatomy(lines, dict(pairs), dict(twins))

    def _open(self, folder: Path) -> None:
        self._frames, self._as_read = {}, {}
        # kdl-bids puts the tables into a folder called group, and leaves that out of their names.
        is_bids = (folder / "bundles.json").exists() and not (folder / FILES["bundles"]).exists()
        prefix = "group_" * is_bids
        paths = {key: folder.resolve() / name.removeprefix(prefix) for key, name in FILES.items()}
        self._files = {
            key: (path, stamp(path))
            for key, path in paths.items()
            if path.is_symlink() or path.exists()
        }

    def _frame(self, key: str) -> pd.DataFrame:
        if key not in self._frames:
            if key in self._files:
                frame = self._from_file(key, lambda path: read_frame(path, _TEXTS[key], KEYS))
            elif key == "subjects":
                frame = self._scans()
            else:
                frame = pd.DataFrame(columns=[KEYS[0], *KEYS[2:]] if key == "nodes" else [])
            self._frames[key], self._as_read[key] = frame, _digest(frame)
        return self._frames[key]

    def _scans(self) -> pd.DataFrame:
        """Return the subjectID and any sessionID of each scan."""
        rows = self.nodes if len(self.nodes) or self.bundles.empty else self.bundles
        rows = rows if "subjectID" in rows else rows.rename(columns={"subject": "subjectID"})
        return rows[scan_columns(rows)].drop_duplicates(ignore_index=True)

    def _from_file(self, key: str, read: Any) -> Any:
        """Return `read` of a file, unless that is no longer the one that the study was made of."""
        path, before = self._files[key]
        try:
            return read(path)
        finally:
            if stamp(path) != before:
                raise InputError(
                    f"{path}: has been replaced or removed since the study was read; "
                    "open it again with load_study"
                )


def load_study(folder: AnyPath) -> Study:
    """Open the folder of ``kdl group``, or one with another tool's ``nodes.csv`` in AFQ's layout.

    ``nodes.csv`` and ``subjects.csv`` are read at once. Any other table is read when it is first
    asked for, which is an `InputError` if it has been replaced meanwhile.

    Parameters
    ----------
    folder : path
        The folder, which may also be ``group`` of ``kdl-bids``.
        It need not have a ``subjects.csv``.

    Returns
    -------
    Study
        The names of subjects, sessions and bundles in it are text, even where they are numbers.
    """
    study = Study.__new__(Study)
    with exclusive(folder):
        study._open(Path(folder))
        study._home = Path(folder).absolute()
        if not study._files.keys() & {"nodes", "bundles"}:
            raise InputError(
                f"{folder}: not a study; give the output of kdl group, or a folder with a nodes.csv"
            )
        check_nodes(study.nodes, Path(folder, FILES["nodes"]))
        check_subjects(study.subjects, study.nodes, Path(folder, FILES["subjects"]))
    return study


def _digest(frame: pd.DataFrame) -> object:
    """Return what changes with a table's titles or cells, or with the order of its rows."""
    starts = range(0, len(frame), _ROWS_AT_ONCE) if frame.size else ()
    parts = (frame.iloc[start : start + _ROWS_AT_ONCE] for start in starts)
    cells = (pd.util.hash_pandas_object(part, index=False).to_numpy() for part in parts)
    return list(frame.columns), [hash(one.tobytes()) for one in cells]
