"""How often `kdl profile` says that a map lies in another space, when it does and when it does not.

The thresholds were set on afni, philips, canon and the raw scan. These are the other people.
"""

from collections.abc import Callable, Iterator

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from benchmarks.datasets import DATA
from benchmarks.measuring import table
from benchmarks.protocols import PEOPLE, streamlines
from benchmarks.subjects import atlas
from kdl_nipype.analysis.placement import DensityPattern
from kdl_nipype.geometry.resampling import pack
from kdl_nipype.labelling.labels import Labelling

_HELD_OUT = ("niivue", "papaya", "prisma", "toshiba")


def _contrasts(fa: np.ndarray) -> list[np.ndarray]:
    """The FA, and stand-ins made from it: a noisy diffusivity, and a T1 with a bias field."""
    noise, brain = np.random.default_rng(0).normal(size=fa.shape), fa > 0
    white = np.clip(ndimage.gaussian_filter(fa, 0.7) / 0.35, 0, 1)
    bias = np.linspace(1, 1.3, fa.shape[1])[:, None]
    diffusivity = brain * (7e-4 + 2e-3 * np.exp(-fa / 0.08) + 5e-5 * noise)
    return [fa, diffusivity, brain * (300 + 600 * white) * bias + 30 * np.abs(noise)]


def _moves(centre: np.ndarray, to_atlas: np.ndarray) -> dict[str, list[np.ndarray]]:
    def about(matrix: np.ndarray) -> np.ndarray:
        return from_matvec(matrix, centre - matrix @ centre)

    axes = np.eye(3)
    turns = (Rotation.from_rotvec(10 * axis, degrees=True).as_matrix() for axis in axes)
    return {
        "in place": [np.eye(4)],
        **{f"shifted by {n} mm": [from_matvec(axes, n * a) for a in axes] for n in (2, 4, 6, 10)},
        "turned by 10°": list(map(about, turns)),
        "flipped left to right": [about(np.diag([-1.0, 1, 1]))],
        "flipped along another axis": [about(np.diag(1 - 2 * axis)) for axis in axes[1:]],
        "in the atlas's space": [to_atlas],
    }


def _footprint(labelling: Labelling, rows: np.ndarray, fetch: Callable) -> DensityPattern | None:
    some = Labelling(labelling.memberships[rows], labelling.scores[rows])
    return DensityPattern.of(some, lambda chosen: fetch(rows[chosen]))


def _trials() -> Iterator[tuple[str, int, bool]]:
    """The state of a map, its contrast, and whether it was warned of."""
    hcp1065, random = atlas("hcp1065"), np.random.default_rng(0)
    for person in _HELD_OUT:
        image = nib.load(DATA / "people" / f"{person}_fa.nii.gz")
        contrasts = list(enumerate(_contrasts(image.get_fdata(dtype=np.float32))))
        for scan in PEOPLE[person]:
            bundles = hcp1065.segment(streamlines(scan), register=True)
            packed, labels = pack(streamlines(scan)), bundles.labels
            cases = [
                (state, DensityPattern.of(bundles.labelling, packed.__getitem__), moves)
                for state, moves in _moves(packed.points.mean(axis=0), bundles.transform).items()
            ]
            largest = np.argsort(-np.bincount(labels[labels >= 0]))[:40]
            for count in (1, 1, 2, 2, 3, 5, 8, 12):
                rows = np.flatnonzero(np.isin(labels, random.choice(largest, count, replace=False)))
                few = _footprint(bundles.labelling, rows, packed.__getitem__)
                cases.append(("in place, with only 1 to 12 bundles", few, [np.eye(4)]))
            for state, footprint, moves in cases:
                for move in moves:
                    for kind, values in contrasts:
                        found = footprint and footprint.misplacement(values, move @ image.affine)
                        yield state, kind, bool(found)


def run() -> None:
    tallies: dict[str, list[list[bool]]] = {}
    for state, kind, warned in _trials():
        tallies.setdefault(state, [[], [], []])[kind].append(warned)
    rows = [
        [state, *(f"{sum(one)} of {len(one)}" for one in own)] for state, own in tallies.items()
    ]
    table("Maps that were warned of", ["the map is", "FA", "diffusivity", "T1"], rows)
