"""Whole commands on millions of raw streamlines.

It tracks 8 GB of them, and needs twice as much in the temporary folder.
"""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.datasets import DATA
from benchmarks.measuring import KDL, command, table
from benchmarks.tracking import amplitude_map, tracked

_TO_COMPILE, _COUNTS = 100_000, (1_000_000, 10_000_000)


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        header = ["command", "streamlines", "seconds", "peak GB", "the report's MB"]
        table("From a .tck", header, _growth(Path(name)))


def _growth(folder: Path) -> Iterator[list[object]]:
    atlas, image, out = folder / "atlas.npz", amplitude_map(folder / "map.nii"), folder / "out"
    command(
        KDL,
        "learn",
        DATA / "ICBM152_adult.tt.gz",
        "--use-labels",
        "--symmetric",
        "-o",
        atlas,
        "--quiet",
    )
    clustering, segmenting = ["--n-bundles", 75], ["--dictionary", atlas, "--register"]
    kept = folder / "kept"

    def steps(tracks: Path) -> dict[str, list[object]]:
        return {
            "cluster": ["cluster", tracks, "-o", out, *clustering],
            "cluster --map": ["cluster", tracks, "-o", out, *clustering, "--map", image],
            "segment": ["segment", tracks, "-o", out, *segmenting],
            "segment --map": ["segment", tracks, "-o", out, *segmenting, "--map", image],
            "regions": ["regions", out, "--regions", DATA / "CerebrA.nii.gz"],
            "maps --kind nodes": ["maps", out, "--kind", "nodes"],
            "segment --use-labels": [
                *("segment", out / "bundles.trx", "-o", kept, *segmenting, "--use-labels")
            ],
        }

    for words in steps(tracked(_TO_COMPILE)).values():
        command(KDL, *words, "--quiet", "--force")
    for count in _COUNTS:
        for name, words in steps(tracked(count)).items():
            result = words[3] if "-o" in words else None
            if result:
                shutil.rmtree(str(result))
            seconds, peak = command(KDL, *words, "--quiet")
            page = f"{Path(str(result), 'report.html').stat().st_size / 1e6:.1f}" if result else ""
            yield [f"kdl {name}", f"{count:,}", f"{seconds:.0f}", f"{peak:.2f}", page]
