"""Bundles of any shape, and streamlines that are strays by construction.

The acceptance model is fitted on these too, so that it is sensible where an atlas is unlike the
human ones that have a reference.
"""

from functools import partial
from typing import NamedTuple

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


class Brain(NamedTuple):
    """An atlas of cords and fans, and a subject of it."""

    atlas: dict[str, list[np.ndarray]]  # a bundle's name has a letter for each of its parts
    streamlines: ArraySequence
    truth: np.ndarray  # the letter of each streamline's part, or "" for a stray


def brain(random: np.random.Generator, *, cleaned: bool) -> Brain:
    """Draw up to six parts. Some atlases also have a bundle that is made of two or three."""
    atlas, lines, truth, width = {}, [], [], np.exp(random.uniform(-1, 1.5))
    parts, apart = "abcdef"[: random.integers(1, 7)], random.choice([15, 30, 60])
    parent = parts[: random.choice([0, 0, 2, 3])]
    parent_lines = []
    for name in parts:
        way = random.normal(size=3)
        way *= random.uniform(25, 70) / np.linalg.norm(way)
        corners = np.linspace(-way, way, 4) + random.normal(0, apart, 3)
        corners += random.normal(0, bend := random.choice([0, 0, 8, 25]), (4, 3))
        fanning = random.uniform(0, [[1.6], [0.2], [0.2], [1.6]]) * random.integers(2, size=(4, 3))
        straight = not bend and random.random() < 0.5
        draw = partial(_drawn, random, corners, width * np.exp(fanning), random.random(), straight)
        atlas[name], members = draw(int(np.exp(random.uniform(0, 5.7)))), draw(35)
        members += atlas[name][:5]  # an atlas is often tried on itself
        parent_lines += draw(len(atlas[name])) if name in parent else []
        least, kept = (22, 0.8) if cleaned else (30, 0.7)
        strays = [spoilt(line, random, least, kept) for line in draw(8 if cleaned else 60)]
        lines += members + strays
        truth += [name] * len(members) + [""] * len(strays)
    if len(parent) > 1:
        atlas[parent] = parent_lines
    return Brain(atlas, ArraySequence(lines), np.array(truth))


def _drawn(
    random: np.random.Generator,
    corners: np.ndarray,
    spreads: np.ndarray,
    parallel: float,
    straight: bool,
    count: int,
) -> list[np.ndarray]:
    """Bézier curves around four corners, which move together by the share `parallel`."""
    together, alone = random.normal(size=(count, 1, 3)), random.normal(size=(count, 4, 3))
    controls = corners + spreads * (parallel**0.5 * together + (1 - parallel) ** 0.5 * alone)
    if straight:
        controls = np.linspace(controls[:, 0], controls[:, -1], 4, axis=1)
    t = np.linspace(0, 1, _POINTS)[:, None]
    basis = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return list((basis @ controls).astype(np.float32))
