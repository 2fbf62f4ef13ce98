"""Clustering in three stages, so that one distance feeds many kernels, and one kernel many methods.

The files between them are .npz caches for a working folder, not a format to keep. They hold a
sample against its landmarks, so their size does not grow with the tractogram.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.atomic import AnyPath, check_target, staged_file
from kdl_nipype.bundles.manifold import check_size
from kdl_nipype.bundles.measures import Measure
from kdl_nipype.bundles.partition import draw_training
from kdl_nipype.bundles.training import check_count, fit_kernel, plan_sample
from kdl_nipype.errors import UNLOADABLE, InputError
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.io.results import ResultFolder, check_result_target
from kdl_nipype.learning.kernels import Kernel
from kdl_nipype.options import Learning, Output
from kdl_nipype.stages.cluster import write_clustering
from kdl_nipype.stages.priors import read_prior
from kdl_nipype.stages.run import about, running
from kdl_nipype.stages.source import Source


def distances(
    in_file: AnyPath,
    out_file: AnyPath,
    settings: Learning,
    *,
    reference: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> None:
    """Measure a tractogram. Of `settings`, it reads `distance`, `n_points` and `n_landmarks`."""
    check_target(out_file, force=force, inputs=[in_file, reference])
    settings = replace(settings, method="ksc")
    with (
        running("distance", num_threads, tractogram=in_file, reference=reference) as run,
        about(in_file),
    ):
        measure = Measure.of(settings)
        sample, n = draw_training(Source(in_file, reference).batches("Reading"), measure, settings)
        check_count(Learning(), len(sample))
        matrix = measure.to_landmarks(sample, plan_sample(len(sample), settings)[1])
    header = {
        "stage": "distance",
        "inputs": run.record()["inputs"],
        "distance": measure.name,
        "n_streamlines": n,
    }
    _write(out_file, header, {"lines": sample.lines, "rows": sample.rows, "distances": matrix})


def kernel(
    in_file: AnyPath,
    out_file: AnyPath,
    settings: Learning,
    *,
    force: bool = False,
    num_threads: int | None = None,
) -> float:
    """Turn the output of `distances` into a kernel, by `settings.gamma`; return the gamma used."""
    check_target(out_file, force=force, inputs=[in_file])
    header, arrays = _read(in_file, "distance", "StreamlineDistance")
    with running("kernel", num_threads):
        made = Kernel.from_distances(arrays["distances"], settings.gamma)
    _write(
        out_file,
        header | {"stage": "kernel", "gamma": made.gamma, "shift": made.shift},
        arrays | {"kernel": made.values},
    )
    return made.gamma


def fit(
    in_file: AnyPath,
    out_dir: AnyPath,
    settings: Learning,
    output: Output,
    *,
    graph: AnyPath | None = None,
    parcellation: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> ResultFolder:
    """Run one of the paper's methods on the output of `kernel`, and write a result folder."""
    header, arrays = _read(in_file, "kernel", "KernelMatrix")
    inputs = {**header["inputs"], "kernel": in_file, "graph": graph, "parcellation": parcellation}
    check_result_target(out_dir, force=force, inputs=inputs.values())
    with running("cluster", num_threads, **inputs) as run:
        prior = read_prior(settings.method, graph, parcellation)
        prior.check(settings.method, header["n_streamlines"])
        if settings.method == "manifold":
            check_size(header["n_streamlines"], settings.n_bundles or 1)
        source = Source(inputs["tractogram"], inputs.get("reference"))
        if sum(map(len, source.survey())) != header["n_streamlines"]:
            raise InputError(
                f"{inputs['tractogram']}: has changed; run StreamlineDistance on it again"
            )
        sample = Sample(arrays["lines"], arrays["rows"])
        measure = Measure(header["distance"], sample.lines.shape[1])
        made = Kernel(arrays["kernel"], header["gamma"], header["shift"])
        with about(inputs["tractogram"]):
            dictionary = fit_kernel(sample, arrays["distances"], made, measure, settings, prior)
        return write_clustering(out_dir, run, source, dictionary, settings, prior, output)


def _write(path: AnyPath, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    with staged_file(path) as staged, staged.open("wb") as file:
        np.savez(file, header=json.dumps(header), **arrays)


def _read(path: AnyPath, stage: str, maker: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with Path(path).open("rb") as file, np.load(file) as arrays:
            header = json.loads(arrays["header"].item())
            if header["stage"] == stage:
                return header, {name: arrays[name] for name in arrays if name != "header"}
    except UNLOADABLE:
        pass
    raise InputError(f"{path}: not a {stage} file; give the out_file of {maker}")
