"""How numba kernels are compiled and cached.

Kernels release the GIL and run under `kdl_nipype.threads`. None uses `parallel=True`, whose
thread pool aborts in a forked Nipype worker.
"""

import logging
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from kdl_nipype.compiled import cache_folder
from kdl_nipype.locks import locked

logger = logging.getLogger(__name__)
_UNUSABLE = (OSError, EOFError, pickle.UnpicklingError)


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


class _OptionalCache(FunctionCache):
    """A cache that is full, damaged or somebody else's costs a compilation, and not the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except _UNUSABLE:
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        # numba numbers its files as they come. Without the lock, jobs on different processors
        # could take one number, and each would later load the other's code.
        try:
            with locked(Path(self.cache_path), essential=False):
                try:
                    super().save_overload(sig, data)
                except (EOFError, pickle.UnpicklingError):  # its index is damaged
                    self.flush()
                    super().save_overload(sig, data)
        except _UNUSABLE as error:
            logger.debug("%s cannot be written: %s", self.cache_path, error)


def _cache_in(kernel: Any, folder: Path) -> None:
    """numba takes the folder from a global setting, which other packages' kernels use too."""
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        cache = _OptionalCache(kernel.py_func)
        if Path(cache.cache_path).is_relative_to(folder):  # or else numba fell back
            kernel._cache = cache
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
