"""Clustering in three stages, so that one distance feeds many kernels, and one kernel many methods.

The files between them are .npz caches for a working folder, not a format to keep. They hold a
sample against its landmarks, so their size does not grow with the tractogram.
"""

import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.errors import UNLOADABLE, InputError
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.io.source import Source
from kdl_nipype.options import Learning, Output
from kdl_nipype.results.result import Result
from kdl_nipype.results.target import check_result_target
from kdl_nipype.runtime.atomic import AnyPath, check_target, staged_file
from kdl_nipype.runtime.run import about, running
from kdl_nipype.solvers.kernels import Kernel
from kdl_nipype.stages.cluster import write_clustering
from kdl_nipype.stages.method import read_method
from kdl_nipype.training.methods.paper import PaperMethod


def distances(
    in_file: AnyPath,
    out_file: AnyPath,
    settings: Learning,
    *,
    reference: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> None:
    """Write the distances from a sample of a tractogram to its landmarks.

    Of `settings`, it reads `distance`, `n_points` and `n_landmarks`.
    """
    check_target(out_file, force=force, inputs=[in_file, reference])
    with (
        running("distance", num_threads, tractogram=in_file, reference=reference) as run,
        about(in_file),
    ):
        distance = Distance(settings.distance or PaperMethod.default_distance, settings.n_points)
        method = PaperMethod(replace(settings, n_bundles=1), distance)
        points = _Checksum()
        sample, n = method.draw(points.of(Source(in_file, reference).batches("Reading")))
        method.check_count(len(sample))
        matrix = distance.to_landmarks(sample, method.plan(len(sample))[1])
    header = {
        "stage": "distance",
        "inputs": run.record()["inputs"],
        "distance": distance.name,
        "n_streamlines": n,
        "checksum": points.value,
    }
    _write(
        out_file, header, {"lines": sample.lines, "rows": sample.rows, "distances": matrix}, force
    )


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
        force,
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
) -> Result:
    """Run one of the paper's methods on the output of `kernel`, and write a result folder."""
    header, arrays = _read(in_file, "kernel", "KernelMatrix")
    inputs = {**header["inputs"], "kernel": in_file, "graph": graph, "parcellation": parcellation}
    check_result_target(out_dir, force=force, inputs=inputs.values())
    with running("cluster", num_threads, **inputs) as run:
        distance = Distance(header["distance"], arrays["lines"].shape[1])
        method = replace(read_method(settings, graph, parcellation), distance=distance)
        assert isinstance(method, PaperMethod)
        method.check_input(header["n_streamlines"])
        source = Source(inputs["tractogram"], inputs.get("reference"))
        points = _Checksum()
        count = sum(map(len, points.of(source.survey())))
        if count != header["n_streamlines"] or points.value != header.get("checksum", points.value):
            raise InputError(
                f"{inputs['tractogram']}: has changed; run StreamlineDistance on it again"
            )
        sample = Sample(arrays["lines"], arrays["rows"])
        made = Kernel(arrays["kernel"], header["gamma"], header["shift"])
        with about(inputs["tractogram"]):
            dictionary = method.fit_kernel(sample, arrays["distances"], made)
        labeller = method.labeller(dictionary, source.batches)
        return write_clustering(out_dir, run, source, dictionary, labeller, output, force=force)


def sources(path: AnyPath) -> list[Path]:
    """The tractogram and the reference that a file of the chain was made from."""
    try:
        with Path(path).open("rb") as file, np.load(file) as arrays:
            return list(map(Path, json.loads(arrays["header"].item())["inputs"].values()))
    except UNLOADABLE:  # the stage that reads it says what is wrong
        return []


class _Checksum:
    """A CRC of the points that pass, by which `fit` notices that the tractogram has changed."""

    value = 0

    def of(self, batches: Iterable[Packed]) -> Iterator[Packed]:
        for batch in batches:
            self.value = zlib.crc32(batch.kernel_points().ravel().data, self.value)
            yield batch


def _write(path: AnyPath, header: dict[str, Any], arrays: dict[str, Any], force: bool) -> None:
    with staged_file(path, force=force) as staged, staged.open("wb") as file:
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
