"""A small brain that is built to a plan."""

import numpy as np
from scipy.spatial.transform import Rotation

T = np.linspace(0, 1, 12)[:, None]


def cable(random, start, stop, size=120, spread=1.5):
    ends = np.array([start, stop]) + random.normal(size=(size, 2, 3)) * spread
    return (1 - T) * ends[:, :1] + T * ends[:, 1:]


def brain():
    """Mirrored cables, the first pair 10 mm apart, and a commissure; and each line's bundle."""
    random = np.random.default_rng(0)
    right = [
        ([5, -50, 20], [5, 50, 25]),
        ([45, -60, -10], [30, 30, -20]),
        ([15, -10, -60], [30, 0, 50]),
        ([55, -40, 20], [40, 30, 30]),
    ]
    plans = [np.multiply(ends, [side, 1, 1]) for ends in right for side in (1, -1)]
    lines = np.concatenate([cable(random, *ends) for ends in [*plans, ([-40, 50, 0], [40, 50, 0])]])
    order = random.permutation(len(lines))
    return lines[order].astype(np.float32), order // 120


def moved(lines, degrees):
    turn = Rotation.from_euler("zyx", degrees, degrees=True).as_matrix()
    return (lines @ turn.T + [70, -30, 200]).astype(np.float32)


def short_fibres(seed, size=2000):
    """Short lines along a symmetric field of directions, which fill a box without a gap."""
    middles = np.random.default_rng(seed).uniform(-1, 1, (size, 1, 3)) * [75, 80, 65]
    x, y, z = np.moveaxis(middles / 20, 2, 0)
    along = np.stack([np.sin(x) * np.cos(y), np.cos(z) + 0.3, np.sin(y) + np.cos(x)], axis=2)
    along /= np.linalg.norm(along, axis=2, keepdims=True)
    return np.float32(middles + (T - 0.5) * 50 * along)


def raw_brain(seed):
    """The cables of `brain`, followed by short fibres."""
    return np.concatenate([curated(seed), short_fibres(seed)])


def curated(seed):
    """The cables of `brain` in one more person."""
    return brain()[0] + np.random.default_rng(seed).normal(size=(1080, 1, 3)).astype(np.float32)


def cable_atlas():
    """The cables of `brain`, by name."""
    lines, labels = brain()
    names = [f"{stem}_{side}" for stem in "ABCD" for side in "RL"] + ["Commissure"]
    return {name: lines[labels == label] for label, name in enumerate(names)}
