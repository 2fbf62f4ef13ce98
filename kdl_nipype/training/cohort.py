"""Learning one dictionary from several subjects, which are read one at a time."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.dictionary.model_bundles import subdivision
from kdl_nipype.errors import InputError, warn
from kdl_nipype.geometry.resampling import Packed, resample
from kdl_nipype.geometry.sampling import Pool, Sample
from kdl_nipype.labelling.alignment import align
from kdl_nipype.labelling.labels import rows_in_batch, warn_of_unusable
from kdl_nipype.options import Pooling
from kdl_nipype.registration.affine import transform_lines
from kdl_nipype.training.atlas import MOST_PER_BUNDLE, learn_atlas
from kdl_nipype.training.calibration import threshold_between_subjects
from kdl_nipype.training.methods.base import Method
from kdl_nipype.training.symmetry import learn_symmetric_atlas
from kdl_nipype.training.whole_brain import whole_brains

# The most streamlines that are pooled over all subjects, for each labelled bundle or in all.
# Chosen.
_MOST_POOLED = 50_000
# How many streamlines of each subject are used to align it to the first. Chosen.
_ALIGNMENT_SAMPLE = 20_000


@dataclass(frozen=True)
class Subject:
    """One subject's streamlines, with the rows of each labelled bundle in `groups`."""

    name: str
    batches: Iterable[Packed]
    groups: Mapping[str, np.ndarray]
    transform: Callable[[np.ndarray], np.ndarray] | None = None  # maps points to the common space
    origin: Callable[[str], str] | None = None  # says where a group came from, for messages


def learn_from_subjects(
    subjects: Iterable[Subject], pooling: Pooling, method: Method
) -> Dictionary:
    """Sample each subject, bring the samples into the first one's space, and learn from them."""
    settings, distance = method.settings, method.distance
    step, n_points = _resolution(method, pooling.use_labels)
    pools: dict[str, Pool] = {}
    reference: tuple[str, np.ndarray] | None = None
    bundle_names: list[set[str]] = []
    for subject in subjects:
        samples = _sample(subject, pooling, n_points, settings.seed)
        all_bundles = Pool(n_points, settings.seed)
        all_bundles.add(Sample.join(list(samples.values())))
        lines, matrix = all_bundles.draw(_ALIGNMENT_SAMPLE).lines[:, ::step], None
        if reference:
            matrix = align(
                lines,
                reference[1],
                pooling.register,
                subject=subject.name,
                target=reference[0],
            ).matrix
        reference = reference or (subject.name, lines)
        for name, sample in samples.items():
            moved = sample.lines if matrix is None else transform_lines(sample.lines, matrix)
            pool = pools.setdefault(name, Pool(n_points, settings.seed, _MOST_POOLED))
            # From here on, a sample's `rows` hold the number of the subject that each line is from.
            pool.add(Sample(moved, np.full(len(sample), len(bundle_names))))
        bundle_names.append(set(samples))
    if not bundle_names:
        raise InputError("there is no subject to learn from: give at least one")
    if pooling.use_labels:
        bundles = {name: pool.draw(MOST_PER_BUNDLE) for name, pool in pools.items()}
        learn = learn_symmetric_atlas if pooling.symmetric else learn_atlas
        dictionary = learn(bundles, distance, settings)
    else:
        dictionary = method.learn(pools[""].draw(_MOST_POOLED), cohort=True)
    threshold = dictionary.outlier_threshold
    # Files with different bundles are parts of one atlas, and say nothing of how subjects differ.
    if len(bundle_names) > 1 and all(names == bundle_names[0] for names in bundle_names):
        threshold = max(threshold, threshold_between_subjects(dictionary.landmarks, distance))
    cohort = {
        "n_subjects": len(bundle_names),
        "n_samples": pooling.n_samples,
        "register": pooling.register,
        "symmetric": pooling.symmetric,
    }
    return replace(
        dictionary, outlier_threshold=threshold, parameters=dictionary.parameters | cohort
    )


