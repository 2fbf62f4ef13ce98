"""`kdl evaluate`: the scores of a result folder."""

import json
import math
from pathlib import Path

import numpy as np

from kdl_nipype.analysis.scores import agreement, compactness
from kdl_nipype.errors import UNLOADABLE, InputError
from kdl_nipype.io.tractograms import group_labels, open_tractogram
from kdl_nipype.options import Scoring
from kdl_nipype.results.result import open_result
from kdl_nipype.results.target import check_output
from kdl_nipype.runtime.atomic import AnyPath, staged_file
from kdl_nipype.runtime.run import about, running


def evaluate(
    result_dir: AnyPath,
    settings: Scoring,
    *,
    truth: AnyPath | None = None,
    out_file: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> dict[str, float]:
    """Return the scores of a result, and write them to `out_file` if that is given.

    `truth` is a tractogram of the same streamlines with their true bundles, or an .npy of labels.
    """
    with running("evaluate", num_threads), open_result(result_dir) as result:
        if out_file:
            check_output(result_dir, out_file, force=force, inputs=[truth])
        labels, scores = result.labels, {}
        if truth:
            with about(truth):
                scores = agreement(labels, _true_labels(Path(truth)))
        scores |= compactness(labels, result.batches("Reading"), settings)
    if out_file:
        defined = {name: None if math.isnan(value) else value for name, value in scores.items()}
        with staged_file(out_file, force=force) as staged:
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
