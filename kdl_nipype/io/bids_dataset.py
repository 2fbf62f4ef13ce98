"""Finding the whole-brain tractograms of a BIDS dataset, and the files that go with them.

Only names are read, so a damaged file cannot stop the search.
"""

import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io.bids_filters import Filters, matches
from kdl_nipype.io.bids_names import BidsFile, join_entities
from kdl_nipype.io.text import read_json
from kdl_nipype.io.tractograms.formats import READERS

GENERATOR = "kdl_nipype"
SUFFIXES = ("tractogram", "streamlines", "tractography")
_BUNDLE_FOLDERS = {"bundles", "clean_bundles"}
_SEGMENTED = re.compile(r"(reco)?bundles|(.*-)?(afq|reco|clean)(-.*)?", re.IGNORECASE)
_ACQUISITION = ("ses", "acq", "ce", "rec", "dir", "run")
_IMAGES = (".nii", ".nii.gz")


class Dataset:
    """The dataset in `root`, or the one under its derivatives/ that has tractograms.

    Transforms and images are also looked for in `others`.
    """

    def __init__(self, root: Path, others: Sequence[Path] = ()) -> None:
        for folder in (root, *others):
            if not folder.is_dir():
                raise InputError(f"{folder}: not a folder; give the top folder of a BIDS dataset")
        self.root = root if any(_whole_brains(root)) else _tractography_under(root)
        self._roots = list(dict.fromkeys([self.root, root, *others]))

    def tractograms(
        self, subjects: Sequence[str], sessions: Sequence[str], filters: Filters
    ) -> list[BidsFile]:
        """The whole-brain tractograms that were asked for. Each label must match one."""
        folders = [f"sub-{label.removeprefix('sub-')}" for label in subjects]
        found = [file for file in _whole_brains(self.root, folders) if matches(file, filters)]
        if sessions:
            found = [file for file in found if matches(file, {"ses": sessions})]
        wanted = [{"sub": [label]} for label in subjects] + [{"ses": [label]} for label in sessions]
        for query in wanted or [{}]:
            if not any(matches(file, query) for file in found):
                asked = ", ".join(f"{k} {v}" for k, v in {**filters, **query}.items())
                raise InputError(
                    f"{self.root}: no whole-brain tractogram has {asked}; "
                    "check the labels and the filter file"
                )
        chosen: dict[str, BidsFile] = {}
        for file in sorted(found, key=lambda file: list(READERS).index(file.extension)):
            first = chosen.setdefault(join_entities(file.entities), file)
            if first is not file:
                message = f"{file.path}: passed over, since {first.path.name} has its entities"
                warnings.warn(message, KdlWarning, stacklevel=2)
        return [chosen[name] for name in sorted(chosen)]

    def transform(self, tractogram: BidsFile, template: str) -> Path | None:
        """What moves its points to `template`: in ANTs, what moves images the other way."""
        space = tractogram.entities.get("space")
        if space == template:
            return None
        spaces = [space] if space else ["ACPC", "T1w"]

        def fits(file: BidsFile) -> bool:
            start, end = file.entities.get("from"), file.entities.get("to")
            if file.entities.get("mode") != "points":
                start, end = end, start
            readable = file.suffix == "xfm" and file.extension in (".h5", ".mat", ".txt")
            return readable and start in spaces and end == template

        return self._companion(tractogram, fits)

    def scalar_map(self, tractogram: BidsFile, name: str) -> Path | None:
        """The image in its space that has `name` as its param, its mdp or its suffix."""

        def fits(file: BidsFile) -> bool:
            names = (file.suffix, *(file.entities.get(key, "") for key in ("param", "mdp")))
            model, _, param = name.lower().rpartition("-")
            return (
                _image_beside(file, tractogram)
                and param in map(str.lower, names)
                and model in ("", file.entities.get("model", "").lower())
            )

        return self._companion(tractogram, fits, f"choose one with --map MODEL-{name}")

    def reference(self, tractogram: BidsFile) -> Path | None:
        """The reference image of the diffusion data in its space."""
        return self._companion(
            tractogram,
            lambda file: file.suffix in ("dwiref", "b0ref") and _image_beside(file, tractogram),
        )

    def metadata(self, tractogram: BidsFile) -> dict[str, Any]:
        """Its sidecars, merged from the top of the dataset down."""
        merged: dict[str, Any] = {}
        for folder in reversed(tractogram.path.relative_to(self.root).parents):
            sidecars = map(BidsFile.of, (self.root / folder).glob(f"*{tractogram.suffix}.json"))
            for sidecar in sorted(sidecars, key=lambda file: (len(file.entities), file.path)):
                if sidecar.path.name[0] != "." and sidecar.applies_to(tractogram, sidecar.entities):
                    content = read_json(sidecar.path)
                    if not isinstance(content, dict):
                        raise InputError(f"{sidecar.path}: not a JSON object; correct it")
                    merged |= content
        return merged

    def _companion(
        self,
        tractogram: BidsFile,
        fits: Callable[[BidsFile], bool],
        remedy: str = "move one of them away",
    ) -> Path | None:
        """The subject's file that fits and shares the most entities, from the first dataset."""
        for root in self._roots:
            files = _files(root / f"sub-{tractogram.entities['sub']}")
            found = [f for f in files if fits(f) and f.applies_to(tractogram, _ACQUISITION)]
            shared = [len(f.entities.keys() & set(_ACQUISITION)) for f in found]
            best = [f.path for f, n in zip(found, shared, strict=True) if n == max(shared)]
            if len(best) > 1:
                raise InputError(f"{best[0]} and {best[1].name} both fit; {remedy}")
            if best:
                return best[0]
        return None


