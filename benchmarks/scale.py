"""Whole commands on millions of streamlines. It needs about 10 GB in the temporary folder."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from dipy.segment.fss import FastStreamlineSearch, nearest_from_matrix_row
from isal import igzip
from nibabel.streamlines import ArraySequence

from benchmarks.datasets import DATA, jittered, load
from benchmarks.measuring import KDL, alternating, command, table

_POINTS = 30
_PEER_SAMPLE = 100_000
_COUNTS = 1_000_000, 10_000_000


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command(
            KDL, "learn", DATA / "ICBM152_adult.tt.gz", "--use-labels", "-o", folder / "atlas.npz"
        )
        table(
            "2 million streamlines",
            ["", "streamlines a second", "x the peer's rate", "peak GB"],
            _rates(folder),
        )
        table("From a .tck.gz", ["command", "streamlines", "seconds", "peak GB"], _growth(folder))
        table("The report of 106 bundles", ["streamlines", "seconds", "MB"], _reports(folder))


def _rates(folder: Path) -> Iterator[list[object]]:
    path = _write_tck(folder / "in.tck", 2_000_000)
    sample, peaks = ArraySequence(next(jittered(_PEER_SAMPLE, _POINTS))), []
    search = FastStreamlineSearch(load("atlas").streamlines, max_radius=8.0)
    jobs = {
        "peer": lambda: nearest_from_matrix_row(search.radius_search(sample, 8.0)),
        "ours": lambda: peaks.append(_kdl("segment", path)[1]),
    }
    times = alternating(jobs, 3)
    peer, ours = _PEER_SAMPLE / times["peer"], 2_000_000 / times["ours"]
    yield ["FastStreamlineSearch at 8 mm, in memory", f"{peer:,.0f}", 1, ""]
    yield ["kdl segment, whole command", f"{ours:,.0f}", f"{ours / peer:.1f}", f"{max(peaks):.2f}"]
    path.unlink()


def _growth(folder: Path) -> Iterator[list[object]]:
    for count in _COUNTS:
        path = _write_tck(folder / "in.tck.gz", count)
        for name in ("cluster", "segment"):
            seconds, peak = _kdl(name, path)
            yield [f"kdl {name}", f"{count:,}", f"{seconds:.0f}", f"{peak:.2f}"]
        (folder / "out").rename(folder / f"segmented_{count}")


def _reports(folder: Path) -> Iterator[list[object]]:
    for count in _COUNTS:
        result = folder / f"segmented_{count}"
        seconds, _ = command(KDL, "report", result, "--force", "--quiet")
        yield [
            f"{count:,}",
            f"{seconds:.1f}",
            f"{(result / 'report.html').stat().st_size / 1e6:.1f}",
        ]


def _kdl(name: str, path: Path) -> tuple[float, float]:
    flags = (
        ("--n-bundles", 75) if name == "cluster" else ("--dictionary", path.with_name("atlas.npz"))
    )
    out = path.with_name("out")
    shutil.rmtree(out, ignore_errors=True)
    return command(KDL, name, path, "-o", out, "--quiet", *flags)


def _write_tck(path: Path, count: int) -> Path:
    header = f"mrtrix tracks\ncount: {count}\ndatatype: Float32LE\nfile: . 128\nEND\n"
    with igzip.open(path, "wb", 1) if path.suffix == ".gz" else path.open("wb") as file:
        file.write(header.encode().ljust(128, b"\0"))
        for block in jittered(count, _POINTS):
            file.write(np.pad(block, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).tobytes())
        file.write(np.full(3, np.inf, "<f4").tobytes())
    return path
