"""Setting the paper's methods to the scale of tracts, for the pooled raw brains of a cohort.

Their usual kernel is as wide as a lobe, which suits a few curated bundles. Among hundreds that
touch, it must be as wide as one of them.
"""

import math
from dataclasses import replace

import numpy as np

from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.options import Learning
from kdl_nipype.training.methods.base import MIN_LANDMARKS_PER_BUNDLE, Method

# "The suite" below is `cohort`, and of that the tuning half.

# A bundle's radius is the distance within which the median streamline has one bundle's worth of the
# others, were there as many bundles as are asked for, up to this many. Chosen on the suite.
_CELLS = 400
# This many times the wanted bundles are learnt, and the best shared ones kept. Chosen on the suite.
_SPARES = 1.25
# If no number is wanted, `gksc` starts from this many times that largest number. Chosen.
_START = 1.5
# The fewest lines to learn from for each bundle, where the number is ours to choose. Chosen.
_LINES_PER_BUNDLE = 20
# The default number of landmarks, unless there are very many bundles. Chosen for speed.
_LANDMARKS = 2400
# How many lines are learnt from for each landmark. Chosen for speed.
_LINES_PER_LANDMARK = 5
# How many lines are measured against the landmarks to find the kernel's width. Chosen.
_WIDTH_SAMPLE = 300


def at_scale_of_tracts(method: Method, sample: Sample, n_sides: int) -> tuple[Method, Sample]:
    """Return the method with its settings for a raw cohort, and the lines to learn from.

    `n_sides` is 2 if the sample is folded, so that each of its bundles will become two.
    """
    assert method.tract_width
    settings, distance = method.settings, method.distance
    if distance.name and not settings.distance:
        distance = Distance("mdf", distance.n_points)
    cells = min(settings.n_bundles or len(sample) / _LINES_PER_BUNDLE, _CELLS) / n_sides
    if not settings.n_bundles:
        count = math.ceil(_START * cells)
    elif method.drops_bundles:  # so it treats the number as an upper bound already
        count = math.ceil(settings.n_bundles / n_sides)
    else:
        count = math.ceil(_SPARES * settings.n_bundles / n_sides)
    usual = max(_LANDMARKS, MIN_LANDMARKS_PER_BUNDLE * count)
    n_landmarks = min(len(sample), settings.n_landmarks or usual)
    count = int(min(count, n_landmarks, Learning.options()["n_bundles"].high))
    distances = distance.between(sample[-_WIDTH_SAMPLE:], sample[:n_landmarks])
    radius = float(np.median(np.quantile(distances, min(1 / cells, 0.5), axis=1)))
    width = radius * method.tract_width
    gamma = settings.gamma or (width**-2 if width else None)
    settings = replace(settings, n_bundles=count, n_landmarks=n_landmarks, gamma=gamma)
    method = replace(method, settings=settings, distance=distance, with_spares=True)
    return method, sample[: _LINES_PER_LANDMARK * n_landmarks]
