"""From a sample of streamlines to a dictionary, by any of the unsupervised methods.

The steps are `plan_sample`, `Measure.to_landmarks`, `Kernel.from_distances` and `fit_kernel`.
`learn` runs them in one go, and the staged Nipype interfaces one at a time.
"""

import warnings
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy import sparse

from kdl_nipype.bundles.calibration import gaps, length_unit, outlier_threshold
from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.bundles.manifold import GraphPrior, graph_weight
from kdl_nipype.bundles.measures import Measure
from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.geometry.distances import medoid
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.learning import merging
from kdl_nipype.learning.alternation import alternate
from kdl_nipype.learning.codebook import Codebook, correlate, dense_search, strongest
from kdl_nipype.learning.coders import Admm, Coder, NearestAtom, Pursuit, column_norms, every_entry
from kdl_nipype.learning.kernels import Kernel
from kdl_nipype.learning.starts import random_start, spectral_start
from kdl_nipype.memory import require_memory
from kdl_nipype.options import Learning
from kdl_nipype.threads import map_slices

EXACT_SIZE = 5000
_SAMPLE_SIZE = 10_000
_LANDMARKS, _COHORT_LANDMARKS, _AUTO_LANDMARKS = 448, 1600, 2500
_AUTO_ATOMS = 400
_SPARSITY = 3
_L1_SPARSITY = 16  # room enough that the L1 penalty, not this, sets the support


def plan_sample(n: int, settings: Learning, *, use_all: bool = False) -> tuple[int, int]:
    """How many of `n` streamlines to learn from, and how many of those are landmarks."""
    n_bundles = settings.n_bundles or 0
    if settings.method == "auto":
        usual = max(_AUTO_LANDMARKS, 4 * n_bundles)
    elif n <= EXACT_SIZE:
        usual = n
    else:
        usual = max(_COHORT_LANDMARKS if use_all else _LANDMARKS, 4 * n_bundles)
    n_landmarks = min(n, settings.n_landmarks or usual)
    n_samples = n if use_all else min(n, max(_SAMPLE_SIZE, 2 * n_landmarks))
    require_memory(
        (9.0 * n_samples + 8.0 * n_landmarks) * n_landmarks,
        f"a kernel of {n_samples:,} streamlines by {n_landmarks:,} landmarks",
        "lower --n-landmarks, or leave it out",
    )
    return n_samples, n_landmarks


def check_count(settings: Learning, n: int | None = None, n_landmarks: int | None = None) -> None:
    """Refuse a number of bundles that is missing, or that `n` distinct streamlines cannot give."""
    wanted = settings.n_bundles
    if wanted is None and settings.method != "auto":
        raise InputError(f"method {settings.method} needs --n-bundles: give it, or use auto")
    if n == 0:
        raise InputError(
            "there is no streamline with two or more distinct, finite points; check the tracking"
        )
    if wanted and n and wanted > n:
        raise InputError(
            f"{wanted} bundles is more than the {n} usable, distinct streamlines; lower --n-bundles"
        )
    if wanted and n_landmarks and wanted > n_landmarks:
        raise InputError(
            f"{wanted} bundles need more than {n_landmarks} landmarks; raise --n-landmarks"
        )


def learn(
    drawn: Sample, measure: Measure, settings: Learning, prior: GraphPrior, *, use_all: bool = False
) -> BundleDictionary:
    """Learn from the leading part of `drawn`, or from all of it."""
    n_samples, n_landmarks = plan_sample(len(drawn), settings, use_all=use_all)
    check_count(settings, len(drawn), n_landmarks)
    sample = drawn[:n_samples]
    if settings.method == "auto":
        return _fit_auto(sample, n_landmarks, measure, settings)
    distances = measure.to_landmarks(sample, n_landmarks)
    kernel = Kernel.from_distances(distances, settings.gamma)
    return fit_kernel(sample, distances, kernel, measure, settings, prior)


def fit_kernel(
    sample: Sample,
    distances: np.ndarray,
    kernel: Kernel,
    measure: Measure,
    settings: Learning,
    prior: GraphPrior,
) -> BundleDictionary:
    """Run one of the paper's methods."""
    check_count(settings, len(sample), kernel.n_landmarks)
    coder, resolved = make_coder(sample, kernel, settings, prior)
    start = spectral_start if settings.init == "spectral" else random_start
    groups = start(kernel, settings.n_bundles or 1, settings.seed)
    fit = alternate(kernel, groups, coder, settings.max_iter, settings.tol)

    # Weights under a hundredth of an atom's largest change nothing but the time to code.
    atoms = sparse.csr_array(fit.atoms * (fit.atoms >= 0.01 * fit.atoms.max(axis=0)))
    sparsity = coder.sparsity if isinstance(coder, Pursuit) else 1 if coder.hard else _L1_SPARSITY
    codebook = Codebook.build(
        atoms, dense_search(distances), kernel.gamma, sparsity, hard=coder.hard
    )
    codebook = replace(
        codebook, lambda1=coder.lambda1, ridge=coder.lambda2 / column_norms(fit.codes)
    )
    resolved |= {"spectrum_shift": kernel.shift}
    dictionary = _finish(
        sample, distances[: kernel.n_landmarks], codebook, measure, settings, resolved
    )
    return replace(dictionary, objective=tuple(fit.objective))


