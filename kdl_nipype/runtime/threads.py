"""Running GIL-free kernels on the cores that this process was granted.

Each call starts and joins its own threads, so nothing is left behind for a fork to break.
"""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS can be limited only once it is loaded)
from threadpoolctl import threadpool_limits

from kdl_nipype.runtime import cgroups

T = TypeVar("T")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
# The environment variables in which a scheduler, or the user, says how many cores to use.
# Slurm sets its first only with --cpus-per-task.
_GRANTS = (
    *("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"),
    *("NSLOTS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC", "OMP_NUM_THREADS"),
)


def granted_cores() -> int:
    """Return the most cores that the affinity mask, a container and a scheduler all allow."""
    affinity = getattr(os, "sched_getaffinity", None)
    counts = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    counts += [int(value) for name in _GRANTS if (value := os.environ.get(name, "")).isdecimal()]
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
        counts += [math.ceil(quota / period) for quota, period in cgroups.settings("cpu", *names)]
    return min(count for count in counts if count > 0)


def thread_count() -> int:
    """Return how many threads the current work may use."""
    return _limit.get() or granted_cores()


@contextmanager
def limit_threads(count: int | None) -> Iterator[None]:
    """Hold our kernels to `count` threads (None keeps the present limit), and BLAS to one.

    The dense products here are small. A threaded BLAS would spin on the cores that the kernels
    need, and round differently for each thread count.
    """
    token = _limit.set(count or thread_count())
    try:
        with threadpool_limits(limits=1):
            yield
    finally:
        _limit.reset(token)


def workers(count: int) -> ThreadPoolExecutor:
    """Return a pool whose threads start no others, and whose warnings count as the caller's."""
    settings = copy_context()

    def start() -> None:
        for variable, value in settings.items():
            variable.set(value)
        _limit.set(1)

    return ThreadPoolExecutor(count, initializer=start)


def map_slices(work: Callable[[slice], T], length: int, step: int) -> list[T]:
    """Call `work` in threads on each slice of `step` rows out of `length`, and list the results.

    The slices are the same for any number of threads. Callers choose `step` for speed: large enough
    to outweigh the cost of a call, and small enough to keep all threads busy.
    """
    slices = [slice(start, min(start + step, length)) for start in range(0, length, step)]
    count = min(thread_count(), len(slices)) if len(slices) > 1 else 1
    if count == 1:
        return [work(rows) for rows in slices]
    pool = workers(count)
    try:
        return list(pool.map(work, slices))
    finally:
        pool.shutdown(cancel_futures=True)


def even_step(length: int, most: int) -> int:
    """Return a step for `map_slices`, of at most `most`, that gives all threads equal shares.

    It depends on the number of threads, so it suits only work whose result is the same for any
    slicing.
    """
    n_threads = thread_count()
    return math.ceil(length / (n_threads * math.ceil(length / (n_threads * most)))) if length else 1


def together(*jobs: Callable[[], Any]) -> list[Any]:
    """Run single-threaded jobs at the same time, and return their results in order."""
    return map_slices(lambda one: jobs[one.start](), len(jobs), 1)


@contextmanager
def alongside(job: Callable[[], object]) -> Iterator[None]:
    """Run `job`, such as writing a file, while the block works. It ends when both are done."""
    if thread_count() == 1:
        job()
        yield
        return
    with workers(1) as pool:
        running = pool.submit(job)
        yield
        running.result()
