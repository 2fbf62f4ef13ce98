"""The subject and the session of a result, as far as its name or its folder tells them."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from kdl_nipype.errors import InputError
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


def named_after_folders(folders: Iterable[AnyPath]) -> dict[str, AnyPath]:
    """Return the results under the names of their folders, or of the links to those.

    A session's folder, such as ses-pre, gets the name of the folder above it as a prefix. If names
    still repeat, they are made from the sub-* and ses-* folders that the results lie in.
    """
    folders = list(folders)
    paths = [Path(os.path.normpath(Path(folder).absolute())) for folder in folders]
    names = [f"{p.parent.name}_{p.name}" if p.name.startswith("ses-") else p.name for p in paths]
    if max(Counter(names).values(), default=1) > 1:
        names = [_by_ancestors(path) or name for path, name in zip(paths, names, strict=True)]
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
