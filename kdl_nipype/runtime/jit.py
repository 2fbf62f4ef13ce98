"""How numba kernels are compiled.

A kernel here is a compiled function, and has nothing to do with the RBF kernel of `solvers`.
Kernels release the GIL and run on the threads of `threads.py`. None uses `parallel=True`,
whose thread pool aborts in a forked Nipype worker. None allocates an array, so the caller passes in
any working space. That avoids numba's reference counts, which take long to compile and, being
atomic, stall threads that share an array.
"""

import logging
from collections.abc import Callable
from itertools import product
from typing import Annotated, Any, get_args, get_origin

import numba
import numpy as np
from numba import types
from numba.core import event

from kdl_nipype.errors import InputError
from kdl_nipype.runtime import numba_private

# As plain Python, the kernels' vector instructions and inlined helpers would crash the process.
if numba.config.DISABLE_JIT:
    raise InputError("NUMBA_DISABLE_JIT is set, but kdl_nipype runs only compiled; unset it")

logger = logging.getLogger(__name__)

# The kernels of the modules that have been imported so far, by their full names.
KERNELS: dict[str, Any] = {}

_OPTIONS = {"nopython": True, "error_model": "numpy"}


def jit(function: Callable[..., Any]) -> Any:
    """Make `function` a kernel that is compiled on first use, with IEEE arithmetic, and cached.

    Its arguments must be annotated with scalar types or those of `arrays.py`. A kernel that
    is defined inside another function gets the values of its closure added to its name.
    """
    # numba names a symbol after the function and a counter that restarts in each process. Without
    # the closure's values, two cached variants of one function could get the same symbol.
    constants = "".join(f"_{cell.cell_contents}" for cell in function.__closure__ or ())
    function.__qualname__ += constants
    name = f"{function.__module__}.{function.__name__}{constants}"
    kernel = KERNELS[name] = numba_private.cached_kernel(function, name, nogil=True, **_OPTIONS)
    return kernel


def signatures(kernel: Any) -> list[tuple[Any, ...]]:
    """Return every combination of argument types that a kernel's annotations allow."""
    hints = [hint for name, hint in kernel.py_func.__annotations__.items() if name != "return"]
    return list(product(*map(_numba_types, hints)))


def _numba_types(hint: Any) -> list[Any]:
    if get_origin(hint) is Annotated:
        dtype, ndim, readonly = get_args(hint)[1]
        return [types.Array(numba.from_dtype(np.dtype(dtype)), ndim, "C", readonly=readonly)]
    if choices := get_args(hint):
        return [kind for choice in choices for kind in _numba_types(choice)]
    return [numba.from_dtype(np.dtype(hint))]


def inlined(function: Callable[..., Any]) -> Any:
    """Make `function` a helper that is inlined into kernels, and cannot be called from Python."""
    return numba_private.helper(function, forceinline=True, **_OPTIONS)


class AtFirstKernel(event.Listener):
    """Calls `action` once, when numba first has to compile one of this package's kernels."""

    def __init__(self, action: Callable[[], object]) -> None:
        self._action, self._called = action, False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self._called and module.startswith("kdl_nipype"):
            self._called = True
            self._action()

    def on_end(self, ended: Any) -> None:
        pass


_NOTICE = "Compiling for this processor; later runs reuse the result."
event.register("numba:compile", AtFirstKernel(lambda: logger.info(_NOTICE)))
