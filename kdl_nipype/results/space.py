"""A result in the space of its dictionary, and telling which space an image lies in."""

from dataclasses import replace
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine

from kdl_nipype.analysis.labelled import Labelled
from kdl_nipype.atlases import atlas_of
from kdl_nipype.errors import InputError, warn
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.io.tractograms import Grid, enclosing_grid
from kdl_nipype.io.transforms import Transform
from kdl_nipype.registration.affine import fit_affine
from kdl_nipype.results.result import Result

# The margin around the landmarks of a dictionary that names no grid, as a share of their longest
# extent. Chosen.
_MARGIN = 0.15
# The middle of the grids of the MNI templates, in mm, and how far from it that of one may lie.
# Derived from those of FSL, SPM, DSI Studio and the ICBM 2009 templates.
_MNI_MIDDLE, _MNI_LEEWAY = np.array([0, -18, 12]), np.array([2, 3, 10])
# The codes by which a NIfTI header says that it lies in Talairach's space or in MNI space.
_TEMPLATE_CODES = 3, 4
# Two spaces are told apart if the brain's middle differs by this many mm between them. Chosen: it
# differs by less in a space such as ACPC, whose images have a template's grid.
_APART = 8.0
# They differ at all if its points move by this many mm on average. Chosen.
_MOVED = 3.0


class AtlasSpace:
    """Takes a result's streamlines to its dictionary's space, by all the alignment that it has."""

    def __init__(self, result: Result) -> None:
        self._result = result
        if not (alignment := result.provenance.get("alignment")):
            raise InputError(
                f"{result.origin}: was clustered in the subject's own space; leave out --space "
                "atlas, or make it with kdl segment"
            )
        if alignment.get("warped") and not result.warp:
            warn(
                f"{result.origin}: keeps only the affine of its alignment, which is used without "
                "the warp; segment again with this release, and any --transform as a file"
            )
        matrix = np.eye(4) if result.transform is None else result.transform
        self.move = result.warp or Transform([matrix])
        self._atlas = atlas_of(result.dictionary.parameters)

    @property
    def grid(self) -> Grid:
        """The grid of the atlas's template, or else one around the dictionary's landmarks."""
        if self._atlas and self._atlas.grid:
            return Grid(*self._atlas.grid)
        points = self._result.dictionary.landmarks.lines.reshape(-1, 3)
        margin = _MARGIN * np.ptp(points, axis=0).max()
        return enclosing_grid(None, points.min(axis=0) - margin, points.max(axis=0) + margin)

    @property
    def code(self) -> int:
        """NIfTI's code for this space: MNI152, or one that is aligned to another file."""
        return 4 if self._atlas and self._atlas.in_mni else 2

    def labelled(self, title: str) -> Labelled:
        """The moved streamlines and their bundles, with the nodes where the profiles have them."""
        own, dictionary = self._result.labelled(title), self._result.dictionary
        rows = np.arange(len(dictionary.landmarks))
        placed = self.move(dictionary.landmarks_in_subject(rows, own.transform).reshape(-1, 3))

        def moved(batch: Packed) -> Packed:
            return Packed(self.move(batch.kernel_points()), batch.starts, batch.stops)

        return replace(
            own,
            transform=fit_affine(placed, dictionary.landmarks.lines),
            batches=lambda: map(moved, own.batches()),
            fetch=lambda rows: moved(own.fetch(rows)),
            outlines=[self.move(points) for points in own.outlines],
        )


def grid_and_code(image: Any) -> tuple[Grid, int]:
    """Return the grid of an opened image, and NIfTI's code for its space."""
    coded = isinstance(image, nib.Nifti1Pair)
    code = coded and (image.header["sform_code"] or image.header["qform_code"])
    return Grid(image.affine, image.shape[:3]), int(code or 1)


def check_space(
    result: Result, name: str, grid: Grid, code: int, space: str, remedy: str = "give --space atlas"
) -> None:
    """Warn if an image, with this NIfTI `code`, seems not to lie in the `space` that it is used in.

    A template's image is known by its header or its grid, and the subject's by having theirs.
    """
    own = result.lines.grid if result.provenance.get("has_own_grid", True) else None
    is_own = own is not None and np.allclose(_middle(own), _middle(grid), atol=0.1)
    is_template = code in _TEMPLATE_CODES or _is_framed_as_mni(grid)
    is_near = own is not None and _is_framed_as_mni(own)  # as a subject is in ACPC space
    if "alignment" not in result.provenance:
        if is_template and own and not (is_own or is_near):
            warn(
                f"{name}: seems to lie in MNI space, unlike the streamlines; give one in their "
                "space, or use kdl segment --atlas and --space atlas"
            )
        return
    seems_own, seems_template = is_own and not is_template, is_template and not is_own
    if not (seems_own if space == "atlas" else seems_template):
        return
    points = result.dictionary.landmarks.lines[:, ::4].reshape(-1, 3)
    inverse = np.eye(4) if result.transform is None else np.linalg.inv(result.transform)
    shifts = apply_affine(inverse, points) - points
    mean = np.linalg.norm(shifts, axis=1).mean()
    if mean < _MOVED or (is_near and np.linalg.norm(shifts.mean(axis=0)) < _APART):
        return
    if space == "atlas":
        warn(
            f"{name}: has the subject's grid, which lies {mean:.0f} mm from the atlas's space; "
            "leave out --space atlas"
        )
    else:
        warn(
            f"{name}: seems to lie in MNI space, but is used in the subject's, which lies "
            f"{mean:.0f} mm from the dictionary's; if it is in the dictionary's space, {remedy}"
        )


def _middle(grid: Grid) -> np.ndarray:
    return apply_affine(grid.affine, (np.array(grid.shape) - 1) / 2)


def _is_framed_as_mni(grid: Grid) -> bool:
    return not grid.is_oblique and bool(np.all(np.abs(_middle(grid) - _MNI_MIDDLE) <= _MNI_LEEWAY))
