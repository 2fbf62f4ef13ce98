"""How well FA profiles repeat between two scans of one person, beside RecoBundles."""

import logging
from collections.abc import Iterator, Sequence

import nibabel as nib
import numpy as np
from dipy.align.streamlinear import whole_brain_slr
from dipy.segment.bundles import RecoBundles
from dipy.stats.analysis import afq_profile
from nibabel.streamlines import ArraySequence

from benchmarks.measuring import table
from benchmarks.protocols import path_of, streamlines
from benchmarks.reference import tractseg
from benchmarks.subjects import atlas as named_atlas
from kdl_nipype import BundleDictionary
from kdl_nipype.analysis.profiles import bundle_profiles
from kdl_nipype.distances.matrices import medoid
from kdl_nipype.geometry.resampling import pack, resample

SCANS = ("scan", "rescan")
_FEWEST = 20  # streamlines of a bundle, in both scans
WEIGHTINGS = ("area", "membership", "equal", "core")
_PRUNINGS = (6, 8, 10, 12)

Found = dict[str, np.ndarray]  # the profile of each bundle that has enough streamlines


def run() -> None:
    logging.getLogger("dipy").setLevel(logging.ERROR)
    header = ["", "bundles", "mean absolute difference", "correlation", "empty nodes"]
    header += ["bundles shared with the default", "difference on those", "the default's"]
    table("FA profiles of a scan and a rescan", header, _rows())
    pairs = SCANS, ("canon", "canon_rescan")
    table("The same with HCP1065", ["", "bundles", *WEIGHTINGS], map(_with_hcp1065, pairs))
    table("The default, by the dictionary's seed", ["seed", "difference"], map(_by_seed, range(6)))


def _by_seed(seed: int) -> list[object]:
    dictionary = BundleDictionary.from_atlas(tractseg(), seed=seed)
    gaps = differences(*(ours(dictionary, scan, ["area"])["area"] for scan in SCANS))
    return [seed, f"{np.mean(list(gaps.values())):.4f}"]


def _with_hcp1065(scans: Sequence[str]) -> list[object]:
    first, second = (ours(named_atlas("hcp1065"), scan) for scan in scans)
    gaps = [list(differences(first[way], second[way]).values()) for way in WEIGHTINGS]
    return [scans[0], len(gaps[0]), *(f"{np.mean(own):.4f}" for own in gaps)]


def _rows() -> Iterator[list[object]]:
    atlas = tractseg()
    dictionary = BundleDictionary.from_atlas(atlas)
    first, second = (ours(dictionary, scan) | _peers(atlas, scan) for scan in SCANS)
    usual = differences(first["area"], second["area"])
    for way in first:
        gaps = differences(first[way], second[way])
        pairs = np.ma.masked_invalid([[first[way][name], second[way][name]] for name in gaps])
        shared = gaps.keys() & usual.keys()
        yield [
            way,
            len(gaps),
            f"{np.mean(list(gaps.values())):.4f}",
            np.mean([np.ma.corrcoef(*pair)[0, 1] for pair in pairs]),
            f"{np.ma.getmaskarray(pairs).any(axis=1).mean():.1%}",
            len(shared),
            *(f"{np.mean([some[name] for name in shared]):.4f}" for some in (gaps, usual)),
        ]


def differences(first: Found, second: Found) -> dict[str, float]:
    """For each bundle of both scans, the mean absolute difference over the nodes of both."""
    return {
        name: np.nanmean(np.abs(first[name] - second[name])) for name in first if name in second
    }


def ours(
    dictionary: BundleDictionary, scan: str, weightings: Sequence = WEIGHTINGS
) -> dict[str, Found]:
    """The profiles of one scan, by each weighting."""
    lines, image = _load(scan)
    bundles, found = dictionary.segment(lines, register=True), {}
    for weighting in weightings:
        means = bundle_profiles(bundles, image.get_fdata(), image.affine, weighting=weighting).mean
        each = zip(bundles.names, bundles.clusters_sizes(), means, strict=True)
        found[weighting] = {name: mean for name, size, mean in each if size >= _FEWEST}
    return found


def _peers(atlas: dict[str, ArraySequence], scan: str) -> dict[str, Found]:
    """DIPY's own way: whole-brain SLR, RecoBundles, and `afq_profile` in the scan's space."""
    lines, image = _load(scan)
    whole = ArraySequence(line for model in atlas.values() for line in model)
    moved, matrix, *_ = whole_brain_slr(whole, lines, rng=np.random.default_rng(0))
    finder = RecoBundles(moved, greater_than=0, rng=np.random.default_rng(0))
    found: dict[str, Found] = {}
    for pruning in _PRUNINGS:
        profiles = found[f"RecoBundles, pruning at {pruning} mm"] = {}
        for name, model in atlas.items():
            rows = finder.recognize(model, 2.0, reduction_thr=15, pruning_thr=pruning, slr=False)[1]
            if len(rows) >= _FEWEST:
                few = resample(pack(model), 12)[0]
                standard = nib.affines.apply_affine(np.linalg.inv(matrix), few[medoid(few)])
                bundle = lines[np.array(rows)].copy()
                profiles[name] = afq_profile(
                    image.get_fdata(), bundle, image.affine, orient_by=standard.astype(np.float32)
                )
    return found


def _load(scan: str) -> tuple[ArraySequence, nib.Nifti1Image]:
    return streamlines(scan), fa_image(scan)


def fa_image(scan: str) -> nib.Nifti1Image:
    return nib.load(path_of(scan.removesuffix("_ifod2"), "_fa.nii.gz"))
