"""`kdl segment`: a tractogram and a dictionary to a result folder."""

import shutil
from dataclasses import asdict

import numpy as np

from kdl_nipype.atomic import AnyPath, staged_folder
from kdl_nipype.bundles.alignment import SAMPLE_SIZE, align, alignment_pool
from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.errors import InputError
from kdl_nipype.io.results import ENTRIES, ResultFolder, check_result_target
from kdl_nipype.io.text import read_names
from kdl_nipype.io.transforms import read_transform
from kdl_nipype.options import Output, Segmenting
from kdl_nipype.stages.outputs import finish_result, write_bundles
from kdl_nipype.stages.run import about, running
from kdl_nipype.stages.source import Source


def segment(
    in_file: AnyPath,
    dictionary_file: AnyPath,
    out_dir: AnyPath,
    settings: Segmenting,
    output: Output,
    *,
    transform: AnyPath | None = None,
    names: AnyPath | None = None,
    reference: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> ResultFolder:
    """Label `in_file` with the dictionary's bundles. The result stays in the subject's space."""
    inputs = {
        "tractogram": in_file,
        "dictionary": dictionary_file,
        "transform": transform,
        "names": names,
        "reference": reference,
    }
    check_result_target(out_dir, force=force, inputs=inputs.values())
    with running("segment", num_threads, **inputs) as run:
        dictionary = with_names(BundleDictionary.load(dictionary_file), names)
        mapping = read_transform(transform) if transform else None
        source = Source(in_file, reference, settings.chunk_size)
        lines = (
            alignment_pool(dictionary.measure.n_points, settings.seed)
            .extend(source.survey())
            .draw(SAMPLE_SIZE)
            .lines
        )
        if not source.count:
            raise InputError(f"{in_file}: has no streamline; check the tracking")
        alignment = align(
            lines,
            dictionary.landmarks.lines,
            settings.register,
            mapping,
            strict=True,
            subject=str(in_file),
        )

        with staged_folder(out_dir, ENTRIES) as folder:
            labelling = write_bundles(
                folder, source, dictionary, dictionary.labeller(settings, alignment), output
            )
            if alignment.matrix is not None:
                np.savetxt(folder / "transform.txt", alignment.matrix)
            if transform and alignment.warp:
                shutil.copyfile(transform, folder / "warp.h5")
            threshold = None if settings.keep_outliers else dictionary.threshold(settings)
            fit = {
                "kind": "register" if settings.register else "transform" if transform else "none",
                "overlap_before": alignment.overlap_before,
                "overlap_after": alignment.overlap_after,
            }
            parameters = asdict(settings) | {"outlier_threshold": threshold}
            finish_result(folder, run, dictionary, labelling, output, parameters, alignment=fit)
    return ResultFolder(out_dir)


def with_names(dictionary: BundleDictionary, table: AnyPath | None) -> BundleDictionary:
    """Rename bundles by a table of labels and names, if there is one."""
    if not table:
        return dictionary
    with about(table):
        return dictionary.renamed(read_names(table))
