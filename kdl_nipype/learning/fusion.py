"""A move that frees GKSC from its local minima: two atoms give way to their weighted sum.

A bundle split between two atoms is a fixed point of the alternation even where one atom would
cost less, so without this move the number of bundles left would follow the number given.
"""

import numpy as np

from kdl_nipype.learning.coders import column_norms


def cheaper_fusions(
    gram: np.ndarray, correlations: np.ndarray, codes: np.ndarray, lambda1: float, lambda2: float
) -> list[tuple[int, int]]:
    """Disjoint pairs of atoms that each lower the objective when fused, the others held fixed."""
    if not lambda2:
        return []
    norms, masses = column_norms(codes), codes.sum(axis=0)
    similarity = gram - 2 * np.diag(gram.diagonal())
    pairs = {tuple(sorted((a, int(b)))) for a, b in enumerate(similarity.argmax(axis=1)) if a != b}
    residual = correlations - codes @ gram
    savings = []
    for a, b in sorted(pairs):
        pair = [a, b]
        inner, weights = gram[np.ix_(pair, pair)], codes[:, pair]
        freed = residual[:, pair] + weights @ inner  # what the other atoms leave unexplained
        cost = (
            np.sum(weights * (weights @ inner / 2 - freed + lambda1)) + lambda2 * norms[pair].sum()
        )
        mix = masses[pair] / np.sqrt(masses[pair] @ inner @ masses[pair])
        pull = np.linalg.norm(np.maximum(freed @ mix - lambda1, 0))
        savings.append((cost + max(pull - lambda2, 0) ** 2 / 2, a, b))
    chosen: list[tuple[int, int]] = []
    for saving, a, b in sorted(savings, reverse=True):
        if saving > 0 and not any(a in pair or b in pair for pair in chosen):
            chosen.append((a, b))
    return chosen
