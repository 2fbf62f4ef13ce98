"""The result folder of `kdl cluster` and `kdl segment`. docs/formats.md is its spec."""

import json
import os
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from kdl_nipype.analysis.background import Background
from kdl_nipype.analysis.extent import grid_corners
from kdl_nipype.analysis.labelled import Labelled
from kdl_nipype.analysis.point_fields import PackedWithFields
from kdl_nipype.analysis.profiles import Profiles
from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.errors import UNLOADABLE, InputError
from kdl_nipype.geometry.resampling import Packed, read_only
from kdl_nipype.io.text import read_json, read_numbers, read_table, safe_file_names
from kdl_nipype.io.tractograms import TractogramFile, open_tractogram
from kdl_nipype.io.tractograms.stored import StoredTrx
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.labelling.verdicts import ABSENT, STATUSES, Verdict
from kdl_nipype.options import MAP_KINDS, Imaging, Output
from kdl_nipype.results.background import read_background
from kdl_nipype.results.measures import COMPARED, add_means, check_not_users_own, is_users_own
from kdl_nipype.results.profiles import companions_of, numbers, read_profiles, read_records
from kdl_nipype.runtime.atomic import AnyPath, check_target, exclusive, staged_folder
from kdl_nipype.runtime.progress import progress

FORMAT = "kdl_nipype.result"
# The version of the result format that is written; see docs/formats.md.
FORMAT_VERSION = 3

# All that a new result replaces. Anything else in the folder is the user's, and stays.
ENTRIES = (
    *("provenance.json", "labels.npy", "memberships.npz", "scores.npy", "bundles.tsv"),
    *("bundles.trx", "bundles", "dictionary.npz", "transform.txt", "warp.h5"),
    *("report.html", "profiles.tsv", "maps", "overlaps.npz", "confidence.npy"),
    *("means.tsv", "laterality.tsv", "regions.tsv", "background.npz", "among_all.npz"),
)
_FACTS = {"command", "inputs", "versions", "warnings", "parameters"}
_FACTS |= {"n_streamlines", "n_bundles", "n_outliers", "n_unusable"}


def check_result_target(
    folder: AnyPath, *, force: bool, inputs: Iterable[AnyPath | None] = ()
) -> None:
    """Refuse a folder in which a new result would replace anything.

    The one exception is an earlier result, if `force` is set.
    """
    folder, inputs = Path(folder), list(inputs)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; give the name of a folder")
    if not folder.exists():
        check_target(folder, force=force)  # it may be a link to something absent
    with exclusive(folder):
        present = [name for name in ENTRIES if os.path.lexists(folder / name)]
        if _is_of_earlier_format(folder):
            check_not_users_own(folder, present)
    for name in present:
        check_target(folder / name, force=True, inputs=inputs)
    if present and not {"provenance.json", "labels.npy"} & set(present):
        raise InputError(
            f"{folder}: holds {present[0]}, but no result of kdl; choose another folder"
        )
    if present and not force:
        raise InputError(
            f"{folder}: holds a result already; replace it with --force, or choose another folder"
        )


def staged_result(
    folder: AnyPath, names: Sequence[str], *, force: bool
) -> AbstractContextManager[Path]:
    """Stage a result with bundles of these `names`, to replace all of an earlier one."""
    return staged_folder(folder, ENTRIES, force=force, spared=partial(_users_files, names))


def _users_files(new_names: Sequence[str], folder: Path) -> list[Path]:
    """Return the files in a result's subfolders that no command of ours has put there.

    Ours are named after the result's bundles. If it is too damaged to tell those, they are taken to
    be the new result's.
    """
    try:
        result = ResultFolder(folder)
        names, formats = result.table["name"], [result.provenance["parameters"].get("split")]
    except (InputError, KeyError):
        names, formats = list(new_names), list(Output.options()["split"].choices)
    places: list[tuple[AnyPath, Any]] = [("bundles", end) for end in formats]
    places += [(Path("maps", "" if k == Imaging.kind else k), "nii.gz") for k in MAP_KINDS]
    stems = safe_file_names(names)
    ours = {Path(folder, place, f"{stem}.{end}") for place, end in places for stem in stems}
    # A link to a folder is only unlinked, so nothing behind it is lost.
    inner = [folder / name for name in ("bundles", "maps") if not (folder / name).is_symlink()]
    paths = (path for one in inner for path in one.rglob("*"))
    return [path for path in paths if path not in ours and (path.is_symlink() or not path.is_dir())]


