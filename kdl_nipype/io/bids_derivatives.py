"""Writing results as a BIDS derivative dataset, under BEP046's names."""

import filecmp
import hashlib
import json
import os
import shutil
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from kdl_nipype import __version__
from kdl_nipype.atomic import staged_file, staged_folder
from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io.bids_dataset import GENERATOR, is_ours
from kdl_nipype.io.bids_names import BidsFile, alphanumeric, distinct_labels, join_entities
from kdl_nipype.io.results import ResultFolder
from kdl_nipype.io.text import read_json, safe_file_names

_IGNORED = ("*.html", "*.npy", "*.npz", "*_bundles.tsv", "*_profiles.tsv", "group/", "logs/")
_KEPT = {
    "bundles.trx": "tractogram.trx",
    "bundles.tsv": "bundles.tsv",
    "labels.npy": "labels.npy",
    "memberships.npz": "memberships.npz",
    "scores.npy": "scores.npy",
}


class Derivatives:
    """The output dataset. Creating it writes nothing."""

    def __init__(self, root: Path, source: Path) -> None:
        self.root, self._source = root, source
        if root.exists() and not root.is_dir():
            raise InputError(f"{root}: is a file; give the name of a folder")
        taken = (root / "dataset_description.json").exists() or any(root.glob("sub-*"))
        if root.resolve() == source.resolve() or (taken and not is_ours(root)):
            raise InputError(
                f"{root}: holds another dataset; choose a folder such as {source}/derivatives/kdl"
            )

    def describe(self) -> None:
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
        if not (self.root / ".bidsignore").exists():
            with staged_file(self.root / ".bidsignore") as staged:
                staged.write_text("".join(f"{pattern}\n" for pattern in _IGNORED))

    def add_subject(
        self,
        source: BidsFile,
        metadata: Mapping[str, Any],
        result: ResultFolder,
        *,
        dictionary: Path | None,
        report: Path | None,
        profiles: Path | None,
        maps: Sequence[Path],
    ) -> None:
        """Publish a segmentation by `dictionary`, or a clustering, with the source's `metadata`."""
        clustered = dictionary is None
        entities = output_entities(source, "clustered" if clustered else "segmented")
        stem = join_entities(entities)
        files = {f"{stem}_{new}": result.path / old for old, new in _KEPT.items()}
        optional = {
            "dictionary.npz": result.path / "dictionary.npz" if clustered else None,
            "from-subject_to-dictionary_mode-points_xfm.txt": result.path / "transform.txt",
            "profiles.tsv": profiles,
            "report.html": report,
        }
        files |= {f"{stem}_{end}": path for end, path in optional.items() if path and path.exists()}

        names = result.dictionary.names
        labels = distinct_labels(names)
        label_of = dict(zip(safe_file_names(names), labels, strict=True))
        for path in [*result.path.glob("bundles/*"), *maps]:
            is_map = path.name.endswith(".nii.gz")
            label = label_of[path.name.removesuffix(".nii.gz" if is_map else path.suffix)]
            end = "probseg.nii.gz" if is_map else f"tractogram{path.suffix}"
            files[f"{join_entities(_with_tract(entities, label))}_{end}"] = path

        # pybids refuses a sidecar that contradicts an entity, and those keys are in lower case.
        sidecar = {key: value for key, value in metadata.items() if not key.islower()} | {
            "Description": "The source's streamlines, with a group per bundle",
            "Sources": [f"bids:source:{source.path.relative_to(self._source).as_posix()}"],
            "TractNames": dict(zip(labels, names, strict=True)),
            "Provenance": result.provenance,
        }
        if dictionary:
            sidecar["DictionarySHA256"] = hashlib.sha256(dictionary.read_bytes()).hexdigest()
        folder = Path(*(f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities))
        _publish(self.root / folder / "dwi", files, f"{stem}_tractogram.json", sidecar)

    def add_group(self, name: str, files: Mapping[str, Path], facts: Mapping[str, Any]) -> None:
        """Publish `files` under group/, with `facts` in `name`.json."""
        _publish(self.root / "group", files, f"{name}.json", facts)


def output_entities(source: BidsFile, kind: str) -> dict[str, str]:
    """The source's entities, with `kind` as the end of the desc."""
    entities = {
        key: value if key in ("sub", "ses") else alphanumeric(value) or "x"
        for key, value in source.entities.items()
        if key != "tract"
    }
    desc = entities.pop("desc", "")
    return entities | {"desc": desc + kind.title() if desc else kind}


def _with_tract(entities: Mapping[str, str], label: str) -> dict[str, str]:
    last = {key: entities[key] for key in ("hemi", "track", "desc") if key in entities}
    return {k: v for k, v in entities.items() if k not in last} | {"tract": label} | last


def _publish(
    folder: Path, files: Mapping[str, Path], sidecar: str, facts: Mapping[str, Any]
) -> None:
    """Put a set of files in place of the set that the sidecar lists, unless they are the same."""
    text, listed = _json({**facts, "Files": sorted(files)}), []
    with suppress(InputError, LookupError, TypeError):
        listed = [name for name in read_json(folder / sidecar)["Files"] if Path(name).name == name]
    stale = [name for name in listed if name not in files and name.strip(".")]
    present = [name for name in files if (folder / name).exists()]
    differing = [name for name in present if not filecmp.cmp(files[name], folder / name)]
    new = [name for name in files if name in differing or name not in present]
    if not new and not stale and listed and read_json(folder / sidecar) == json.loads(text):
        return
    with staged_folder(folder, stale) as staged:
        for name in new:
            _copy(files[name], staged / name)
        (staged / sidecar).write_text(text, encoding="utf-8")
    if gone := differing + stale:
        others = f" and {len(gone) - 1} more" if len(gone) > 1 else ""
        message = f"{folder / gone[0]}{others}: replaced by the result of this run"
        warnings.warn(message, KdlWarning, stacklevel=3)


def _copy(source: Path, target: Path) -> None:
    if source.suffix in (".trx", ".trk", ".tck"):  # large, and never edited in place
        with suppress(OSError):
            os.link(source, target)
            return
    shutil.copy2(source, target)


def _json(content: Mapping[str, Any]) -> str:
    return json.dumps(content, indent=2) + "\n"
