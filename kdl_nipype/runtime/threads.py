"""Running GIL-free kernels on the cores that this process was granted.

`map_slices` spreads one step over the cores. `alongside` and `read_ahead` give the gaps in a step
to a job that needs nothing of it. Each starts and joins its own threads, so nothing is left behind
for a fork to break.
"""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from typing import Any, TypeVar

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
    import scipy.linalg  # noqa: F401  (its BLAS can be limited only once it is loaded)

    token = _limit.set(count or thread_count())
    try:
        with threadpool_limits(limits=1):
            yield
    finally:
        _limit.reset(token)


@contextmanager
def _workers(count: int, limit: int = 1) -> Iterator[Callable[[Callable[[], T]], Future[T]]]:
    """Yield a function that starts a job on one of `count` threads, and join them afterwards.

    A job may use `limit` threads, and its warnings count as the caller's.
    """
    with ThreadPoolExecutor(count) as pool:
        yield lambda job: pool.submit(copy_context().run, _limited, job, limit)


def _limited(job: Callable[[], T], limit: int) -> T:
    token = _limit.set(limit)
    try:
        return job()
    finally:
        _limit.reset(token)


def map_slices(work: Callable[[slice], T], length: int, step: int) -> list[T]:
    """Call `work` in threads on each slice of `step` rows out of `length`, and list the results.

    The slices are the same for any number of threads. Callers choose `step` for speed: large enough
    to outweigh the cost of a call, and small enough to keep all threads busy. If there are fewer
    slices than threads, each may use its share of the others.
    """
    slices = [slice(start, min(start + step, length)) for start in range(0, length, step)]
    count = min(thread_count(), len(slices)) if len(slices) > 1 else 1
    if count == 1:
        return [work(rows) for rows in slices]
    waiting, share = iter(enumerate(slices)), thread_count() // count
    results: list[Any] = [None] * len(slices)
    errors: dict[int, Exception] = {}

    def take_turns() -> None:
        try:
            for number, rows in waiting:
                try:
                    results[number] = work(rows)
                except Exception as error:
                    errors[number] = error
                    break
        finally:
            deque(waiting, maxlen=0)  # after an error or a signal, no thread begins another slice

    with _workers(count - 1, share) as start:
        helpers = [start(take_turns) for _ in range(count - 1)]
        _limited(take_turns, share)
        for helper in helpers:
            helper.result()
    if errors:
        raise errors[min(errors)]  # the one that a single thread would have met
    return results


def even_step(length: int, most: int) -> int:
    """Return a step for `map_slices`, of at most `most`, that gives all threads equal shares.

    It depends on the number of threads, so it suits only work whose result is the same for any
    slicing.
    """
    n_threads = thread_count()
    return math.ceil(length / (n_threads * math.ceil(length / (n_threads * most)))) if length else 1


def together(*jobs: Callable[[], Any]) -> list[Any]:
    """Run jobs at the same time, and return their results in order."""
    return map_slices(lambda one: jobs[one.start](), len(jobs), 1)


@contextmanager
def alongside(job: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Run `job` on one more thread while the block works, which ends when both are done.

    It yields a function that waits for the job's result. With one thread, the job runs when that is
    first called, or else at the end of the block. So that a run says the same with any number of
    threads, the job and the block should not both give warnings.
    """
    with ExitStack() as stack:
        outcome: Callable[[], T] = cache(job)
        if thread_count() > 1:
            outcome = stack.enter_context(_workers(1))(job).result
        yield outcome
        outcome()


def read_ahead(items: Iterator[T]) -> Iterator[T]:
    """Yield the items, none of which is None, while another thread reads the next one."""
    if thread_count() == 1:
        yield from items
        return
    following = partial(next, items, None)
    with _workers(1) as start:
        upcoming = start(following)
        while (item := upcoming.result()) is not None:
            upcoming = start(following)
            yield item
