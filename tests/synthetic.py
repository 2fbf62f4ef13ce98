"""Made-up streamlines whose true bundles are known."""

import numpy as np
from dipy.tracking.streamlinespeed import set_number_of_points
from nibabel.streamlines import TckFile, Tractogram


def random_walks(count, seed=0):
    """Unevenly sampled curves of 2 to 40 points."""
    random = np.random.default_rng(seed)
    steps = (random.normal(size=(random.integers(2, 41), 3)) * 3 for _ in range(count))
    return [(random.normal(size=3) * 20 + step.cumsum(axis=0)).astype(np.float32) for step in steps]


def phantom(sizes=(60, 50, 40), seed=0):
    """Well-separated curved bundles, the same for every seed, and each streamline's bundle."""
    random, shapes, streamlines = np.random.default_rng(seed), np.random.default_rng(99), []
    for number, size in enumerate(sizes):
        corners = shapes.normal(size=(4, 3)) * 22 + [45 * (number % 3), 45 * (number // 3), 0]
        for _ in range(size):
            t = np.linspace(0, 1, random.integers(15, 30))[:, None]
            basis = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
            line = basis @ (corners + random.normal(size=(4, 3)) * 1.2)
            streamlines.append(line[:: random.choice([1, -1])].astype(np.float32))
    return streamlines, np.repeat(np.arange(len(sizes)), sizes)


def save_tck(path, streamlines):
    TckFile(Tractogram(streamlines, affine_to_rasmm=np.eye(4))).save(str(path))
    return path


def is_among(line, streamlines):
    """Whether `line` is one of the streamlines, as DIPY resamples it, in either direction."""
    lines = np.array(set_number_of_points(streamlines, len(line)))
    return any(np.abs(lines - way).max(axis=(1, 2)).min() < 1e-3 for way in (line, line[::-1]))
