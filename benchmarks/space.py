"""How far `--space atlas` puts a scan's streamlines from where ANTs puts them in MNI space."""

from collections.abc import Iterator

import numpy as np

from benchmarks.courses import in_mni
from benchmarks.measuring import table
from benchmarks.protocols import SCANS, person, streamlines
from benchmarks.subjects import atlas
from kdl_nipype.geometry.resampling import pack, resample
from kdl_nipype.labelling.alignment import align, alignment_sample
from kdl_nipype.labelling.normalising import SHARE, normalisation
from kdl_nipype.options import Segmenting
from kdl_nipype.registration.affine import transform_lines

_SHARES = (0, 0.25, 0.5, 0.75, 1)


def run() -> None:
    table("Mean distance from ANTs' place, in mm", ["", "mean", *SCANS], _rows())


def _rows() -> Iterator[list[object]]:
    errors = np.array(list(map(_errors, SCANS)))
    by_share, people = errors[:, 2:], np.array(list(map(person, SCANS)))
    chosen = [by_share[people != one].mean(axis=0).argmin() for one in people]
    rows = {
        "not moved": errors[:, 0],
        "the affine of transform.txt": errors[:, 1],
        "registration's warp, undone": by_share[:, 0],
        "--space atlas": by_share[:, _SHARES.index(SHARE)],
        "with a share chosen on the other people": by_share[np.arange(len(SCANS)), chosen],
    }
    return ([title, own.mean(), *own] for title, own in rows.items())


def _errors(scan: str) -> list[float]:
    """The error without a move, after the affine, and with each share of the second fit."""
    dictionary, truth, batch = atlas("hcp1065"), in_mni(scan), pack(streamlines(scan))
    sample = alignment_sample([batch], dictionary, Segmenting(register=True))
    alignment, lines = align(sample, dictionary, True), resample(batch, truth.shape[1])[0]
    moved = transform_lines(lines, alignment.matrix)
    warped = (normalisation(sample, dictionary, alignment, share)(moved) for share in _SHARES)
    return [np.linalg.norm(one - truth, axis=2).mean() for one in (lines, moved, *warped)]
