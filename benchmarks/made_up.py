"""Bundles of any shape, and streamlines that are strays by construction.

The acceptance model is fitted on these too, so that it is sensible where an atlas is unlike the
human ones that have a reference.
"""

import numpy as np
from nibabel.streamlines import ArraySequence

_POINTS = 40


def spoilt(line: np.ndarray, random: np.random.Generator, least: float, kept: float) -> np.ndarray:
    """The line turned off or run on by `least` mm or more, or broken to `kept` of it or less."""
    line, kind = line[:: random.choice([1, -1])], random.integers(3)
    if kind == 0:
        return line[: int(len(line) * random.uniform(kept - 0.2, kept))]
    heading = line[-1] - line[-4]
    way = np.cross(heading, random.normal(size=3)) if kind == 1 else heading
    way = way * random.uniform(least, least + 20) / (np.linalg.norm(way) + 1e-9)
    if kind == 2:
        return np.vstack([line, line[-1] + way]).astype(np.float32)
    return (line + np.outer(np.clip(np.linspace(-5, 1, len(line)), 0, 1), way)).astype(np.float32)


def brain(
    random: np.random.Generator, *, cleaned: bool
) -> tuple[dict[str, list[np.ndarray]], ArraySequence, np.ndarray]:
    """An atlas of cords and fans; a subject's streamlines; and each one's bundle, or ""."""
    t = np.linspace(0, 1, _POINTS)[:, None]
    basis = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    atlas, lines, truth, width = {}, [], [], np.exp(random.uniform(-0.3, 1.5))
    for name in "abcdef":
        way = random.normal(size=3)
        way *= random.uniform(25, 70) / np.linalg.norm(way)
        corners = np.linspace(-way, way, 4) + random.normal(0, 30, 3)
        corners += random.normal(0, random.choice([0, 8, 25]), (4, 3))
        spreads = width * np.exp(
            random.uniform(0, [[1.3], [0.2], [0.2], [1.3]]) * random.integers(2)
        )

        def draw(count: int, corners: np.ndarray = corners, spreads: np.ndarray = spreads) -> list:
            offsets = random.normal(size=(count, 1, 3)) + random.normal(size=(count, 4, 3)) / 2
            return list((basis @ (corners + spreads * offsets)).astype(np.float32))

        atlas[name], members = draw(int(np.exp(random.uniform(2.3, 5.7)))), draw(60)
        least, kept = (22, 0.8) if cleaned else (33, 0.6)
        strays = [spoilt(line, random, least, kept) for line in draw(18 if cleaned else 90)]
        lines += members + strays
        truth += [name] * len(members) + [""] * len(strays)
    return atlas, ArraySequence(lines), np.array(truth)
