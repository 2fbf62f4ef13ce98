"""Raw tractograms of any size, which MRtrix tracks from one HCP subject's fibre directions."""

import os
import shutil
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks.datasets import DATA

FOLDER = Path(os.environ.get("KDL_TRACKED", Path(__file__).resolve().parents[1] / "build"))
_SETTINGS = "-algorithm FACT -minlength 30 -angle 45 -step 1 -cutoff 0.1 -quiet -force"


def tracked(count: int) -> Path:
    """A .tck of `count` streamlines, 700 bytes each. It is kept for the next run."""
    path = FOLDER / f"raw_{count}.tck"
    if path.exists():
        return path
    if not shutil.which("tckgen"):
        raise SystemExit("this suite tracks its input with tckgen: install MRtrix")
    FOLDER.mkdir(parents=True, exist_ok=True)
    peaks, mask = DATA / "raw" / "hcp_peaks.nii.gz", DATA / "raw" / "hcp_mask.nii.gz"
    unfinished = path.with_suffix(".part.tck")
    places = "-seed_image", mask, "-mask", mask, peaks, unfinished
    subprocess.run(["tckgen", *_SETTINGS.split(), "-select", str(count), *places], check=True)
    return unfinished.rename(path)


def amplitude_map(path: Path) -> Path:
    """Write an image to profile them with: the amplitude of the largest fibre direction."""
    peaks = nib.load(DATA / "raw" / "hcp_peaks.nii.gz")
    amplitude = np.linalg.norm(np.nan_to_num(peaks.get_fdata()[..., :3]), axis=3)
    nib.save(nib.Nifti1Image(amplitude.astype(np.float32), peaks.affine), path)
    return path
