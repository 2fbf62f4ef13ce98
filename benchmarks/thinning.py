"""Whether FA depends on the number of streamlines: random tenths against the whole scan."""

from collections.abc import Sequence

import nibabel as nib
import numpy as np

from benchmarks.measuring import table
from benchmarks.profiles import WEIGHTINGS, fa_image
from benchmarks.protocols import SCANS, streamlines
from benchmarks.subjects import atlas
from kdl_nipype.analysis.profiles import Profiles, bundle_profiles

ALL_SCANS = (*SCANS, "rescan", "canon_rescan")
_FEWEST = 200  # streamlines of a bundle, in the whole scan
_SEEDS = range(100, 120)  # not those of the tenths that the constants of `area` were chosen on


def run() -> None:
    found = np.array([shifts(scan, _SEEDS, WEIGHTINGS) for scan in ALL_SCANS])
    header = ["", "on average", "worst scan", "worst tenth", "tenths past 0.003"]
    for title, values in zip(("whole-bundle means", "profiles"), found.T, strict=True):
        rows = (
            [
                weighting,
                *map("{:+.4f}".format, (own.mean(), _worst(own.mean(axis=0)), _worst(own))),
                f"{np.sum(np.abs(own) > 0.003)} of {own.size}",
            ]
            for weighting, own in zip(WEIGHTINGS, values, strict=True)
        )
        table(f"The shift of FA in a tenth: {title}", header, rows)
    rows = (
        [scan, *map(_spread, own.T)] for scan, own in zip(ALL_SCANS, found[..., 0], strict=True)
    )
    title = "The whole-bundle means of each scan: mean, SD, and tenths past 0.003"
    table(title, ["", *WEIGHTINGS], rows)


def shifts(scan: str, seeds: Sequence[int], weightings: Sequence[str | None]) -> np.ndarray:
    """Seeds x weightings x 2: how far a tenth moves the means and the profiles, over the bundles.

    Each tenth is registered and labelled by itself, as a thin tractogram would be.
    """
    lines, image = streamlines(scan), fa_image(scan)
    sizes, whole = _measured(lines, image, weightings)
    large, found = sizes >= _FEWEST, []
    for seed in seeds:
        rows = np.random.default_rng(seed).choice(len(lines), len(lines) // 10, replace=False)
        tenth = _measured(lines[np.sort(rows)].copy(), image, weightings)[1]
        found.append([_shift(*pair, large) for pair in zip(tenth, whole, strict=True)])
    return np.array(found)


def _measured(
    lines: nib.streamlines.ArraySequence, image: nib.Nifti1Image, weightings: Sequence[str | None]
) -> tuple[np.ndarray, list[Profiles]]:
    bundles = atlas("hcp1065").segment(lines, register=True)
    return np.array(bundles.clusters_sizes()), [
        bundle_profiles(bundles, image.get_fdata(), image.affine, weighting=weighting)
        for weighting in weightings
    ]


def _shift(tenth: Profiles, whole: Profiles, large: np.ndarray) -> list[float]:
    assert tenth.whole is not None and whole.whole is not None
    along = np.ma.masked_invalid(tenth.mean - whole.mean)[large].mean(axis=1)
    return [np.nanmean((tenth.whole - whole.whole)[large, 0]), along.mean()]


def _spread(values: np.ndarray) -> str:
    return f"{values.mean():+.4f} ± {values.std(ddof=1):.4f}, {np.sum(np.abs(values) > 0.003)}"


def _worst(values: np.ndarray) -> float:
    return float(values.flat[np.abs(values).argmax()])
