"""How numba kernels are compiled and cached.

Kernels release the GIL and run under `kdl_nipype.threads`. None uses `parallel=True`, whose
thread pool aborts in a forked Nipype worker.
"""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from kdl_nipype.compiled import cache_folder

logger = logging.getLogger(__name__)


def jit(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, with IEEE arithmetic."""
    kernel = numba.njit(nogil=True, error_model="numpy")(function)
    if folder := cache_folder():
        _cache_in(kernel, folder)
    return kernel


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of other kernels: compiled into them, and not callable from Python."""
    return numba.njit(
        forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
    )(function)


def borrowing(function: Callable[..., Any]) -> Any:
    """An inlined piece that makes and returns no array, and so need not count references.

    The counts are atomic: they stall the processor, the more so as threads share the arrays.
    """
    return numba.njit(
        forceinline=True,
        error_model="numpy",
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
    )(function)


def _cache_in(kernel: Any, folder: Path) -> None:
    """numba takes the folder from a global setting, which other packages' kernels use too."""
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        kernel.enable_caching()
        if not Path(kernel.stats.cache_path).is_relative_to(folder):  # numba fell back
            kernel._cache.disable()
    except RuntimeError:
        logger.debug("%s cannot be written: %s is compiled in every run", folder, kernel.__name__)
    finally:
        numba.config.CACHE_DIR = theirs


class _CompilationNotice(event.Listener):
    """Explain the pause, once, when one of our kernels is not in the cache."""

    given = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith("kdl_nipype"):
            self.given = True
            logger.info("Compiling for this processor; later runs reuse the result.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
