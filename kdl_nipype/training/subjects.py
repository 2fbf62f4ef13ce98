"""One subject of a cohort, and the samples that are drawn from it as it is read."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from kdl_nipype.errors import InputError, warn
from kdl_nipype.geometry.resampling import Packed, resample
from kdl_nipype.geometry.sampling import Pool, Sample
from kdl_nipype.labelling.labels import rows_in_batch, warn_of_unusable
from kdl_nipype.options import Pooling
from kdl_nipype.training.atlas import MOST_PER_BUNDLE
from kdl_nipype.training.whole_brain import whole_brains

# The most streamlines that are pooled over all subjects, for each labelled bundle or in all.
# Chosen.
MOST_POOLED = 50_000


@dataclass(frozen=True)
class Subject:
    """One subject's streamlines, with the rows of each labelled bundle in `groups`."""

    name: str
    batches: Iterable[Packed]
    groups: Mapping[str, np.ndarray]
    transform: Callable[[np.ndarray], np.ndarray] | None = None  # maps points to the common space
    origin: Callable[[str], str] | None = None  # says where a group came from, for messages


def samples_of(
    subject: Subject, pooling: Pooling, n_points: int, seed: int, size: int = 0
) -> dict[str, Sample]:
    """Return a sample of each labelled bundle, or one of at least `size` lines under the name "".

    It warns of whatever is left out: unusable and unlabelled streamlines, and whole brains.
    """
    if pooling.use_labels and not subject.groups:
        raise InputError(
            f"{subject.name}: has no labels; give a TRX with groups, a .tt.gz with clusters "
            "or a folder with a file per bundle, or leave out --use-labels"
        )
    samples, n, n_unusable, n_unlabelled = _drawn(subject, pooling, n_points, seed, size)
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


def own_bundles(subject: Subject, n_points: int, seed: int) -> dict[str, Sample]:
    """Return a sample of each of a subject's groups that has a usable streamline."""
    return _without_empty(subject, _drawn(subject, Pooling(use_labels=True), n_points, seed)[0])


def _without_empty(subject: Subject, samples: dict[str, Sample]) -> dict[str, Sample]:
    if not any(samples.values()):
        raise InputError(f"{subject.name}: has no streamline to learn from; check the tracking")
    if empty := [name for name, sample in samples.items() if not sample]:
        warn(f"{subject.name}: no usable streamline in {', '.join(empty)}; left out")
    return {name: sample for name, sample in samples.items() if sample}


def _drawn(
    subject: Subject, pooling: Pooling, n_points: int, seed: int, size: int = 0
) -> tuple[dict[str, Sample], int, int, int]:
    """Return the samples, and the numbers of all, of unusable and of unlabelled streamlines."""
    groups = {
        name: np.unique(rows).astype(np.int64)
        for name, rows in subject.groups.items()
        if pooling.use_labels
    }
    size = 2 * MOST_PER_BUNDLE if groups else max(pooling.n_samples, size)
    room = size if groups else max(size, MOST_POOLED)
    pools = {name: Pool(n_points, seed, room) for name in groups or [""]}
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
    samples = {name: pool.draw(size) for name, pool in pools.items()}
    return samples, n, n_unusable, n_unlabelled
