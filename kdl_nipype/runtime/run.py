"""What surrounds every stage: its thread limit, its warnings and the record of its inputs."""

import platform
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from kdl_nipype import __version__
from kdl_nipype.errors import InputError, recording, some_of
from kdl_nipype.options import NUM_THREADS
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.threads import limit_threads


@dataclass
class Run:
    """One running stage, with its input files and the warnings that it has given."""

    command: str
    inputs: dict[str, AnyPath | None]
    warnings: list[str] = field(default_factory=list)

    def record(self) -> dict[str, Any]:
        """Return the part of provenance.json that every stage has."""
        return {
            "command": self.command,
            "inputs": {
                role: str(Path(path).absolute()) for role, path in self.inputs.items() if path
            },
            "versions": dict(_versions()),
            "warnings": self.warnings,
        }


@cache
def _versions() -> dict[str, str]:
    libraries = "numpy", "scipy", "numba", "nibabel", "scikit-learn"
    ours = {"kdl_nipype": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in libraries}


@contextmanager
def running(command: str, num_threads: int | None, **inputs: AnyPath | None) -> Iterator[Run]:
    """Run a stage: limit its threads, and record our warnings."""
    run = Run(command, inputs)
    with limit_threads(NUM_THREADS.check("num_threads", num_threads)), recording(run.warnings):
        yield run


@contextmanager
def about(*paths: AnyPath) -> Iterator[None]:
    """Put a file's name before any `InputError` from the block, whose code sees only arrays."""
    try:
        yield
    except InputError as error:
        if any(str(Path(path)) in str(error) for path in paths):
            raise
        raise InputError(f"{some_of(map(str, paths), 1)}: {error}") from error
