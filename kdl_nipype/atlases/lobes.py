"""Roughly which lobe a point of MNI space lies in, to name bundles by and not to measure with."""

import numpy as np

# Points within each lobe of the right hemisphere, in mm. A point goes to the lobe of the nearest.
# Chosen from the courses of the central sulcus, the lateral fissure, the parieto-occipital sulcus
# and the tentorium. The suite `extension` compares the outcome with a parcellation.
LOBES = {
    "Frontal": (
        *((10, 55, -12), (30, 55, 5), (15, 45, 35), (45, 35, 10), (28, 28, -14), (10, 20, -12)),
        *((8, 30, 20), (38, 22, 40), (50, 15, 12), (10, 5, 40), (15, 5, 62), (56, 2, 25)),
        *((42, -5, 45), (32, -15, 62), (10, -22, 62), (8, -16, 42)),
    ),
    "Parietal": (
        *((58, -16, 24), (48, -25, 45), (34, -35, 62), (10, -46, 62), (8, -40, 38)),
        *((54, -38, 32), (46, -58, 38), (25, -60, 55), (8, -62, 42), (8, -52, 20), (34, -70, 40)),
    ),
    "Temporal": (
        *((40, 14, -28), (54, 0, -12), (26, -4, -26), (40, -8, -36), (56, -20, 4), (58, -22, -18)),
        *((28, -26, -14), (42, -32, -20), (56, -42, 10), (56, -50, -8), (36, -50, -14)),
        (54, -58, 6),
    ),
    "Occipital": (
        *((10, -62, 0), (8, -78, 26), (24, -86, 28), (42, -76, 12), (40, -74, -8), (22, -74, -6)),
        *((10, -90, 2), (26, -94, -4)),
    ),
    "Insular": ((36, 14, 0), (38, 0, 0), (37, -14, 8)),
    "Deep": ((13, 12, 6), (23, 2, 0), (11, -18, 6), (18, -28, 6), (5, -4, -6), (15, -4, 18)),
    "Brainstem": ((6, -22, -12), (8, -26, -30), (5, -38, -48)),
    "Cerebellar": (
        *((6, -50, -18), (22, -46, -28), (38, -54, -36), (12, -72, -26), (34, -74, -30)),
        *((20, -56, -50), (24, -76, -44)),
    ),
}


def lobes_in_mni(points: np.ndarray) -> np.ndarray:
    """Return the position in `LOBES` of the lobe of each of the points (n, 3), on either side."""
    anchors = np.concatenate(list(LOBES.values()))
    lobes = np.repeat(np.arange(len(LOBES)), list(map(len, LOBES.values())))
    right = np.column_stack([np.abs(points[:, 0]), points[:, 1:]])
    return lobes[np.linalg.norm(right[:, None] - anchors, axis=2).argmin(axis=1)]