def learn_own_bundles(subject: Subject, method: Method) -> Dictionary:
    """Return the dictionary of one subject's own groups, of all that have a usable streamline."""
    n_points = _resolution(method, use_labels=True)[1]
    samples = _drawn(subject, Pooling(use_labels=True), n_points, method.settings.seed)[0]
    bundles = {
        name: sample[:MOST_PER_BUNDLE] for name, sample in _without_empty(subject, samples).items()
    }
    return learn_atlas(bundles, method.distance, method.settings)


def _resolution(method: Method, use_labels: bool) -> tuple[int, int]:
    """Return the sampled lines' steps per step of a landmark, and their number of points.

    It first refuses options that do not go together, before any subject is read.
    """
    if use_labels and (method.settings.n_bundles or method.needs_count):
        raise InputError(
            "--use-labels takes the bundles from the input: leave out --n-bundles and --method"
        )
    method.check_count()
    step = subdivision(method.distance.n_points) if use_labels else 1
    return step, step * (method.distance.n_points - 1) + 1


def _sample(subject: Subject, pooling: Pooling, n_points: int, seed: int) -> dict[str, Sample]:
    """Return a sample of each labelled bundle, or one of all streamlines under the name "".

    It warns of whatever is left out: unusable and unlabelled streamlines, and whole brains.
    """
    if pooling.use_labels and not subject.groups:
        raise InputError(
            f"{subject.name}: has no labels; give a TRX with groups, a .tt.gz with clusters "
            "or a folder with a file per bundle, or leave out --use-labels"
        )
    samples, n, n_unusable, n_unlabelled = _drawn(subject, pooling, n_points, seed)
    samples = _without_empty(subject, samples)
    warn_of_unusable(n_unusable, n, f"they are left out of {subject.name}")
    if n_unlabelled:
        warn(
            f"{subject.name}: {n_unlabelled} streamlines are in no bundle, and are not learnt from"
        )
    lines = {name: sample.lines for name, sample in samples.items()}
    for name in whole_brains(lines) if pooling.use_labels else ():
        origin = subject.origin(name) if subject.origin else f"{subject.name}, group {name!r}"
        warn(f"{origin}: holds a whole brain, or all the other bundles, and is no bundle; left out")
        del samples[name]
    return samples


def _without_empty(subject: Subject, samples: dict[str, Sample]) -> dict[str, Sample]:
    if not any(samples.values()):
        raise InputError(f"{subject.name}: has no streamline to learn from; check the tracking")
    if empty := [name for name, sample in samples.items() if not sample]:
        warn(f"{subject.name}: no usable streamline in {', '.join(empty)}; left out")
    return {name: sample for name, sample in samples.items() if sample}


def _drawn(
    subject: Subject, pooling: Pooling, n_points: int, seed: int
) -> tuple[dict[str, Sample], int, int, int]:
    """Return the samples, and the numbers of all, of unusable and of unlabelled streamlines."""
    groups = {
        name: np.unique(rows).astype(np.int64)
        for name, rows in subject.groups.items()
        if pooling.use_labels
    }
    size = 2 * MOST_PER_BUNDLE if groups else max(pooling.n_samples, _MOST_POOLED)
    pools = {name: Pool(n_points, seed, size) for name in groups or [""]}
    n = n_unusable = n_unlabelled = 0
    for batch in subject.batches:
        if subject.transform:
            batch = replace(batch, points=subject.transform(batch.points))
        lines, lengths = resample(batch, n_points)
        offered, unlabelled = Sample(lines, n + np.arange(len(batch))), np.ones(len(batch), bool)
        for name, pool in pools.items():
            rows = rows_in_batch(groups[name], n, len(batch)) if groups else slice(None)
            pool.add(offered[rows], lengths[rows] > 0)
            unlabelled[rows] = False
        n += len(batch)
        n_unusable += int(np.sum(~(lengths > 0)))
        n_unlabelled += int(unlabelled.sum())
    samples = {
        name: pool.draw(size if groups else pooling.n_samples) for name, pool in pools.items()
    }
    return samples, n, n_unusable, n_unlabelled
