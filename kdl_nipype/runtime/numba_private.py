"""All that rests on numba's private names. tests/test_private_names.py tells which has changed.

They only save time. So where one has changed, a kernel is compiled as plain `numba.jit` does, in
every run.
"""

import logging
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba

from kdl_nipype.runtime.compiled import read_compiled, write_compiled
from kdl_nipype.runtime.fingerprint import fingerprint

_log = logging.getLogger(__name__)
# What has failed in this process, in words.
BROKEN: list[str] = []


@contextmanager
def _dispensable() -> Iterator[None]:
    """Leave the block if numba fails in it, and say so the first time."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        BROKEN.append(f"numba {numba.__version__} has changed ({type(error).__name__}: {error})")
        if len(BROKEN) == 1:
            _log.warning("%s, so this run may have to compile for longer.", BROKEN[0])


def cached_kernel(function: Callable[..., Any], name: str, **options: Any) -> Any:
    """Return `numba.jit` of a function, whose code `compiled.py` keeps under `name`."""
    kernel = numba.jit(**options, **_known(no_cfunc_wrapper=True, _nrt=False))(function)
    with _dispensable():
        kernel._cache = _Cache(kernel._cache, name, function.__module__)
    return kernel


def is_cached(kernel: Any, signature: tuple[Any, ...]) -> bool:
    """Return whether the cache holds this signature of `kernel` for this kind of processor."""
    with _dispensable():
        return read_compiled(*kernel._cache.entry(signature, kernel.targetctx)) is not None
    return False


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """Return `numba.jit` of a function that only kernels call.

    numba would compile it again for each literal value of an argument. That gains nothing, since
    inlining folds the constants anyway.
    """
    lean = _known(no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=False)
    dispatcher = numba.jit(**options, **lean)(function)
    with _dispensable():
        template, unliteral = dispatcher.get_call_template, numba.types.unliteral
        dispatcher.get_call_template = lambda args, *rest: template(
            tuple(map(unliteral, args)), *rest
        )
    return dispatcher


def _known(**options: bool) -> dict[str, bool]:
    """Return those of these undocumented options that this numba has."""
    with _dispensable():
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


class _Cache:
    """Stands in for a dispatcher's `idle` cache, which keeps nothing, and is asked all else."""

    def __init__(self, idle: Any, name: str, module: str) -> None:
        self._idle, self._name, self._module = idle, name, module

    def __getattr__(self, name: str) -> Any:
        return getattr(self._idle, name)

    def entry(self, signature: Any, context: Any) -> tuple[str, str, object]:
        """The key names the processor, so that a cluster's nodes can share a cache."""
        key = numba.__version__, context.codegen().magic_tuple(), list(map(str, signature))
        return self._name, fingerprint(self._module, __name__), key

    def load_overload(self, *arguments: Any) -> Any:
        with _dispensable():
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            signature, context = arguments
            if (code := read_compiled(*self.entry(signature, context))) is not None:
                # numba's own cache would import the whole compiler here, and compile its runtime,
                # which a kernel without reference counts never calls.
                if not _known(_nrt=False):
                    rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, *arguments: Any) -> None:
        with _dispensable():
            from numba.core.serialize import dumps

            signature, compiled = arguments
            if not compiled.library.has_dynamic_globals:
                entry = self.entry(signature, compiled.target_context)
                write_compiled(*entry, dumps(compiled._reduce()))
