"""Whose scan a result is, and of which session, as far as its name or its place says."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from kdl_nipype.atomic import AnyPath
from kdl_nipype.errors import InputError


class Visit(NamedTuple):
    """A subjectID and a sessionID. That is "", or like ses-pre, or like ses-pre_run-2."""

    subject: str
    session: str = ""

    @classmethod
    def named(cls, name: str) -> "Visit":
        """From a name like sub-01_ses-pre. One with no session is the subject's, whole."""
        parts = re.fullmatch(r"(.+?)[_/](ses-.+)", name, re.DOTALL)
        return cls(*parts.groups()) if parts else cls(name)

    def __str__(self) -> str:
        return "_".join(filter(None, self))


def named_after_folders(folders: Iterable[AnyPath]) -> dict[str, AnyPath]:
    """Each result under the name of its folder, or of the link that stands for it.

    A session's folder also takes the name of the one above it. Folders of one name take those of
    the sub-* and ses-* folders that they lie in.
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
