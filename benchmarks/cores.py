"""What a second core gains, what a map costs beside MRtrix, and what more cores should give."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measuring import KDL, alternating, command, table
from benchmarks.tracking import amplitude_map, tracked

_ROUNDS = 7
_COUNTS = 2, 4, 8


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        image = amplitude_map(folder / "map.nii")

        def segment(count: int, *flags: object) -> list[object]:
            words = "segment", tracked(count), "--atlas", "hcp1065", "-o", folder / "out"
            return [*words, "--quiet", "--force", *flags]

        _kdl(segment(100_000, "--map", image))  # compile
        header = ["threads", "seconds", "x one thread's time"]
        table("kdl segment --map on 100,000", header, _threads(segment(100_000, "--map", image)))
        sampling = "tcksample", "-quiet", "-force", "-stat_tck", "mean", tracked(500_000), image
        jobs = {
            "tcksample": partial(command, *sampling, folder / "means.txt"),
            "kdl segment": partial(_kdl, segment(500_000)),
            "kdl segment --map": partial(_kdl, segment(500_000, "--map", image)),
        }
        times = alternating(jobs, _ROUNDS)
        times["what --map adds"] = times["kdl segment --map"] - times["kdl segment"]
        rows = ([name, one, f"{one / times['tcksample']:.2f}"] for name, one in times.items())
        table("A map on 500,000", ["", "seconds", "x tcksample's time"], rows)
        header = ["streamlines", "serial", "beside other steps", "in slices"]
        header += [f"foreseen on {count} cores" for count in _COUNTS]
        rows = (_shares(count, segment(count, "--map", image)) for count in (100_000, 1_000_000))
        table("Shares of one thread's time", header, rows)


def _kdl(words: list[object]) -> None:
    command(KDL, *words, PYTHONDONTWRITEBYTECODE="")


def _threads(words: list[object]) -> Iterator[list[object]]:
    jobs = {count: partial(_kdl, [*words, "--nthreads", count]) for count in "12"}
    times = alternating(jobs, _ROUNDS)
    return ([count, one, f"{one / times['1']:.2f}"] for count, one in times.items())


def _shares(count: int, words: list[object]) -> list[object]:
    """The medians of three runs of `serial`, each in a process of its own."""
    script = [sys.executable, "-m", "benchmarks.serial", *map(str, words)]
    runs = [
        json.loads(subprocess.check_output(script, cwd=Path(__file__).parents[1])) for _ in "123"
    ]
    shares = []
    for whole, beside, calls in runs:
        sliced = sum(map(sum, calls))
        serial = whole - beside - sliced
        # A call takes as long as its longest slice, or as its cores need for all of them. The other
        # jobs are free, unless they leave no core idle.
        spread = (sum(max(sum(call) / n, *call) for call in calls) for n in _COUNTS)
        foreseen = (
            serial + max(one, (sliced + beside) / n) for n, one in zip(_COUNTS, spread, strict=True)
        )
        shares.append(np.divide([serial, beside, sliced, *foreseen], whole))
    return [f"{count:,}", *(f"{share:.2f}" for share in np.median(shares, axis=0))]
