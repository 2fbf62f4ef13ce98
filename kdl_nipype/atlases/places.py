"""Names for the bundles that a study adds to an atlas, which say where they lie.

A name such as Short_FrontalParietal03_L gives the kind of bundle, the places of its ends, a number
that runs from front to back, and the side. A bundle that is its own twin has no side.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from kdl_nipype.atlases import atlas_of
from kdl_nipype.atlases.lobes import LOBES, lobes_in_mni
from kdl_nipype.atlases.record import Title
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.geometry.centrelines import line_lengths
from kdl_nipype.registration.affine import median_radius

# A bundle is short if its streamlines' median length is under this many brain radii. Chosen: about
# 60 mm in a human.
_SHORT = 1.25
# A bundle crosses if both ends lie this many brain radii from the midline, on opposite sides.
# Chosen: about 2 mm.
_CLEAR_OF_MIDLINE = 0.04
# In a space whose lobes are not known, a place is one of these parts of the brain's bounding box.
_BOXES = tuple(
    f"{along}{height}"
    for along in ("Antero", "Mid", "Postero")
    for height in ("superior", "inferior")
)
_KINDS = "Short", "Long", "Crossing"
_PLACE = "|".join([*LOBES, *_BOXES])
_NAME = re.compile(rf"({'|'.join(_KINDS)})_({_PLACE})({_PLACE})?(\d\d+)(?:_([LR]))?")
_SIDES = {"L": "left ", "R": "right ", None: ""}


def with_place_names(added: Dictionary, atlas: Dictionary) -> Dictionary:
    """Return a symmetric dictionary with its bundles named by their places, and in that order."""
    assert added.centrelines is not None
    lines, pairs = added.landmarks.lines, added.left_and_right()
    twins = dict(pairs[:, ::-1].tolist())  # the left one of each right bundle
    radius, record = median_radius(lines), atlas_of(atlas.parameters)
    in_mni = record and record.in_mni
    words = (*LOBES,) if in_mni else _BOXES
    places: Callable[[np.ndarray], np.ndarray] = lobes_in_mni if in_mni else partial(_boxes, lines)
    middle, members, described = lines[..., 0].mean(), added.bundle_landmarks(), []
    for label in np.setdiff1d(np.arange(added.n_bundles), pairs[:, 0]).tolist():
        centreline, lengths = added.centrelines[label], line_lengths(lines[members[label][0]])
        low, high = np.sort(centreline[[0, -1], 0] - middle) / (_CLEAR_OF_MIDLINE * radius)
        kind = 2 if low < -1 and high > 1 else int(np.median(lengths) >= _SHORT * radius)
        ends = np.unique(places(centreline[[0, -1]])).tolist()
        described.append((kind, ends, -centreline[:, 1].mean(), label))
    labels, names, taken = [], [], {name.removesuffix("_R") for name in atlas.names}
    for kind, ends, _, label in sorted(described):
        place = f"{_KINDS[kind]}_{''.join(words[end] for end in ends)}"
        stem = next(stem for n in count(1) if (stem := f"{place}{n:02}") not in taken)
        taken.add(stem)
        labels += [twins[label], label] if label in twins else [label]
        names += [f"{stem}_L", f"{stem}_R"] if label in twins else [stem]
    return replace(added.with_bundles(np.array(labels)), names=tuple(names))


def place_title(name: str) -> Title | None:
    """Return the title of a bundle that has such a name, or None for any other name."""
    if not (parts := _NAME.fullmatch(name)):
        return None
    kind, one, other, number, side = parts.groups()
    place = " to ".join(filter(None, (one, other)))
    words = f"{kind} {place} bundle {int(number)}".lower()
    family = f"The study's own {kind.lower()} bundles"
    return Title((_SIDES[side] + words).capitalize(), words.capitalize(), family)


def _boxes(brain: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the position in `_BOXES` of each point, among the lines of a `brain`."""
    low, high = np.quantile(brain, [0.01, 0.99], axis=(0, 1))
    from_front, from_top = ((high - points) / np.maximum(high - low, 1e-6))[:, 1:].T
    return 2 * np.clip(3 * from_front, 0, 2).astype(int) + (from_top > 0.5)
