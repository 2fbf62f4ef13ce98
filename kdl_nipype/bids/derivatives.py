"""Writing results as a BIDS derivative dataset, under BEP046's names."""

import filecmp
import hashlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from kdl_nipype import __version__
from kdl_nipype.bids import images
from kdl_nipype.bids.dataset import GENERATOR, is_ours
from kdl_nipype.bids.names import BidsFile, distinct_labels, join_entities, output_entities
from kdl_nipype.bids.subjects import Subject
from kdl_nipype.bids.tree import check_present
from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.io.text import read_json, read_text
from kdl_nipype.results.exporting import file_names
from kdl_nipype.results.folder import ResultFolder
from kdl_nipype.results.profiles import read_records
from kdl_nipype.runtime.atomic import exclusive, staged_file, staged_folder

# The patterns for .bidsignore: our files that BIDS does not define. A folder's has no final slash,
# because the validator would not match it with one.
_IGNORED = (
    *("*.html", "*.npy", "*.npz", "*_bundles.tsv", "*_profiles.tsv", "group", "logs"),
    *("*_tractogram.*", "*_probseg.nii.gz", "*_xfm.txt"),
    *("*_means.tsv", "*_laterality.tsv", "*_regions.tsv"),
    *("*_mask.nii.gz", "*_density.nii.gz", "*_dseg.nii.gz"),
    *("*_probseg.json", "*_mask.json", "*_density.json", "*_dseg.json", "*_dseg.tsv"),
    *("*_xfm.h5", "*_weights.txt"),
)
_KEPT = {name: name for name in ("bundles.tsv", "labels.npy", "memberships.npz", "scores.npy")}
_KEPT["bundles.trx"] = "tractogram.trx"
_KEPT_IF_PRESENT = {
    "confidence.npy": "confidence.npy",
    "laterality.tsv": "laterality.tsv",
    "overlaps.npz": "overlaps.npz",
    "transform.txt": "from-subject_to-dictionary_mode-points_xfm.txt",
}


class Derivatives:
    """The output dataset. Creating it writes nothing."""

    def __init__(self, root: Path, source: Path) -> None:
        self.root, self._source = root, source
        if root.exists() and not root.is_dir():
            raise InputError(f"{root}: is a file; give the name of a folder")
        for name in ("dataset_description.json", ".bidsignore"):
            check_present(root / name)  # or the user's additions would be lost
        taken = (root / "dataset_description.json").exists() or any(root.glob("sub-*"))
        if root.resolve() == source.resolve() or (taken and not is_ours(root)):
            raise InputError(
                f"{root}: holds another dataset; choose a folder such as {source}/derivatives/kdl"
            )

    def describe(self, work_dir: Path | None) -> None:
        """Write dataset_description.json and .bidsignore, keeping what the user added."""
        path = self.root / "dataset_description.json"
        old = read_json(path) if path.exists() else {}
        new = {"Name": "White matter bundles", "BIDSVersion": "1.10.0", **old}
        new["DatasetType"] = "derivative"
        ours = {"Name": GENERATOR, "Version": __version__}
        new["GeneratedBy"] = [ours, *old.get("GeneratedBy", [])[1:]]
        new["DatasetLinks"] = old.get("DatasetLinks", {}) | {"source": self._source.as_uri()}
        if new != old:
            with staged_file(path) as staged:
                staged.write_text(_json(new), encoding="utf-8")
        path, patterns = self.root / ".bidsignore", list(_IGNORED)
        if work_dir and self.root.resolve() in work_dir.resolve().parents:
            top = work_dir.resolve().relative_to(self.root.resolve()).parts[0]
            patterns.append("/" + re.sub(r"([][*?\\])", r"\\\1", top))
        lines = read_text(path).splitlines() if path.exists() else []
        if lacking := [pattern for pattern in patterns if pattern not in lines]:
            with staged_file(path) as staged:  # ours first, so that the user's lines overrule
                staged.write_text("".join(f"{line}\n" for line in lacking + lines), "utf-8")

    def add_subject(
        self, subject: Subject, outputs: Mapping[str, Mapping[str, Any]], dictionary: Path | None
    ) -> None:
        """Publish the `outputs` of its nodes. `dictionary` is the file that they read, if any."""
        source, clustered = subject.source, "cluster" in outputs
        result = ResultFolder(outputs["cluster" if clustered else "segment"]["out_dir"])
        entities = output_entities(source, "clustered" if clustered else "segmented")
        stem = join_entities(entities)
        files = {f"{stem}_{new}": result.path / old for old, new in _KEPT.items()}
        if clustered:
            files[f"{stem}_dictionary.npz"] = result.path / "dictionary.npz"
        for old, new in _KEPT_IF_PRESENT.items():
            if (result.path / old).exists():
                files[f"{stem}_{new}"] = result.path / old
        for node, end in (("profiles", "tsv"), ("regions", "tsv"), ("report", "html")):
            if node in outputs:
                files[f"{stem}_{node}.{end}"] = Path(outputs[node]["out_file"])
        if "profiles" in outputs:
            result.provenance["profiles"] = read_records(outputs["profiles"]["out_file"])
            for table in ("means", "laterality"):
                files[f"{stem}_{table}.tsv"] = Path(outputs["profiles"][table])

        if result.provenance.get("alignment", {}).get("kind") == "register":  # else it is theirs
            for path in result.path.glob("warp.h5"):
                files[f"{stem}_from-subject_to-dictionary_mode-points_xfm.h5"] = path

        names = result.dictionary.names
        labels = distinct_labels(names)
        tracts = [join_entities(_with_tract(entities, label)) for label in labels]
        files |= _split_files(result, entities, tracts)
        shared = {
            "Sources": [self._uri(source.path)],
            "SpatialReference": self._uri(subject.reference or source.path),
        }

        # pybids refuses a sidecar that contradicts an entity, and those keys are in lower case.
        sidecar = {k: v for k, v in subject.metadata.items() if not k.islower()} | {
            "Description": "The source's streamlines, with a group per bundle",
            **shared,
            "TractNames": dict(zip(labels, names, strict=True)),
            "Provenance": result.provenance,
        }
        if dictionary:
            sidecar["DictionarySHA256"] = hashlib.sha256(dictionary.read_bytes()).hexdigest()
        with tempfile.TemporaryDirectory(prefix="kdl-") as scratch:
            for kind in images.KINDS:
                made = map(Path, outputs.get(f"{kind}_maps", {}).get("out_files", []))
                for name, tract, path in zip(names, tracts, made, strict=False):
                    files |= images.described(kind, path, Path(scratch, tract), name, shared)
            _publish(self.root / _folder_of(entities), files, f"{stem}_tractogram.json", sidecar)

    def _uri(self, path: Path) -> str:
        if path.is_relative_to(self._source):
            return f"bids:source:{path.relative_to(self._source).as_posix()}"
        return path.absolute().as_uri()

    def add_group(self, name: str, files: Mapping[str, Path], facts: Mapping[str, Any]) -> None:
        """Publish `files` under group/, with `facts` in `name`.json."""
        _publish(self.root / "group", files, f"{name}.json", facts)

    def add_answer(self, name: str, made: Path) -> Path:
        """Publish the folder of an answer as group/`name`, and return that."""
        folder = self.root / "group" / name
        for inner in ("", "figures"):
            files = {path.name: path for path in (made / inner).glob("[!.]*") if path.is_file()}
            if files or any((folder / inner).glob("*.svg")):
                _publish(folder / inner, files, "files.json", {})
        return folder