def _is_of_earlier_format(folder: Path) -> bool:
    with suppress(InputError):
        return bool(ResultFolder(folder).provenance["format_version"] < FORMAT_VERSION)
    return False


def write_provenance(folder: Path, record: dict[str, Any]) -> None:
    """Write provenance.json, which also carries the folder's format version."""
    text = json.dumps(
        {"format": FORMAT, "format_version": FORMAT_VERSION, **record}, indent=2, allow_nan=False
    )
    (folder / "provenance.json").write_text(text + "\n", encoding="utf-8")


@contextmanager
def open_result(path: AnyPath) -> Iterator["ResultFolder"]:
    """Open a result, and lock it so that no other command reads or changes it during the block."""
    with exclusive(path):
        yield ResultFolder(path)


class ResultFolder:
    """A result, read as its parts are asked for."""

    def __init__(self, path: AnyPath) -> None:
        self.path = Path(path)
        self._background = self.path / "background.npz"
        if not (self.path / "provenance.json").is_file():
            raise InputError(
                f"{path}: not a result folder; give the output of kdl cluster or kdl segment"
            )
        self.provenance = read_json(self.path / "provenance.json")
        if not isinstance(self.provenance, dict) or self.provenance.get("format") != FORMAT:
            raise self.damaged("provenance.json")
        if (version := self.provenance.get("format_version")) not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{path}: its format version, {version}, is newer than this release; upgrade it"
            )
        if not self.provenance.keys() >= _FACTS:
            raise self.damaged("provenance.json")

    @cached_property
    def labels(self) -> np.ndarray:
        """The bundle of each streamline, or -1."""
        labels = self._load("labels.npy", np.load, np.int32)
        if labels.min(initial=0) < -1 or labels.max(initial=-1) >= self.provenance["n_bundles"]:
            raise self.damaged("labels.npy")
        return labels

    @cached_property
    def memberships(self) -> sparse.csr_array:
        """Streamlines x bundles."""
        return self._matrix("memberships.npz")

    @cached_property
    def scores(self) -> np.ndarray:
        """Each streamline's distance to the dictionary."""
        return self._load("scores.npy", np.load, np.float32)

    @cached_property
    def confidence(self) -> np.ndarray | None:
        """The probability that each streamline belongs to its best bundle, if an atlas gave it."""
        given = self.provenance["format_version"] >= 3 and self.dictionary.model_bundles
        given = given and not self.provenance["parameters"].get("use_labels")
        return self._load("confidence.npy", np.load, np.float32) if given else None

    @cached_property
    def verdicts(self) -> list[Verdict]:
        """Each bundle's status. In formats 1 and 2, which store none, only empty ones have it."""
        if "status" not in self.table:
            return [Verdict("" if int(size) else ABSENT) for size in self.table["n_streamlines"]]
        if "note" not in self.table or not set(self.table["status"]) <= set(STATUSES):
            raise self.damaged("bundles.tsv")
        return list(map(Verdict, self.table["status"], self.table["note"]))

    @property
    def rule(self) -> str:
        """The name of the rule that told members from outliers, which format 2 did not store."""
        parameters = self.provenance["parameters"]
        unnamed = "the tolerances of release 0.1" if parameters.get("by_extents") else "distance"
        return str(parameters.get("rule", unnamed))

    @cached_property
    def table(self) -> dict[str, list[str]]:
        """The columns of bundles.tsv."""
        table = read_table(self.path / "bundles.tsv")
        in_order = table.get("label") == list(map(str, range(self.provenance["n_bundles"])))
        if not (in_order and all(map(str.isdecimal, table.get("n_streamlines", [""])))):
            raise self.damaged("bundles.tsv")
        try:
            for title in COMPARED:
                numbers(table[title])
        except (KeyError, ValueError) as error:
            raise self.damaged("bundles.tsv") from error
        return table

    @cached_property
    def dictionary(self) -> BundleDictionary:
        """The dictionary that gave the labels."""
        return BundleDictionary.load(self.path / "dictionary.npz")

    @cached_property
    def transform(self) -> np.ndarray:
        """The 4 x 4 matrix from the subject's space to the dictionary's."""
        path = self.path / "transform.txt"
        return read_numbers(path) if os.path.lexists(path) else np.eye(4)

    @cached_property
    def tractogram(self) -> TractogramFile:
        """The input's streamlines, in its order."""
        return open_tractogram(self.path / "bundles.trx")

    @cached_property
    def labelling(self) -> Labelling:
        """The memberships and the scores together, with the other weights if there are any."""
        overlaps = among_all = None
        if os.path.lexists(self.path / "overlaps.npz") or self.provenance.get("n_overlaps"):
            overlaps = self._matrix("overlaps.npz")
        if "n_among_all" in self.provenance:
            among_all = self._matrix("among_all.npz")
        return Labelling(self.memberships, self.scores, overlaps, None, among_all)

    def _matrix(self, name: str) -> sparse.csr_array:
        columns = self.provenance["n_bundles"]
        return sparse.csr_array(self._load(name, sparse.load_npz, np.float32, columns))

    @cached_property
    def profiles(self) -> dict[str, Profiles]:
        """The profiles of each map in profiles.tsv, if there is one, with their means."""
        path = self.path / "profiles.tsv"
        return self._read_profiles(path, self.path / "means.tsv") if os.path.lexists(path) else {}

    @cached_property
    def background(self) -> Background | None:
        """The small copy of a map, if one has been profiled."""
        return read_background(self._background) if self._background.exists() else None

    def files_beside(self, table: AnyPath) -> dict[str, Path]:
        """The companions of a table of profiles, whether it is the result's own or not."""
        own, files = self.path / "profiles.tsv", companions_of(table)
        if own.exists() and Path(table).exists() and own.samefile(table):
            return {name: self.path / name for name in files}
        return files

    def is_own(self, path: AnyPath, entry: str) -> bool:
        """Whether `path` is that of this entry of the result, which need not exist."""
        return Path(path).name == entry and Path(path).parent.resolve() == self.path.resolve()

    def use_profiles(self, table: AnyPath) -> None:
        """Take a table that may lie elsewhere, with its companions, as the result's profiles."""
        beside = self.files_beside(table)
        self.profiles = self._read_profiles(table, beside["means.tsv"])
        if beside["provenance.json"] != self.path / "provenance.json":
            self.provenance["profiles"] = read_records(table)
        if beside["background.npz"].exists():
            self._background = beside["background.npz"]

    def _read_profiles(self, table: AnyPath, means_table: Path) -> dict[str, Profiles]:
        profiles = read_profiles(table, self.dictionary.names)
        if means_table.exists() and not is_users_own(means_table):
            add_means(profiles, means_table, self.dictionary.names)
        return profiles

    def batches(self, title: str, fields: Sequence[str] = ()) -> Iterator[Packed]:
        """Yield every streamline in order with these fields, under a progress bar."""
        if self.tractogram.count != self.provenance["n_streamlines"]:
            raise self.damaged("bundles.trx")
        with progress(title, self.tractogram.count) as bar:
            for chunk in self.tractogram.chunks():
                values = {name: read_only(chunk.data_per_point[name]) for name in fields}
                yield PackedWithFields(chunk.points, chunk.offsets[:-1], chunk.offsets[1:], values)
                bar.update(len(chunk))

    def labelled(self, title: str, fields: Sequence[str] = ()) -> Labelled:
        """The streamlines and their bundles, for a measure that passes over `batches`."""
        streamlines = lambda: self.batches(title, fields), self.streamlines
        facts = self.provenance
        is_part = facts.get("is_part", facts["parameters"].get("use_labels", False))
        grid = self.tractogram.grid if is_part and facts.get("has_own_grid") else None
        outlines = [grid_corners(grid.affine, grid.shape)] if grid else []
        return Labelled(
            self.dictionary, self.labelling, self.transform, *streamlines, is_part, outlines
        )

    def check_output(
        self,
        target: AnyPath,
        entry: str = "",
        *,
        force: bool,
        inputs: Iterable[AnyPath | None] = (),
    ) -> None:
        """Like `check_target`, with all of this result but `entry` counted among the inputs."""
        others = [self.path / name for name in ENTRIES if name != entry]
        check_target(target, force=force, inputs=[*inputs, *others])

    def streamlines(self, rows: np.ndarray) -> Packed:
        """Some streamlines, read without passing over the others."""
        try:
            return self._stored.read(rows)
        except (*UNLOADABLE, struct.error) as error:
            raise self.damaged("bundles.trx") from error

    @cached_property
    def _stored(self) -> StoredTrx:
        return StoredTrx(self.path / "bundles.trx")

    def _load(self, name: str, load: Callable[[Path], Any], dtype: type, *columns: int) -> Any:
        try:
            values = load(self.path / name)
            if (
                values.shape == (self.provenance["n_streamlines"], *columns)
                and values.dtype == dtype
            ):
                return values
        except UNLOADABLE:
            pass
        raise self.damaged(name)

    def damaged(self, name: str) -> InputError:
        """The error for one of the result's files."""
        return InputError(f"{self.path / name}: missing or damaged; make the result again")
