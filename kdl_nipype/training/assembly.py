"""The last steps of every way to learn, which turn a codebook into a dictionary."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.distances.matrices import medoid
from kdl_nipype.errors import warn
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.options import Learning
from kdl_nipype.runtime.threads import map_slices
from kdl_nipype.solvers.codebook import Codebook, correlate, strongest
from kdl_nipype.solvers.coders import every_entry
from kdl_nipype.training.calibration import length_unit, outlier_threshold, spacings
from kdl_nipype.training.centrelines import with_centrelines

# How many landmarks are used to measure the spacing that sets the outlier threshold. Chosen.
_SPACING_SAMPLE = 1000


def _bundle_sizes(codebook: Codebook, distances: np.ndarray) -> np.ndarray:
    """Return how many samples each bundle gets, from their distances to the landmarks."""

    def label(rows: slice) -> np.ndarray:
        found = correlate(every_entry(distances[rows]), codebook.gamma, codebook.atoms)
        return strongest(codebook.memberships(found))

    labels = np.concatenate(map_slices(label, len(distances), 256))
    return np.bincount(labels, minlength=codebook.n_bundles)


def finish(
    sample: Sample,
    square: np.ndarray,
    codebook: Codebook,
    distance: Distance,
    settings: Learning,
    resolved: dict[str, Any],
    quiet: bool = False,
) -> Dictionary:
    """Return the dictionary of one of the paper's methods, with its outlier threshold.

    `square` holds the distances among the landmarks, which are the first lines of `sample`.
    Landmarks that no atom uses are dropped, and so are bundles that no landmark is labelled with.
    The remaining bundles are sorted by how many landmarks they get, the largest first.
    """
    # Dropping a bundle can leave more landmarks unused, which changes the labels, so this repeats.
    while True:
        used = np.flatnonzero(np.diff(codebook.atoms.indptr))
        kept = square if len(used) == len(square) else square[:, used]
        trimmed = replace(codebook, atoms=codebook.atoms[used])
        sizes = _bundle_sizes(trimmed, kept)
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        if sizes.all():
            break
        codebook = codebook.with_bundles(order)
    threshold = outlier_threshold(
        spacings(kept[:_SPACING_SAMPLE]), length_unit(sample.lines, square, distance)
    )
    resolved = {"n_landmarks": len(square), "n_training": len(sample)} | resolved
    codebook = trimmed.with_bundles(order)
    return numbered_dictionary(
        sample[used], codebook, distance, settings, threshold, resolved, quiet
    )


def numbered_dictionary(
    landmarks: Sample,
    codebook: Codebook,
    distance: Distance,
    settings: Learning,
    threshold: float,
    resolved: dict[str, Any],
    quiet: bool = False,
) -> Dictionary:
    """Return a dictionary whose bundles are named by their numbers, such as "bundle_07".

    `resolved` holds the parameters that were taken from the data. Unless `quiet`, it warns if there
    are fewer bundles than the user asked for.
    """
    count = codebook.n_bundles
    if not quiet and count < (settings.n_bundles or 0):
        warn(f"only {count} of the {settings.n_bundles} bundles have any streamline")
    parameters = asdict(settings) | resolved
    return assemble(landmarks, distance, codebook, numbered(count), threshold, parameters)


def numbered(count: int) -> list[str]:
    """Return the names of this many bundles that have no others."""
    return [f"bundle_{label:0{len(str(count - 1))}}" for label in range(count)]


def assemble(
    landmarks: Sample,
    distance: Distance,
    codebook: Codebook,
    names: list[str],
    threshold: float,
    parameters: dict[str, Any],
    pairs: list[tuple[int, int, bool]] | None = None,
) -> Dictionary:
    """Return the dictionary, with each bundle's prototype and centreline, and its parameters.

    `pairs` are its `mirror_pairs`, if they are known.
    """
    weights = codebook.landmark_weights()
    members = np.split(weights.indices, weights.indptr[1:-1])
    prototypes = np.array([rows[medoid(landmarks.lines[rows])] for rows in members])
    resolved = {
        "distance": distance.name or ("precomputed" if distance.precomputed else "custom"),
        "n_points": distance.n_points,
        "gamma": codebook.gamma,
        "sparsity": codebook.sparsity,
        "n_atoms": len(codebook.gram),
    }
    dictionary = Dictionary(
        landmarks, distance, codebook, prototypes, tuple(names), threshold, parameters | resolved
    )
    return with_centrelines(dictionary, pairs)
