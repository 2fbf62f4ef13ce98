"""Getting a command's memory ready while it imports, when its other cores have nothing to do.

The system finds and clears each page as it is first touched, and a virtual machine may first have
to ask its host. glibc hands every large array back once it is freed, so the next one pays again.
All this applies to glibc alone, and lasts as long as the process.
"""

import ctypes
import mmap
import os
from contextlib import suppress
from functools import cache
from threading import Thread

from kdl_nipype.runtime.memory import memory_limit

# The bytes in each block of the reserve. Derived: only blocks under 32 MB come from glibc's heap.
_BLOCK = 30 * 2**20
# The number of blocks. Chosen: labelling 100,000 streamlines takes about as much memory.
_N_BLOCKS = 10
# Nothing is done unless the process may have this many bytes, 2 GB. Chosen.
_LEAST_MEMORY = 2**31
# The parameters of mallopt and madvise, from malloc.h and mman.h.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX, _HUGE_PAGES = -1, -3, -8, 14


@cache
def reserve_heap() -> None:
    """Let all threads share one heap that keeps what is freed, and fill it on another thread."""
    if not _has_glibc() or memory_limit() < _LEAST_MEMORY:
        return
    libc, size = ctypes.CDLL(None), ctypes.c_size_t(_BLOCK)
    libc.malloc.restype = ctypes.c_void_p
    libc.mallopt(_ARENA_MAX, 1)
    libc.mallopt(_MMAP_THRESHOLD, 2**25)
    libc.mallopt(_TRIM_THRESHOLD, 2 * _N_BLOCKS * _BLOCK)
    blocks = [libc.malloc(size) for _ in range(_N_BLOCKS)]

    def touch() -> None:
        for start in filter(None, blocks):
            libc.madvise(ctypes.c_void_p(start - start % mmap.PAGESIZE), size, _HUGE_PAGES)
            ctypes.memset(start, 0, _BLOCK)
            libc.free(ctypes.c_void_p(start))

    Thread(target=touch).start()


def _has_glibc() -> bool:
    with suppress(AttributeError, ValueError, OSError):
        return (os.confstr("CS_GNU_LIBC_VERSION") or "").startswith("glibc")
    return False
