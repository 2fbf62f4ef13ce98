"""Each bundle's centreline: the mean of its landmarks, oriented to start at node 0."""

from dataclasses import replace

import numpy as np

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.geometry.centrelines import direction_in_words, runs_against
from kdl_nipype.registration.mirrors import as_left_and_right, mirror_pairs

_MIRROR = np.array([-1, 1, 1])  # swaps left and right
# How often a bundle's lines are oriented along their mean, and averaged again. Chosen.
_ORIENTING_ROUNDS = 3


def with_centrelines(
    dictionary: Dictionary, pairs: list[tuple[int, int, bool]] | None = None
) -> Dictionary:
    """Return a copy of `dictionary` with its centrelines, their directions and the mirror pairs.

    A centreline starts at its right, anterior or superior end, on the axis along which its two ends
    differ most. A mirror pair is oriented as if both were one bundle in the right hemisphere, and
    the left one then mirrors it, so that their nodes correspond. The `pairs` are found unless
    they are given.
    """
    means = _means(dictionary)
    pairs = mirror_pairs(means) if pairs is None else pairs
    centrelines, directions = _oriented(means, pairs)
    return replace(
        dictionary, centrelines=centrelines, directions=directions, mirrors=as_left_and_right(pairs)
    )


def with_centrelines_of(dictionary: Dictionary, labels: np.ndarray) -> Dictionary:
    """Return a copy in which only these bundles have new centrelines. The mirror pairs stay."""
    assert dictionary.centrelines is not None
    means = _means(dictionary)
    travels = means[:, -1] - means[:, 0]
    pairs = [
        (right, left, bool(travels[right] @ (travels[left] * _MIRROR) < 0))
        for left, right in dictionary.left_and_right().tolist()
    ]
    centrelines, directions = _oriented(means, pairs)
    is_new = np.isin(np.arange(len(means)), labels)
    return replace(
        dictionary,
        centrelines=np.where(is_new[:, None, None], centrelines, dictionary.centrelines),
        directions=tuple(np.where(is_new, directions, dictionary.directions).tolist()),
    )


def _oriented(
    means: np.ndarray, pairs: list[tuple[int, int, bool]]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return the means, each turned to start at its node 0, and their directions in words."""
    travels = (means[:, -1] - means[:, 0]).astype(float)
    opposed = np.zeros(len(means), bool)
    for right, left, opposite in pairs:
        travels[[right, left]] = travels[right] + travels[left] * _MIRROR * (-1 if opposite else 1)
        opposed[left] = opposite
    axes = np.abs(travels).argmax(axis=1)
    turned = (travels[np.arange(len(axes)), axes] > 0) ^ opposed
    centrelines = np.where(turned[:, None, None], means[:, ::-1], means)
    return centrelines, tuple(map(direction_in_words, centrelines, axes.tolist()))


def _means(dictionary: Dictionary) -> np.ndarray:
    lines = dictionary.landmarks.lines
    parts = zip(dictionary.bundle_landmarks(), dictionary.prototypes, strict=True)
    return np.array([_mean(lines[rows], shares, lines[one]) for (rows, shares), one in parts])


def _mean(lines: np.ndarray, shares: np.ndarray, centreline: np.ndarray) -> np.ndarray:
    """Return the weighted mean of the lines, each oriented like the first guess `centreline`."""
    for _ in range(_ORIENTING_ROUNDS):
        turned = runs_against(lines, centreline)[:, None, None]
        centreline = np.average(np.where(turned, lines[:, ::-1], lines), axis=0, weights=shares)
    return centreline.astype(np.float32)