def report_of(source: BidsFile) -> Path:
    """Return where, within the dataset, the report of a segmented tractogram lies."""
    entities = output_entities(source, "segmented")
    return _folder_of(entities) / f"{join_entities(entities)}_report.html"


def _folder_of(entities: Mapping[str, str]) -> Path:
    return Path(*(f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities), "dwi")


def _split_files(
    result: ResultFolder, entities: Mapping[str, str], tracts: list[str]
) -> dict[str, Path]:
    """Return the files of `--split` under their BIDS names. `tracts` has each bundle's stem."""
    form, named = result.provenance["parameters"].get("split"), {}
    if form == "tt":  # one file holds all the bundles, and their names lie beside it
        tracts = [join_entities(_with_tract(entities, "all"))] * len(tracts)
        named[f"{tracts[0]}_tractogram.tt.gz.txt"] = "bundles.tt.gz.txt"
    files = file_names(form, result.dictionary.names) if form else []
    for tract, (lines, weights) in zip(tracts, files, strict=False):
        named[f"{tract}_tractogram.{'tt.gz' if form == 'tt' else form}"] = lines
        named[f"{tract}_weights.txt"] = weights
    paths = {new: result.path / "bundles" / old for new, old in named.items()}
    return {new: path for new, path in paths.items() if path.exists()}


def _with_tract(entities: Mapping[str, str], label: str) -> dict[str, str]:
    last = {key: entities[key] for key in ("hemi", "track", "desc") if key in entities}
    return {k: v for k, v in entities.items() if k not in last} | {"tract": label} | last


def _publish(
    folder: Path, files: Mapping[str, Path], sidecar: str, facts: Mapping[str, Any]
) -> None:
    """Replace the files that the folder's `sidecar` lists by `files`, unless nothing differs."""
    with exclusive(folder):
        text, listed = _json({**facts, "Files": sorted(files)}), []
        with suppress(InputError, LookupError, TypeError):
            listed = [
                name for name in read_json(folder / sidecar)["Files"] if Path(name).name == name
            ]
        stale = [name for name in listed if name not in files and name.strip(".")]
        present = [name for name in files if os.path.lexists(folder / name)]
        differing = [name for name in present if not _same(files[name], folder / name)]
        new = [name for name in files if name in differing or name not in present]
        if not new and not stale and listed and read_json(folder / sidecar) == json.loads(text):
            return
        with staged_folder(folder, stale) as staged:
            for name in new:
                _copy(files[name], staged / name)
            (staged / sidecar).write_text(text, encoding="utf-8")
    if gone := differing + stale:
        replaced = some_of((str(folder / name) for name in gone), 1)
        warn(f"{replaced}: replaced by the result of this run")


def _same(new: Path, old: Path) -> bool:
    return old.is_file() and filecmp.cmp(new, old)


def _copy(source: Path, target: Path) -> None:
    if source.suffix in (".trx", ".trk", ".tck"):  # these are large and never edited, so link them
        with suppress(OSError):
            return os.link(source, target)
    shutil.copy2(source, target)


def _json(content: Mapping[str, Any]) -> str:
    return json.dumps(content, indent=2) + "\n"
