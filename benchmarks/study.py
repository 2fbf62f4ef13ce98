"""Several maps at once, and `kdl group` on many subjects with 106 bundles and four maps.

Every subject is one real scan's result. The largest study writes 14 GB to the temporary folder.
"""

import csv
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks.datasets import DATA
from benchmarks.measuring import KDL, alternating, command, table

_COUNTS = 50, 500, 2000


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        atlas, result = folder / "atlas.npz", folder / "result"
        _kdl("learn", DATA / "ICBM152_adult.tt.gz", "--use-labels", "--symmetric", "-o", atlas)
        tracks = DATA / "people" / "philips.trx"
        _kdl("segment", tracks, "--dictionary", atlas, "--register", "--no-report", "-o", result)
        table("kdl profile", ["maps", "seconds", "x one map's time"], _maps(folder, result))
        subjects = _subjects(folder, result)
        table("50 subjects", ["", "seconds", "x csv's time"], _beside_csv(folder, subjects[:50]))
        header = ["subjects", "seconds", "ms a subject", "peak GB", "the report's MB"]
        table("kdl group --by", header, _growth(folder, subjects))


def _kdl(*words: object) -> tuple[float, float]:
    return command(KDL, *words, "--quiet", "--force", PYTHONDONTWRITEBYTECODE="")


def _maps(folder: Path, result: Path) -> Iterator[list[object]]:
    """The FA, and three maps that are made from it at the size of diffusivities."""
    image = nib.load(path := DATA / "people" / "philips_fa.nii.gz")
    fa, flags = image.get_fdata(), ["--map", path]
    for name, slope in ("MD", -0.3), ("RD", -0.8), ("AD", 0.9):
        values = np.float32(8e-4 * (1 + slope * fa) * (fa > 0))
        nib.save(nib.Nifti1Image(values, image.affine), path := folder / f"{name}.nii.gz")
        flags += ["--map", path]
    _kdl("profile", result, *flags)
    apart = "profile", result, "-o", folder / "profiles.tsv"
    times = alternating({str(n): partial(_kdl, *apart, *flags[: 2 * n]) for n in (1, 4)}, 3)
    return ([n, f"{seconds:.1f}", f"{seconds / times['1']:.2f}"] for n, seconds in times.items())


def _subjects(folder: Path, result: Path) -> list[Path]:
    subjects = [folder / f"sub-{n:04}" for n in range(max(_COUNTS))]
    for subject in subjects:
        subject.mkdir()
        for file in result.iterdir():
            (subject / file.name).hardlink_to(file)
    return subjects


def _beside_csv(folder: Path, subjects: list[Path]) -> Iterator[list[object]]:
    def copy() -> None:
        with (folder / "copy.tsv").open("w", newline="") as target:
            for subject in subjects:
                with (subject / "profiles.tsv").open(newline="") as source:
                    csv.writer(target, delimiter="\t").writerows(csv.reader(source, delimiter="\t"))

    group = partial(_kdl, "group", *subjects, "-o", folder / "group")
    group()  # compile
    times = alternating({"csv": copy, "kdl group": group}, 3)
    return ([name, f"{one:.1f}", f"{one / times['csv']:.2f}"] for name, one in times.items())


def _growth(folder: Path, subjects: list[Path]) -> Iterator[list[object]]:
    people, out = folder / "participants.tsv", folder / "group"
    for count in _COUNTS:
        rows = (f"{one.name}\t{'ab'[n % 2]}\n" for n, one in enumerate(subjects[:count]))
        people.write_text("participant_id\tarm\n" + "".join(rows))
        flags = "--participants", people, "--by", "arm", "-o", out
        seconds, peak = _kdl("group", *subjects[:count], *flags)
        page = (out / "group_report.html").stat().st_size / 1e6
        yield [
            count,
            f"{seconds:.0f}",
            f"{1000 * seconds / count:.0f}",
            f"{peak:.2f}",
            f"{page:.1f}",
        ]