def make_coder(
    sample: Sample, kernel: Kernel, settings: Learning, prior: GraphPrior
) -> tuple[Coder, dict[str, Any]]:
    """The coder of one of the paper's methods, and the raw penalties that it was given."""
    if settings.method == "kkm":
        return NearestAtom(), {}
    if settings.method == "ksc":
        return Pursuit(settings.sparsity or _SPARSITY), {}
    steps: dict[str, Any] = {"mu": settings.mu, "max_iter": settings.admm_max_iter}
    if settings.method == "manifold":
        graph = prior.among(sample, settings)
        lambda_l = graph_weight(graph, settings)
        return Admm(settings.lambda1, 0.0, lambda_l, graph, **steps), {"lambda_l": lambda_l}
    lambda2 = settings.lambda2
    if lambda2 is None:
        # A bundle's norm grows as the root of its size, and Σ k² counts a streamline's bundle.
        expected_size = float(np.square(column_norms(kernel.values)).mean())
        lambda2 = settings.group_penalty * expected_size**0.5
    return Admm(settings.lambda1, lambda2, **steps), {"lambda2": lambda2}


def _fit_auto(
    sample: Sample, n_landmarks: int, measure: Measure, settings: Learning
) -> BundleDictionary:
    landmarks = sample[:n_landmarks]
    square = measure.to_landmarks(landmarks, n_landmarks)
    n_atoms = max(min(_AUTO_ATOMS, n_landmarks // 4), 16, 2 * (settings.n_bundles or 1))
    groups = merging.tight_groups(square, min(n_atoms, n_landmarks))
    atoms = merging.mean_atoms(groups)
    between = merging.mean_distances(square, atoms)
    unit = length_unit(sample.lines, square, measure)
    gamma = settings.gamma or (min(merging.atom_spacing(between), unit) or unit) ** -2
    search = measure.searcher(landmarks)(sample)
    codebook = Codebook.build(atoms, search, gamma, settings.sparsity or _SPARSITY)
    mass, contact = merging.contacts(codebook, search, len(sample), groups)
    bundles = merging.merge(between / unit, contact, mass, settings.n_bundles)
    return _finish(sample, square, replace(codebook, bundles=bundles), measure, settings, {})


def _bundle_sizes(codebook: Codebook, distances: np.ndarray) -> np.ndarray:
    def label(rows: slice) -> np.ndarray:
        found = correlate(every_entry(distances[rows]), codebook.gamma, codebook.atoms)
        return strongest(codebook.memberships(found))

    labels = np.concatenate(map_slices(label, len(distances), 256))
    return np.bincount(labels, minlength=codebook.n_bundles)


def _finish(
    sample: Sample,
    square: np.ndarray,
    codebook: Codebook,
    measure: Measure,
    settings: Learning,
    resolved: dict[str, Any],
) -> BundleDictionary:
    """Drop unused landmarks and bundles, and put first the bundles with most landmarks."""
    while True:
        used = np.flatnonzero(np.diff(codebook.atoms.indptr))
        kept = square if len(used) == len(square) else square[:, used]
        trimmed = replace(codebook, atoms=codebook.atoms[used])
        sizes = _bundle_sizes(trimmed, kept)
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        if sizes.all():
            break
        codebook = codebook.with_bundles(order)
    if settings.method != "gksc" and len(order) < (settings.n_bundles or 0):
        message = f"only {len(order)} of the {settings.n_bundles} bundles have any streamline"
        warnings.warn(message, KdlWarning, stacklevel=5)
    names = [f"bundle_{label:0{len(str(len(order) - 1))}}" for label in range(len(order))]
    threshold = outlier_threshold(gaps(kept[:1000]), length_unit(sample.lines, square, measure))
    resolved = {
        **asdict(settings),
        "n_landmarks": len(square),
        "n_training": len(sample),
        **resolved,
    }
    return assemble(sample[used], measure, trimmed.with_bundles(order), names, threshold, resolved)


def assemble(
    landmarks: Sample,
    measure: Measure,
    codebook: Codebook,
    names: list[str],
    threshold: float,
    parameters: dict[str, Any],
) -> BundleDictionary:
    """Choose each bundle's prototype, and record the parameters as resolved."""
    weights = codebook.landmark_weights()
    members = np.split(weights.indices, weights.indptr[1:-1])
    prototypes = np.array([rows[medoid(landmarks.lines[rows])] for rows in members])
    resolved = {
        "distance": measure.name or ("precomputed" if measure.precomputed else "custom"),
        "n_points": measure.n_points,
        "gamma": codebook.gamma,
        "sparsity": codebook.sparsity,
        "n_atoms": len(codebook.gram),
    }
    return BundleDictionary(
        landmarks, measure, codebook, prototypes, tuple(names), threshold, parameters | resolved
    )
