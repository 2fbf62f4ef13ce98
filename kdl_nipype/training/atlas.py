"""Learning a dictionary from bundles that are labelled already."""

from dataclasses import replace

import numpy as np
import scipy

from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.dictionary.model_bundles import subdivision
from kdl_nipype.geometry.sampling import Sample, shape_order
from kdl_nipype.options import Learning
from kdl_nipype.runtime.memory import require_memory
from kdl_nipype.solvers.codebook import Codebook, mean_atoms
from kdl_nipype.training.assembly import assemble
from kdl_nipype.training.calibration import length_unit, outlier_threshold, spacings
from kdl_nipype.training.model_bundles import learn_model_bundles

# The most streamlines of one bundle that are learnt from. Chosen.
MOST_PER_BUNDLE = 3000
# The most landmarks of all bundles together, by default. Chosen.
_MAX_LANDMARKS = 12_000
# The most model streamlines of all bundles together. Chosen.
_MAX_MODEL_LINES = 48_000
# The most model streamlines of one bundle. Chosen.
_MAX_MODEL_LINES_PER_BUNDLE = 1000
# The mean number of landmarks in an atom. Chosen.
_LANDMARKS_PER_ATOM = 3
# How many landmarks are used to measure the spacing, the distance to the nearest other one. Chosen.
_SPACING_SAMPLE = 2500
# The distance at which the kernel falls to 1/e, in median spacings. Chosen.
_KERNEL_WIDTH = 2.5
# The most atoms in a streamline's code, by default. Chosen.
_SPARSITY = 5
# The factor by which an atlas's outlier threshold is wider than its own spacing asks for. Chosen to
# suit other people's streamlines.
_THRESHOLD_MARGIN = 1.55


def learn_atlas(bundles: dict[str, Sample], distance: Distance, settings: Learning) -> Dictionary:
    """Return a dictionary that covers each named bundle with atoms of one common width.

    So a fanning bundle gets many atoms, and a compact one few. The lines of `bundles` are in random
    order, and have `subdivision` times as many steps as the landmarks will have.
    """
    sizes, step = list(map(len, bundles.values())), subdivision(distance.n_points)
    quota = _quota(sizes, settings.n_landmarks or _MAX_LANDMARKS)
    parts = [Sample(s.lines[:quota, ::step].copy(), s.rows[:quota]) for s in bundles.values()]
    n = sum(map(len, parts))
    require_memory(2.0 * n * n, f"an atlas of {n:,} landmarks", "lower --n-landmarks")
    landmarks = Sample.join(parts)

    # All the bundles' dendrograms are cut at one height, and each cluster becomes an atom.
    trees = [_tree(part, distance) for part in parts]
    heights = np.concatenate([tree[:, 2] for tree in trees])
    width = np.quantile(heights, 1 - 1 / _LANDMARKS_PER_ATOM) if len(heights) else 0
    clusters = [
        scipy.cluster.hierarchy.fcluster(tree, width, "distance") if len(tree) else np.ones(1, int)
        for tree in trees
    ]
    counts = [labels.max() for labels in clusters]
    firsts = np.cumsum([0, *counts[:-1]])
    atoms = mean_atoms(
        np.concatenate([first + labels - 1 for first, labels in zip(firsts, clusters, strict=True)])
    )

    shuffled = landmarks[shape_order(landmarks.lines, settings.seed)]
    distances = distance.between(shuffled[:_SPACING_SAMPLE], shuffled)
    spacing, unit = spacings(distances), length_unit(shuffled.lines, distances, distance)
    kernel_width = _KERNEL_WIDTH * float(np.median(spacing)) if len(spacing) else unit
    gamma = settings.gamma or kernel_width**-2
    search = distance.searcher(landmarks)(landmarks)
    codebook = Codebook.build(atoms, search, gamma, settings.sparsity or _SPARSITY)
    codebook = replace(codebook, bundles=np.repeat(np.arange(len(parts), dtype=np.int32), counts))
    record = {"method": "atlas", "n_bundles": len(parts), "n_landmarks": n, "seed": settings.seed}
    threshold = _THRESHOLD_MARGIN * outlier_threshold(spacing, unit)
    dictionary = assemble(landmarks, distance, codebook, list(bundles), threshold, record)
    quota = min(_quota(sizes, _MAX_MODEL_LINES), _MAX_MODEL_LINES_PER_BUNDLE)
    return replace(
        dictionary, model_bundles=learn_model_bundles([s.lines[:quota] for s in bundles.values()])
    )


def _quota(sizes: list[int], budget: int) -> int:
    """Return the most lines per bundle that fit the total `budget`. Small bundles stay whole."""
    totals = np.minimum.outer(np.arange(1, MOST_PER_BUNDLE + 1), sizes).sum(axis=1)
    return max(1, int(np.count_nonzero(totals <= budget)))


def _tree(bundle: Sample, distance: Distance) -> np.ndarray:
    """Return the bundle's dendrogram by average linkage, as SciPy's linkage matrix."""
    if len(bundle) == 1:
        return np.empty((0, 4))
    square = distance.to_landmarks(bundle, len(bundle))
    return scipy.cluster.hierarchy.linkage(
        scipy.spatial.distance.squareform(square, checks=False), "average"
    )
