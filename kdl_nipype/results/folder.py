"""Reading the folder of a result, of any release. docs/formats.md is its spec."""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from kdl_nipype.analysis.background import Background
from kdl_nipype.analysis.profiles import Profiles
from kdl_nipype.dictionary.archive import read_archive
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import UNLOADABLE, InputError
from kdl_nipype.io.text import read_json, read_numbers, read_table
from kdl_nipype.io.transforms import Transform, read_transform
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.labelling.verdicts import STATUSES, UNJUDGED
from kdl_nipype.results import upgrading
from kdl_nipype.results.background import read_background
from kdl_nipype.results.measures import COMPARED, Columns, add_means, numbers, read_regions
from kdl_nipype.results.profiles import companions_of, read_profiles, read_records
from kdl_nipype.results.streamlines import damaged
from kdl_nipype.runtime.atomic import AnyPath

FORMAT = "kdl_nipype.result"
# The version of the result format that is written; see docs/formats.md.
FORMAT_VERSION = 4

# All that a new result replaces. Anything else in the folder is the user's, and stays.
ENTRIES = (
    *("provenance.json", "labels.npy", "memberships.npz", "scores.npy", "bundles.tsv"),
    *("bundles.trx", "bundles", "dictionary.npz", "transform.txt", "warp.h5"),
    *("report.html", "profiles.tsv", "maps", "overlaps.npz", "confidence.npy"),
    *("means.tsv", "laterality.tsv", "regions.tsv", "background.npz", "among_all.npz"),
    "streamline_weights.npy",
)
_FACTS = {"command", "inputs", "versions", "warnings", "parameters"}
_FACTS |= {"n_streamlines", "n_bundles", "n_outliers", "n_unusable"}
# The dictionaries in use, by their files' digests. A study's results share one, which is large.
_dictionaries: WeakValueDictionary[bytes, Dictionary] = WeakValueDictionary()


def write_provenance(folder: Path, provenance: dict[str, Any]) -> None:
    """Write provenance.json, which also carries the folder's format version."""
    text = json.dumps(provenance, indent=2, allow_nan=False)
    (folder / "provenance.json").write_text(text + "\n", encoding="utf-8")


def scan_name(folder: AnyPath) -> str:
    """Return the name of a result's folder. A session's, such as ses-pre, follows the one above."""
    path = Path(os.path.normpath(Path(folder).absolute()))
    return f"{path.parent.name}_{path.name}" if path.name.startswith("ses-") else path.name


