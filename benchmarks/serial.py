"""Run `kdl` as if on eight cores, but one job at a time, and print how long each job took.

The JSON has the seconds of the whole process, of the jobs that would run beside a step, and of each
slice of each call that would spread over the cores.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from kdl_nipype.runtime import heap, threads

_beside: list[float] = []
_calls: list[list[float]] = []


def _timed(job: Callable[..., Any], seconds: list[float], *arguments: Any) -> Any:
    """Call `job`, and note its time unless it is part of another job."""
    if threads.thread_count() == 1:
        return job(*arguments)
    start, outcome = time.process_time(), threads._limited(lambda: job(*arguments), 1)
    seconds.append(time.process_time() - start)
    return outcome


def map_slices(work: Callable[[slice], Any], length: int, step: int) -> list[Any]:
    slices = [slice(start, min(start + step, length)) for start in range(0, length, step)]
    if len(slices) < 2 or threads.thread_count() == 1:
        return list(map(work, slices))
    _calls.append(seconds := [])
    return [_timed(work, seconds, rows) for rows in slices]


@contextmanager
def alongside(job: Callable[[], Any]) -> Iterator[Callable[[], Any]]:
    outcome = _timed(job, _beside)
    yield lambda: outcome


def read_ahead(items: Iterator[Any]) -> Iterator[Any]:
    while (item := _timed(next, _beside, items, None)) is not None:
        yield item


if __name__ == "__main__":
    vars(threads).update(map_slices=map_slices, alongside=alongside, read_ahead=read_ahead)
    vars(heap).update(reserve_heap=lambda: None)
    from kdl_nipype.cli.kdl import main

    if main([*sys.argv[1:], "--nthreads", "8"]):
        sys.exit("kdl failed")
    print(json.dumps([time.process_time(), sum(_beside), _calls]))
