"""`kdl evaluate`: the scores of a result folder."""

import json
import math
from pathlib import Path

import numpy as np

from kdl_nipype.analysis.scores import SAMPLE_SIZE, agreement, compactness
from kdl_nipype.atomic import AnyPath, check_target, staged_file
from kdl_nipype.errors import UNLOADABLE, InputError
from kdl_nipype.geometry.distances import default_points
from kdl_nipype.geometry.sampling import Pool
from kdl_nipype.io.results import ENTRIES, ResultFolder
from kdl_nipype.io.tractograms import group_labels, open_tractogram
from kdl_nipype.options import Scoring
from kdl_nipype.stages.run import about, running
from kdl_nipype.stages.source import Source


def evaluate(
    result_dir: AnyPath,
    settings: Scoring,
    *,
    truth: AnyPath | None = None,
    out_file: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> dict[str, float]:
    """Score a result, and against `truth` if given: the same streamlines labelled, or an .npy."""
    result = ResultFolder(result_dir)
    if out_file:
        check_target(
            out_file, force=force, inputs=[truth, *(result.path / name for name in ENTRIES)]
        )
    with running("evaluate", num_threads):
        labels, scores = result.labels, {}
        if truth:
            with about(truth):
                scores = agreement(labels, _true_labels(Path(truth)))
        pool = Pool(default_points(settings.distance), settings.seed, distinct=False)
        sample = pool.extend(Source(result.tractogram.path).batches("Reading")).draw(SAMPLE_SIZE)
        scores |= compactness(labels, sample, settings)
    if out_file:
        defined = {name: None if math.isnan(value) else value for name, value in scores.items()}
        with staged_file(out_file) as staged:
            staged.write_text(json.dumps(defined, indent=2) + "\n")
    return scores


def _true_labels(path: Path) -> np.ndarray:
    if path.suffix.lower() != ".npy":
        file = open_tractogram(path)
        count = sum(map(len, file.chunks()))
        return group_labels(file.groups, count)
    try:
        labels = np.load(path)
        if labels.ndim == 1 and labels.dtype.kind in "iu":
            return labels
    except UNLOADABLE:
        pass
    raise InputError(
        f"{path}: missing, or not a list of whole numbers; save one label per streamline"
    )