class ResultFolder:
    """Reads and checks each file of a result when it is asked for. `Result` holds what they say."""

    def __init__(self, path: AnyPath) -> None:
        self.path = Path(path)
        if not (file := self.path / "provenance.json").is_file():
            raise InputError(
                f"{path}: not a result folder; give the output of kdl cluster or kdl segment"
            )
        stored = read_json(file)
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise damaged(file)
        if (version := stored.get("format_version")) not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{path}: its format version, {version}, is newer than this release; upgrade it"
            )
        if not stored.keys() >= _FACTS:
            raise damaged(file)
        try:
            self.provenance = upgrading.upgraded_provenance(stored, self.path)
        except (TypeError, ValueError, AttributeError) as error:
            raise damaged(file) from error

    @property
    def table(self) -> Columns:
        """The columns of bundles.tsv, as they are stored."""
        table = read_table(path := self.path / "bundles.tsv")
        in_order = table.get("label") == list(map(str, range(self.provenance["n_bundles"])))
        counted = all(map(str.isdecimal, table.get("n_streamlines", [""])))
        statuses = set(table.get("status", ()))
        judged = not statuses or ("note" in table and statuses <= {*STATUSES, UNJUDGED})
        with suppress(KeyError, ValueError):
            if in_order and counted and judged and [numbers(table[title]) for title in COMPARED]:
                return table
        raise damaged(path)

    @cached_property
    def dictionary(self) -> Dictionary:
        """The dictionary that gave the labels."""
        path, digest = self.path / "dictionary.npz", b""
        with suppress(OSError), path.open("rb") as file:  # if not, `read_archive` says why
            digest = hashlib.file_digest(file, "sha256").digest()
        return _dictionaries.get(digest) or _dictionaries.setdefault(digest, read_archive(path))

    @property
    def transform(self) -> np.ndarray | None:
        """The 4 x 4 matrix from the subject's space to the dictionary's, if it was moved."""
        if not os.path.lexists(path := self.path / "transform.txt"):
            return None
        if (matrix := read_numbers(path)).shape != (4, 4):
            raise damaged(path)
        return matrix

    @property
    def warp(self) -> Transform | None:
        """The whole way to the dictionary, if it is not linear and was stored."""
        return read_transform(path) if os.path.lexists(path := self.path / "warp.h5") else None

    @property
    def labelling(self) -> Labelling:
        """All that has a row for each streamline."""
        facts, overlaps, confidence, among_all = self.provenance, None, None, None
        if os.path.lexists(self.path / "overlaps.npz") or facts.get("n_overlaps"):
            overlaps = self._matrix("overlaps.npz")
        by_atlas = self.dictionary.model_bundles and not facts["parameters"].get("use_labels")
        # The chosen bundles may all be those of an atlas's extension.
        extends = self.dictionary.extensions and os.path.lexists(self.path / "confidence.npy")
        if extends or (by_atlas and upgrading.has_later_files(facts)):
            confidence = self._load("confidence.npy", np.load, np.float32)
        if "n_among_all" in facts:
            among_all = self._matrix("among_all.npz")
        scores = self._load("scores.npy", np.load, np.float32)
        return Labelling(self._matrix("memberships.npz"), scores, overlaps, confidence, among_all)

    @property
    def streamline_weights(self) -> np.ndarray | None:
        """The weight that the user gave each streamline, if any."""
        if "weights" not in self.provenance:
            return None
        return self._load("streamline_weights.npy", np.load, np.float64)

    @property
    def labels(self) -> np.ndarray:
        """The bundle of each streamline, or -1, without reading the memberships that give it."""
        labels = self._load("labels.npy", np.load, np.int32)
        if labels.min(initial=0) < -1 or labels.max(initial=-1) >= self.provenance["n_bundles"]:
            raise damaged(self.path / "labels.npy")
        return labels

    @property
    def profiles(self) -> dict[str, Profiles]:
        """The profiles of each map in profiles.tsv, if there is one, with their means."""
        path = self.path / "profiles.tsv"
        return self._profiles(path, self.path / "means.tsv") if os.path.lexists(path) else {}

    @property
    def background(self) -> Background | None:
        """The small copy of a map, if one has been profiled."""
        return read_background(path) if (path := self.path / "background.npz").exists() else None

    @property
    def regions(self) -> Columns | None:
        """The columns of regions.tsv, if there is one."""
        if not (path := self.path / "regions.tsv").exists() or upgrading.is_users_own(path):
            return None
        return read_regions(path, self.dictionary.names)

    def files_beside(self, table: AnyPath) -> dict[str, Path]:
        """The companions of a table of profiles, whether it is the result's own or not."""
        own, files = self.path / "profiles.tsv", companions_of(table)
        if own.exists() and Path(table).exists() and own.samefile(table):
            return {name: self.path / name for name in files}
        return files

    def profiles_in(
        self, table: AnyPath
    ) -> tuple[dict[str, Profiles], dict[str, dict], Background | None]:
        """Read a table of profiles that may lie elsewhere, with its records and its background."""
        beside = self.files_beside(table)
        profiles, records = (
            self._profiles(table, beside["means.tsv"]),
            self.provenance.get("profiles", {}),
        )
        if beside["provenance.json"] != self.path / "provenance.json":
            records = upgrading.upgraded_records(read_records(table))
        background = beside["background.npz"]
        return profiles, records, read_background(background) if background.exists() else None

    def _profiles(self, table: AnyPath, means: Path) -> dict[str, Profiles]:
        profiles = read_profiles(table, self.dictionary.names)
        if means.exists() and not upgrading.is_users_own(means):
            add_means(profiles, means, self.dictionary.names)
        return {name: upgrading.upgraded_profiles(one) for name, one in profiles.items()}

    def _matrix(self, name: str) -> sparse.csr_array:
        columns = self.provenance["n_bundles"]
        return sparse.csr_array(self._load(name, sparse.load_npz, np.float32, columns))

    def _load(self, name: str, load: Callable[[Path], Any], dtype: type, *columns: int) -> Any:
        with suppress(*UNLOADABLE):
            values = load(self.path / name)
            if (values.shape, values.dtype) == (
                (self.provenance["n_streamlines"], *columns),
                dtype,
            ):
                return values
        raise damaged(self.path / name)