def is_ours(root: Path) -> bool:
    """Whether kdl-bids wrote the dataset in `root`."""
    try:
        return read_json(root / "dataset_description.json")["GeneratedBy"][0]["Name"] == GENERATOR
    except (InputError, LookupError, TypeError):
        return False


def _image_beside(file: BidsFile, tractogram: BidsFile) -> bool:
    same_space = file.entities.get("space") == tractogram.entities.get("space")
    return same_space and file.extension in _IMAGES


def _files(subject: Path) -> Iterator[BidsFile]:
    """All that is named for the subject, at any depth. A TRX may be a folder."""
    for folder, inner, names in os.walk(subject, followlinks=True):
        names += [name for name in inner if name.endswith(".trx")]
        inner[:] = sorted(name for name in inner if name[0] != "." and name not in names)
        if len(Path(folder).relative_to(subject).parts) > 4:  # links may run in a circle
            inner.clear()
        for name in sorted(names):
            if name.startswith(f"{subject.name}_"):
                file = BidsFile.of(Path(folder, name))
                # pyAFQ can leave the session to the folder.
                top = file.path.relative_to(subject).parts[0]
                if top.startswith("ses-") and "sub" in file.entities:
                    first = {"sub": file.entities["sub"], "ses": top[4:]}
                    file = BidsFile(file.path, first | file.entities, file.suffix, file.extension)
                yield file


def _whole_brains(root: Path, subjects: Sequence[str] = ()) -> Iterator[BidsFile]:
    for subject in sorted(root.glob("sub-?*")):
        for file in _files(subject) if not subjects or subject.name in subjects else ():
            if file.suffix in SUFFIXES and file.extension in READERS and not _is_part(file):
                yield file


def _is_part(file: BidsFile) -> bool:
    """Whether it holds one bundle, or what another tool kept after segmenting."""
    entities = file.entities
    by_pyafq = file.suffix == "tractography" and (
        "algo" in entities or _SEGMENTED.fullmatch(entities.get("desc", ""))
    )
    return bool(
        by_pyafq
        or "bundle" in entities
        or entities.get("tract", "wholebrain").lower() != "wholebrain"
        or file.path.parent.name in _BUNDLE_FOLDERS
    )


def _tractography_under(root: Path) -> Path:
    nested = sorted([*root.glob("derivatives/*"), *root.glob("derivatives/*/derivatives/*")])
    found = [folder for folder in nested if not is_ours(folder) and any(_whole_brains(folder))]
    if len(found) > 1:
        names = ", ".join(str(folder.relative_to(root)) for folder in found)
        raise InputError(f"{root}: {names} all hold tractograms; give one of them as BIDS_DIR")
    if not found:
        raise InputError(
            f"{root}: no whole-brain tractogram; looked under sub-*/ and derivatives/*/sub-*/ for "
            f"sub-*_{{{','.join(SUFFIXES)}}}{{{','.join(READERS)}}}, passing over the files of "
            "single bundles; give the folder that the tractography was written to"
        )
    return found[0]
