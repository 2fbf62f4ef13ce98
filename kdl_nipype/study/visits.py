"""The subject and the session of a result, as far as its name or its folder tells them."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from kdl_nipype.errors import InputError
from kdl_nipype.results.folder import ResultFolder, scan_name
from kdl_nipype.runtime.atomic import AnyPath


class Visit(NamedTuple):
    """A subjectID and a sessionID. The session is "", or like ses-pre or ses-pre_run-2."""

    subject: str
    session: str = ""

    @classmethod
    def named(cls, name: str) -> "Visit":
        """Parse a name like sub-01_ses-pre. A name without a session is all subjectID."""
        parts = re.fullmatch(r"(.+?)[_/](ses-.+)", name, re.DOTALL)
        return cls(*parts.groups()) if parts else cls(name)

    def __str__(self) -> str:
        return "_".join(filter(None, self))


def named_after_folders(
    folders: Iterable[AnyPath], *, or_inputs: bool = False
) -> dict[str, AnyPath]:
    """Return the results under the names of their folders, or of the links to those.

    A session's folder, such as ses-pre, gets the name of the folder above it as a prefix. If names
    still repeat, they are made from the sub-* and ses-* folders that the results lie in. If
    they repeat even so, as in Nipype's working folder, `or_inputs` takes those of the tractograms.
    """
    folders = [folders] if isinstance(folders, str | os.PathLike) else list(folders)
    if not all(isinstance(folder, str | os.PathLike) for folder in folders):
        raise InputError('give each result under the name of its scan, as in {"sub-01": result}')
    paths = [Path(os.path.normpath(Path(folder).absolute())) for folder in folders]
    names = list(map(scan_name, paths))
    if max(Counter(names).values(), default=1) > 1:
        names = [_by_ancestors(path) or name for path, name in zip(paths, names, strict=True)]
    if or_inputs and len(set(names)) < len(names):
        names = _by_tractograms(paths) or names
    named: dict[str, AnyPath] = {}
    for name, folder in zip(names, folders, strict=True):
        if name in named:
            raise InputError(
                f"{folder}: has the same name as {named[name]}, so both subjects would be called "
                f"{name!r}; give each result once, in a folder named like sub-01 or sub-01_ses-pre"
            )
        named[name] = folder
    return named


def _by_ancestors(path: Path) -> str:
    subject, session = (
        next((part for part in reversed(path.parts) if part.startswith(prefix)), "")
        for prefix in ("sub-", "ses-")
    )
    visit = Visit.named(subject)
    return str(Visit(visit.subject, visit.session or session)) if subject else ""


def _by_tractograms(folders: list[Path]) -> list[str]:
    """Return distinct names from the paths of the results' tractograms, or none.

    They are the paths' BIDS entities, or else the last part in which all the paths differ.
    """
    try:
        paths = [ResultFolder(folder).provenance["inputs"]["tractogram"] for folder in folders]
    except (InputError, KeyError):
        return []
    stems = [Path(re.sub(r"\.\w+(\.gz)?$", "", path)).parts for path in paths]
    by_part = zip(*map(reversed, stems), strict=False)
    for names in [list(map(_by_entities, paths)), *by_part]:
        if all(names) and len(set(names)) == len(names):
            return list(names)
    return []


def _by_entities(path: str) -> str:
    subject, session = (
        ["", *re.findall(rf"(?<![^\W_]){key}-[^\W_]+", path)][-1] for key in ("sub", "ses")
    )
    return str(Visit(subject, session)) if subject else ""
