"""background.npz: the small copy of a map on which a report draws the bundles."""

from pathlib import Path

import numpy as np

from kdl_nipype.analysis.background import MOST_VOXELS, Background
from kdl_nipype.errors import UNLOADABLE, InputError


def write_background(path: Path, background: Background) -> None:
    """Write each field of a `Background` as an array of that name."""
    with path.open("wb") as file:
        np.savez_compressed(file, **background._asdict())


def read_background(path: Path) -> Background:
    """Read what `write_background` wrote, and refuse a damaged file."""
    try:
        with np.load(path) as parts:
            greys, voxel = parts["greys"].astype(np.uint8, casting="equiv"), float(parts["voxel"])
            origin, window = parts["origin"].reshape(3), parts["window"].reshape(2)
            name, is_mask = str(parts["name"]), bool(parts["is_mask"])
        valid = greys.ndim == 3 and 2 <= min(greys.shape) <= max(greys.shape) <= MOST_VOXELS
        if valid and voxel > 0 and np.isfinite([voxel, *origin, *window]).all():
            return Background(greys, origin, voxel, window, name, is_mask)
    except UNLOADABLE:
        pass
    raise InputError(f"{path}: damaged; remove it, or profile its map again")
