"""The names of the bundles' images in a derivative dataset, and the files that describe them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from kdl_nipype.io.text import write_table

# The end of the name of each kind of image, and what a voxel holds. Two are label images, which
# `seg` tells apart.
KINDS = {
    "probability": ("probseg", "The share of the bundle's streamlines that pass through the voxel"),
    "mask": ("mask", "1 where any of the bundle's streamlines passes"),
    "density": ("density", "The number of the bundle's streamlines that pass through the voxel"),
    "ends": ("seg-ends_dseg", "Where the bundle's streamlines end"),
    "nodes": ("seg-nodes_dseg", "1 + the mean node of the bundle's streamlines in the voxel"),
}


def described(
    kind: str, image: Path, stem: Path, bundle: str, shared: Mapping[str, Any]
) -> dict[str, Path]:
    """Write an image's sidecar and any table under `stem`, and return all three by their names.

    `shared` has the keys that all of a scan's sidecars have.
    """
    end, description = KINDS[kind]
    facts = {"Description": description, "TractName": bundle, **shared}
    facts |= {"Type": "ROI"} if kind == "mask" else {}
    made = [Path(f"{stem}_{end}.json")]
    made[0].write_text(json.dumps(facts, indent=2) + "\n", encoding="utf-8")
    if end.endswith("dseg"):  # without a table, BIDS takes 1 and 2 for grey and white matter
        names = _label_names(kind, image)
        made.append(made[0].with_suffix(".tsv"))
        write_table(made[1], {"index": list(range(1, len(names) + 1)), "name": names})
    return {f"{stem.name}_{end}.nii.gz": image} | {path.name: path for path in made}


def _label_names(kind: str, image: Path) -> list[str]:
    if kind == "ends":
        return ["start (node 0)", "end (last node)"]
    highest = int(np.asarray(nib.Nifti1Image.from_filename(image).dataobj).max())
    return [f"node {node}" for node in range(max(highest, 1))]
