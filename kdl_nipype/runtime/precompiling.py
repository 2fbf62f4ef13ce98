"""Compiling kernels before they are called, and on several cores.

numba compiles one function at a time in a process. So helper processes compile the others, and
leave them in the cache. Nothing depends on a helper: whatever it has not finished is compiled as
usual.
"""

import os
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path

from numba.core import event

from kdl_nipype.runtime.compiled import writable_folder
from kdl_nipype.runtime.jit import KERNELS, AtFirstKernel, signatures
from kdl_nipype.runtime.numba_private import BROKEN, is_cached
from kdl_nipype.runtime.progress import tracked

# The most helper processes. Chosen low, as each is a whole interpreter with its own numba.
_MOST_HELPERS = 3


def uncompiled(modules: Sequence[str]) -> list[str]:
    """Return, in order, the names of the kernels in these modules that the cache lacks.

    "module:kernel" stands for just one of a module's.
    """
    names = []
    for module, _, kernel in (one.partition(":") for one in modules):
        prefix = f"{import_module(f'kdl_nipype.{module}').__name__}.{kernel}"
        names += [name for name in KERNELS if name.startswith(prefix)]
    return list(filter(_lacking, names))


def compile_kernels(names: Iterable[str]) -> None:
    """Put kernels in the cache, unless another process has done so meanwhile."""
    for name in names:
        import_module(name.rpartition(".")[0])
        for signature in _lacking(name):
            KERNELS[name].compile(signature)


def compile_together(names: Sequence[str], n_threads: int) -> None:
    """Compile the kernels from the first on, while helpers work backwards from the last."""
    with _helpers(names[::-1], n_threads):
        compile_kernels(tracked("Compiling", names, "kernels"))


@contextmanager
def compiling_ahead(modules: Sequence[str], n_threads: int) -> Iterator[None]:
    """Once the block has to compile any kernel, let helpers compile those of `modules`."""
    with ExitStack() as stack:
        listener = AtFirstKernel(
            lambda: stack.enter_context(_helpers(uncompiled(modules), n_threads))
        )
        with event.install_listener("numba:compile", listener):
            yield


@contextmanager
def _helpers(names: Sequence[str], n_threads: int) -> Iterator[None]:
    """Compile these kernels in helper processes on the spare cores, until the block ends."""
    count = min(n_threads - 1, len(names), _MOST_HELPERS) if writable_folder() and not BROKEN else 0
    paths = [*map(str, sys.path), str(Path(__file__).parents[2])]
    with ExitStack() as stack:
        for n in range(count):
            script = (
                f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import compile_kernels; "
                f"compile_kernels({list(names[n::count])})"
            )
            with suppress(OSError):
                helper = subprocess.Popen(
                    [sys.executable, "-c", script, *paths],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                )
                stack.enter_context(helper)
                stack.callback(helper.kill)
        yield


def _lacking(name: str) -> list[tuple]:
    """Return the signatures of this kernel that are not in the cache."""
    return [one for one in signatures(KERNELS[name]) if not is_cached(KERNELS[name], one)]
