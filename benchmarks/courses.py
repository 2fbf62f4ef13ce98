"""Whether a streamline keeps to the course of a bundle of HCP1065, judged after ANTs' registration.

That registration owes nothing to ours. Twins are known by their names here, and never in the
package.
"""

import re
from functools import cache

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage
from scipy.spatial import KDTree

from benchmarks.datasets import DATA, load
from benchmarks.protocols import streamlines
from benchmarks.subjects import atlas
from kdl_nipype.distances.nearest import nearest
from kdl_nipype.distances.neighbours import LandmarkIndex
from kdl_nipype.geometry.centrelines import resample_in_direction
from kdl_nipype.geometry.field_of_view import crop
from kdl_nipype.geometry.resampling import pack, resample

MIRROR = np.float32([-1, 1, 1])
WRONG = 1 / 3  # a bundle is wrong if more than this share of it is off course
UNKNOWN, MEMBER, STRAY, OFF_COURSE = range(4)  # what a streamline is to a bundle

_POINTS = 40
_NEAR = 8  # mm from the atlas's streamlines
_FLOOR = -48  # the z at which the atlas ends
_MOST_ASTRAY = 0.1  # the share of a streamline's points that may lie farther away
_MEMBER_COVER, _STRAY_COVER = 0.75, 0.5  # shares of the bundle's nearest streamline
_MEMBER_MARGIN, _STRAY_MARGIN = 2, 4  # mm farther from the bundle than from the whole atlas
_SIDES = {"L": "R", "R": "L", "-lr": "-rl", "-rl": "-lr"}


def twin(name: str) -> str:
    """The bundle of HCP1065 that mirrors this one. A commissure is its own twin."""
    return re.sub(r"([LR]|-lr|-rl)(?=_|$)", lambda side: _SIDES[side[1]], name)


@cache
def in_mni(scan: str) -> np.ndarray:
    """The scan's streamlines in MNI space, as streamlines x 40 x 3."""
    image = nib.load(DATA / "people" / f"{scan.removesuffix('_ifod2')}_to_mni.nii.gz")
    lines = resample(pack(streamlines(scan)), _POINTS)[0]
    voxels = apply_affine(np.linalg.inv(image.affine), lines).transpose(2, 0, 1)
    volumes = image.get_fdata(dtype=np.float32).transpose(3, 0, 1, 2)
    return np.stack(
        [ndimage.map_coordinates(v, voxels, order=1, mode="nearest") for v in volumes], -1
    )


@cache
def _course(name: str) -> KDTree:
    drawn = load("atlas")
    own, other = (drawn[drawn.truth == one].streamlines.get_data() for one in (name, twin(name)))
    return KDTree(np.vstack([own, other * MIRROR]))


def off_course(scan: str, name: str, rows: np.ndarray) -> np.ndarray:
    """Whether each of these streamlines leaves the course of the bundle and of its twin's image."""
    lines = in_mni(scan)[rows]
    distances = _course(name).query(lines, distance_upper_bound=_NEAR, workers=-1)[0]
    return np.mean((distances > _NEAR) & (lines[..., 2] >= _FLOOR), axis=1) > _MOST_ASTRAY


def roles(scan: str, rows: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Model-labelled examples for all 106 bundles: what each streamline is to the named bundle.

    One that keeps to the course is a member if it follows most of the bundle's nearest streamline,
    and no other bundle is much nearer. It is a stray if it is a fragment, or plainly another's.
    """
    found = np.empty(len(rows), np.int8)
    for name in np.unique(names).tolist():
        known, own = _known_roles(scan, name), names == name
        if len(new := rows[own][known[rows[own]] < 0]):
            known[new] = _roles(scan, name, new)
        found[own] = known[rows[own]]
    return found


@cache
def _known_roles(scan: str, name: str) -> np.ndarray:
    return np.full(len(streamlines(scan)), -1, np.int8)


def _roles(scan: str, name: str, rows: np.ndarray) -> np.ndarray:
    lines, to_atlas = (part[rows] for part in _against_atlas(scan))
    dictionary = atlas("hcp1065")
    bundles = dictionary.model_bundles
    model = bundles.by_bundle(bundles.lines())[dictionary.names.index(name)]
    closest, distances = nearest(LandmarkIndex(model[:, ::2], "blend"), lines[:, ::2])
    gaps = np.linalg.norm(model[closest][:, :, None] - lines[:, None], axis=3).min(axis=2)
    cover, margin = np.mean(gaps < _NEAR, axis=1), distances - to_atlas
    cases = {
        OFF_COURSE: off_course(scan, name, rows),
        MEMBER: (cover >= _MEMBER_COVER) & (margin <= _MEMBER_MARGIN),
        STRAY: (cover < _STRAY_COVER) | (margin > _STRAY_MARGIN),
    }
    return np.select(list(cases.values()), list(cases), UNKNOWN)


@cache
def _against_atlas(scan: str) -> tuple[np.ndarray, np.ndarray]:
    """The streamlines above the atlas's floor, and each one's distance to the atlas."""
    bundles = atlas("hcp1065").model_bundles
    model = bundles.lines()
    lines = resample_in_direction(crop(in_mni(scan), bundles.fov_planes)[0], model.shape[1])
    return lines, nearest(LandmarkIndex(model[:, ::2], "blend"), lines[:, ::2])[1]
