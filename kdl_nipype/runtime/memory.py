"""Refusing work that will not fit in memory, before the system kills it; and freeing memory."""

import ctypes
import math
import os
from contextlib import suppress

from kdl_nipype.errors import InputError
from kdl_nipype.runtime import cgroups

# Work that needs at most this many bytes, 256 MB, is not checked against the limit. Chosen.
_UNCHECKED_BYTES = 2**28
# Work on at most this many streamlines keeps its freed memory, to use it again. Chosen.
_FEW_STREAMLINES = 10**6


def memory_limit() -> float:
    """Return the most bytes that the machine, container, scheduler and `ulimit` all allow."""
    limits = [math.inf]
    with suppress(AttributeError, ImportError, ValueError):  # Windows has no resource or sysconf
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits += [
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        ]
    for name in ("memory.max", "memory.limit_in_bytes"):  # cgroups of versions 2 and 1
        limits += [limit for limit, *_ in cgroups.settings("memory", name)]
    # A Slurm without cgroups watches a job's memory instead, and states its limit in megabytes.
    for names in (["SLURM_MEM_PER_NODE"], ["SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"]):
        with suppress(KeyError, ValueError):
            limits.append(2**20 * math.prod(int(os.environ[name]) for name in names))
    return min(limit for limit in limits if limit > 0)


def require_memory(n_bytes: float, purpose: str, remedy: str) -> None:
    """Raise an `InputError` if `purpose` needs more memory than there is."""
    if n_bytes > _UNCHECKED_BYTES and n_bytes > (limit := memory_limit()):
        raise InputError(
            f"{purpose} needs {n_bytes / 1e9:.1f} GB of memory, "
            f"and there are {limit / 1e9:.1f} GB: {remedy}"
        )


def release_freed_memory(n_streamlines: int) -> None:
    """Hand freed memory back to the system, after work on so many streamlines that it matters.

    glibc keeps what a thread has freed for that thread, where no large array can reuse it.
    """
    with suppress(AttributeError, OSError, TypeError):  # other C libraries lack the function
        if n_streamlines > _FEW_STREAMLINES:
            ctypes.CDLL(None).malloc_trim(0)
