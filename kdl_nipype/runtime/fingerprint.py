"""Digests of the package's own files, which go into the key of each cache.

The version number would not do, since it stays the same while the source is edited.
"""

import hashlib
import os
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_KINDS = (".py", ".json", ".html", ".css", ".js")  # the code, the fitted model and the templates
# Parsing every file would slow each run down. A test holds this pattern to Python's own parser.
_IMPORT = re.compile(
    rb"^ *(?:from (kdl_nipype[\w.]*) import (\([^)]*\)|.*)|import (kdl_nipype[\w.]*))", re.MULTILINE
)


@cache
def fingerprint(*modules: str) -> str:
    """Return 16 hexadecimal digits that change whenever the code of these modules can.

    That is their files and all of ours that they import. With no module, it is the whole package.
    """
    if modules:
        return _digest(sources_of(modules))
    return _digest(path for path in PACKAGE.rglob("*") if path.suffix in _KINDS and path.is_file())


def sources_of(modules: Iterable[str]) -> set[Path]:
    """Return the files of these modules, and of ours that they import, directly or not."""
    found: set[Path] = set()
    waiting = list(modules)
    while waiting:
        if (path := _file_of(waiting.pop())) and path not in found:
            found.add(path)
            waiting += _imports(path)
    return found


@cache
def _file_of(module: str) -> Path | None:
    """Return the file of one of our modules, or None for a name that is something else."""
    stem = PACKAGE.joinpath(*module.split(".")[1:])
    return next(filter(Path.is_file, (stem / "__init__.py", stem.with_suffix(".py"))), None)


@cache
def _imports(path: Path) -> list[str]:
    """Return the names that a file imports from this package, some of which are modules."""
    if path == PACKAGE / "__init__.py":  # it imports its names only when a user asks for them
        return []
    names = []
    for source, members, whole in _IMPORT.findall(path.read_bytes()):
        names.append((source or whole).decode())
        if _file_of(names[-1]) == PACKAGE.joinpath(*names[-1].split(".")[1:], "__init__.py"):
            names += [f"{source.decode()}.{word}" for word in re.findall(r"\w+", members.decode())]
    return names


def _digest(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(sorted(map(_file_digest, paths)))).hexdigest()[:16]


@cache
def _file_digest(path: Path) -> bytes:
    name = os.fsencode(path.relative_to(PACKAGE))
    return hashlib.sha256(name + b"\0" + path.read_bytes()).digest()
