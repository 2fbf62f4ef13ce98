"""Our addition to GKSC, which frees it from local minima: two atoms are fused into one.

A bundle that is split between two atoms is a fixed point of the alternation, even where one atom
would cost less. Without fusion, the number of bundles left would follow the number given.
"""

import numpy as np

from kdl_nipype.solvers.coders import column_norms


def cheaper_fusions(
    gram: np.ndarray, correlations: np.ndarray, codes: np.ndarray, lambda1: float, lambda2: float
) -> list[tuple[int, int]]:
    """Return disjoint pairs of atoms whose fusion lowers the objective, the best pair first.

    Each pair is judged with the other atoms and their codes held fixed. An atom is tried only with
    the one most similar to it. There are no pairs without a group penalty.
    """
    if not lambda2:
        return []
    norms, totals = column_norms(codes), codes.sum(axis=0)
    similarity = gram - 2 * np.diag(gram.diagonal())
    pairs = {tuple(sorted((a, int(b)))) for a, b in enumerate(similarity.argmax(axis=1)) if a != b}
    residual = correlations - codes @ gram
    savings = []
    for a, b in sorted(pairs):
        pair = [a, b]
        inner, weights = gram[np.ix_(pair, pair)], codes[:, pair]
        # The pair's correlations with what the other atoms leave unexplained.
        unexplained = residual[:, pair] + weights @ inner
        cost = (
            np.sum(weights * (weights @ inner / 2 - unexplained + lambda1))
            + lambda2 * norms[pair].sum()
        )
        # At its best codes, the fused atom adds -max(fused_norm - λ2, 0)² / 2 in place of `cost`.
        mix = totals[pair] / np.sqrt(totals[pair] @ inner @ totals[pair])
        fused_norm = np.linalg.norm(np.maximum(unexplained @ mix - lambda1, 0))
        savings.append((cost + max(fused_norm - lambda2, 0) ** 2 / 2, a, b))
    chosen: list[tuple[int, int]] = []
    for saving, a, b in sorted(savings, reverse=True):
        if saving > 0 and not any(a in pair or b in pair for pair in chosen):
            chosen.append((a, b))
    return chosen
