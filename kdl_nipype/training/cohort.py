"""Learning one dictionary from several subjects, which are read one at a time."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.dictionary.model_bundles import subdivision
from kdl_nipype.errors import InputError
from kdl_nipype.geometry.sampling import Pool, Sample
from kdl_nipype.labelling.alignment import align
from kdl_nipype.options import Pooling
from kdl_nipype.registration.affine import transform_lines
from kdl_nipype.training.atlas import MOST_PER_BUNDLE, learn_atlas
from kdl_nipype.training.calibration import threshold_between_subjects
from kdl_nipype.training.methods.base import Method
from kdl_nipype.training.shared.bundles import learn_shared
from kdl_nipype.training.shared.panel import PANEL_SAMPLE, Panel
from kdl_nipype.training.shared.raw import are_raw
from kdl_nipype.training.subjects import MOST_POOLED, Subject, own_bundles, samples_of
from kdl_nipype.training.symmetry import learn_symmetric_atlas

# How many streamlines of each subject are used to align it to the first. Chosen.
_ALIGNMENT_SAMPLE = 20_000


def learn_from_subjects(
    subjects: Iterable[Subject], pooling: Pooling, method: Method
) -> Dictionary:
    """Sample each subject, bring the samples into the first one's space, and learn from them."""
    step, n_points = _resolution(method, pooling.use_labels)
    common_space = _CommonSpace(pooling.register, step, method.settings.seed)
    if pooling.use_labels:
        dictionary, count = _learn_labelled(subjects, pooling, method, n_points, common_space)
    else:
        panel = Panel(n_points, pooling.n_samples, method.settings.seed)
        for subject in subjects:
            [drawn] = samples_of(subject, pooling, n_points, panel.seed, PANEL_SAMPLE).values()
            matrix = common_space.matrix(subject.name, [drawn[: pooling.n_samples]])
            panel.add(_moved(drawn, matrix))
        _check_some(count := panel.n_subjects)
        raw = are_raw(panel.samples)
        dictionary = learn_shared(panel, method, raw=raw, symmetric=pooling.symmetric)
    cohort = {
        "n_subjects": count,
        "n_samples": pooling.n_samples,
        "register": pooling.register,
        "symmetric": pooling.symmetric,
    }
    return replace(dictionary, parameters=dictionary.parameters | cohort)


def learn_own_bundles(subject: Subject, method: Method) -> Dictionary:
    """Return the dictionary of one subject's own groups, of all that have a usable streamline."""
    samples = own_bundles(subject, _resolution(method, use_labels=True)[1], method.settings.seed)
    bundles = {name: sample[:MOST_PER_BUNDLE] for name, sample in samples.items()}
    return learn_atlas(bundles, method.distance, method.settings)


class _CommonSpace:
    """The space of the first subject. Every `step`th point of a line is used to align it."""

    def __init__(self, register: bool, step: int, seed: int) -> None:
        self._register, self._step, self._seed = register, step, seed
        self._first: tuple[str, np.ndarray] | None = None

    def matrix(self, name: str, samples: list[Sample]) -> np.ndarray | None:
        """Return the affine that brings a subject there, or None if it stays where it is."""
        joined = Sample.join(samples)
        pool = Pool(joined.lines.shape[1], self._seed)
        pool.add(joined)
        lines = pool.draw(_ALIGNMENT_SAMPLE).lines[:, :: self._step]
        if not self._first:
            self._first = name, lines
            return None
        target, fixed = self._first
        return align(lines, fixed, self._register, subject=name, target=target).matrix


def _learn_labelled(
    subjects: Iterable[Subject],
    pooling: Pooling,
    method: Method,
    n_points: int,
    common_space: _CommonSpace,
) -> tuple[Dictionary, int]:
    """Return the dictionary of the subjects' own named bundles, and the number of subjects."""
    settings, distance = method.settings, method.distance
    pools: dict[str, Pool] = {}
    bundle_names: list[set[str]] = []
    for subject in subjects:
        samples = samples_of(subject, pooling, n_points, settings.seed)
        matrix = common_space.matrix(subject.name, list(samples.values()))
        for name, sample in samples.items():
            pool = pools.setdefault(name, Pool(n_points, settings.seed, MOST_POOLED))
            # From here on, a sample's `rows` hold the number of the subject that each line is from.
            pool.add(Sample(_moved(sample, matrix), np.full(len(sample), len(bundle_names))))
        bundle_names.append(set(samples))
    _check_some(len(bundle_names))
    learn = learn_symmetric_atlas if pooling.symmetric else learn_atlas
    bundles = {name: pool.draw(MOST_PER_BUNDLE) for name, pool in pools.items()}
    dictionary = learn(bundles, distance, settings)
    threshold = dictionary.outlier_threshold
    # Files with different bundles are parts of one atlas, and say nothing of how subjects differ.
    if len(bundle_names) > 1 and all(names == bundle_names[0] for names in bundle_names):
        threshold = max(threshold, threshold_between_subjects(dictionary.landmarks, distance))
    return replace(dictionary, outlier_threshold=threshold), len(bundle_names)


def _moved(sample: Sample, matrix: np.ndarray | None) -> np.ndarray:
    return sample.lines if matrix is None else transform_lines(sample.lines, matrix)


def _check_some(n_subjects: int) -> None:
    if not n_subjects:
        raise InputError("there is no subject to learn from: give at least one")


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
