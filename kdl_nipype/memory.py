"""Refusing work that cannot fit, before the system kills it."""

import math
import os
from contextlib import suppress
from pathlib import Path

from kdl_nipype.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """Bytes that the machine, the container and `ulimit -v` all allow."""
    limits = [math.inf]
    with suppress(AttributeError, ImportError, ValueError):  # Windows has neither
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(n_bytes: float, purpose: str, remedy: str) -> None:
    """Raise an `InputError` if `purpose` needs more memory than there is."""
    if n_bytes > 2**28 and n_bytes > (limit := memory_limit()):
        raise InputError(
            f"{purpose} needs {n_bytes / 1e9:.1f} GB of memory, "
            f"and there are {limit / 1e9:.1f} GB: {remedy}"
        )
