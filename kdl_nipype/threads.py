"""Running GIL-free kernels on the cores that this process was granted.

Each call starts and joins its own threads, so nothing is left behind for a fork to break.
"""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS can be limited only once it is loaded)
from threadpoolctl import threadpool_limits

from kdl_nipype import cgroups

T = TypeVar("T")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_GRANTS = ("SLURM_CPUS_PER_TASK", "NSLOTS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC", "OMP_NUM_THREADS")


def granted_cores() -> int:
    """The fewest cores that the affinity mask, a container or a scheduler allows."""
    affinity = getattr(os, "sched_getaffinity", None)
    counts = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    counts += [int(value) for name in _GRANTS if (value := os.environ.get(name, "")).isdecimal()]
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
        counts += [math.ceil(quota / period) for quota, period in cgroups.settings("cpu", *names)]
    return min(count for count in counts if count > 0)


def thread_count() -> int:
    """How many threads the work in hand may use."""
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


def map_slices(work: Callable[[slice], T], length: int, step: int) -> list[T]:
    """`work` on consecutive slices of `range(length)`, which no thread count changes."""
    slices = [slice(start, min(start + step, length)) for start in range(0, length, step)]
    count = min(thread_count(), len(slices)) if len(slices) > 1 else 1
    if count == 1:
        return [work(rows) for rows in slices]
    pool = ThreadPoolExecutor(count, initializer=_limit.set, initargs=(1,))
    try:
        return list(pool.map(work, slices))
    finally:
        pool.shutdown(cancel_futures=True)


def even_step(length: int, most: int) -> int:
    """A step of at most `most` that gives every thread as much, for work that no cut changes."""
    n_threads = thread_count()
    return math.ceil(length / (n_threads * math.ceil(length / (n_threads * most)))) if length else 1


def together(*jobs: Callable[[], Any]) -> list[Any]:
    """The results of jobs that could each keep only one core busy."""
    return map_slices(lambda one: jobs[one.start](), len(jobs), 1)


@contextmanager
def alongside(job: Callable[[], object]) -> Iterator[None]:
    """Write to a disk while the block works. The block ends when both are done."""
    if thread_count() == 1:
        job()
        yield
        return
    with ThreadPoolExecutor(1, initializer=_limit.set, initargs=(1,)) as pool:
        running = pool.submit(job)
        yield
        running.result()
