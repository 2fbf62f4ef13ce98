"""`kdl prepare`: all that a first run would fetch, learn and compile, ahead of it."""

import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

from kdl_nipype.errors import InputError, warn
from kdl_nipype.report.rendering import compile_templates
from kdl_nipype.runtime.compiled import folders_to_read
from kdl_nipype.runtime.numba_private import BROKEN
from kdl_nipype.runtime.precompiling import compile_together, compiling_ahead, uncompiled
from kdl_nipype.runtime.run import running
from kdl_nipype.runtime.threads import thread_count
from kdl_nipype.stages.atlas import atlas_dictionary

_SHAPES = "analysis.voxels:_mark", "analysis.voxels:_count_marked"
# The modules with kernels that a command needs only after the distances, the earliest first.
_LATER = {
    "segment": (
        *("geometry.field_of_view", "solvers.codebook", "registration.warping", "solvers.nnkomp"),
        *("distances.fields", "labelling.coding", "labelling.feature_kernels", "labelling.network"),
        *_SHAPES,
    ),
    "cluster": (
        *("training.auto.merging", "training.auto.contacts", "solvers.codebook", "solvers.nnkomp"),
        *_SHAPES,
    ),
}
MODULES = tuple(
    dict.fromkeys(
        (
            *("distances.metrics", "distances.neighbours", "geometry.ordering", "geometry.points"),
            *("geometry.resampling", "geometry.centrelines"),
            *(one.partition(":")[0] for one in (*_LATER["segment"], *_LATER["cluster"])),
            *("analysis.interpolation", "analysis.node_sums", "analysis.sections"),
            *("io.tractograms.streams", "io.tractograms.tt", "io.transforms.transform"),
            "io.source",
        )
    )
)


class Prepared(NamedTuple):
    """Where later runs will find them."""

    compiled: list[Path]
    dictionary: Path


def prepare(atlas: str, *, num_threads: int | None = None) -> Prepared:
    """Fill the caches, or raise an `InputError` if a later run would have to do any of it."""
    with running("prepare", num_threads):
        compile_together(uncompiled(MODULES), thread_count())
        if BROKEN:
            raise InputError(f"{BROKEN[0]}, so nothing can be prepared; install an earlier numba")
        if uncompiled(MODULES):
            raise InputError(
                f"{folders_to_read()[0].parent}: the compiled code could not be kept; "
                "set NUMBA_CACHE_DIR to a folder that can be written, and has 10 MB free"
            )
        compile_templates()
        with atlas_dictionary(atlas) as dictionary:
            pass
    if not dictionary.exists():
        raise InputError(
            f"the dictionary of atlas {atlas} could not be kept; "
            "set KDL_DATA to a folder that can be written, and has 10 MB free"
        )
    compiled = [folder for folder in folders_to_read() if any(folder.glob("*.code"))]
    _warn_if_outside("NUMBA_CACHE_DIR", compiled[-1])
    _warn_if_outside("KDL_DATA", dictionary.parent)
    return Prepared(compiled, dictionary)


def _warn_if_outside(variable: str, used: Path) -> None:
    chosen = os.environ.get(variable)
    if chosen and not used.is_relative_to(Path(chosen).expanduser().absolute()):
        warn(
            f"{chosen}: cannot be written, so {used} was filled, which other users and machines "
            f"may not see; set {variable} to a folder that you can write"
        )


def first_run_shortened(command: str, num_threads: int | None) -> AbstractContextManager[None]:
    """Without `prepare`: compile what a command will need later while it starts its work."""
    return compiling_ahead(_LATER[command], num_threads or thread_count())
