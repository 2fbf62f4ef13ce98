"""`kdl segment`: a tractogram and a dictionary to a result folder."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from kdl_nipype.dictionary.archive import read_archive
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.dictionary.selection import chosen_labels
from kdl_nipype.errors import InputError
from kdl_nipype.io.source import Source
from kdl_nipype.io.transforms import read_transform, write_transform
from kdl_nipype.labelling.alignment import align, alignment_sample
from kdl_nipype.labelling.segmenter import Segmenter
from kdl_nipype.options import Output, Segmenting
from kdl_nipype.results.folder import ResultFolder, check_result_target, open_result, staged_result
from kdl_nipype.results.measuring import Measuring, Profiler
from kdl_nipype.results.shapes import brain_size, grid_facts, shape_grid
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.run import about, running
from kdl_nipype.stages.atlas import load_atlas
from kdl_nipype.stages.given import OwnBundles, check_settings
from kdl_nipype.stages.learn import with_names
from kdl_nipype.stages.outputs import finish_result, write_bundles


def segment(
    in_file: AnyPath,
    dictionary_file: AnyPath | None,
    out_dir: AnyPath,
    settings: Segmenting,
    output: Output,
    *,
    use_labels: bool = False,
    measuring: Measuring | None = None,
    atlas: str | None = None,
    bundles: Sequence[str] | None = None,
    transform: AnyPath | None = None,
    invert_transform: bool = False,
    names: AnyPath | None = None,
    reference: AnyPath | None = None,
    coordinates: str | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> ResultFolder:
    """Label `in_file` with a dictionary's or a named atlas's bundles, in the subject's space.

    With `use_labels`, the input's own bundles take the place of those of the same names.
    """
    measuring = measuring or Measuring()
    if use_labels:
        check_settings(settings)
    if invert_transform and not transform:
        raise InputError("--invert-transform needs --transform: give the file too")
    if atlas and not transform:
        settings = replace(settings, register=True)
    inputs = {
        "tractogram": in_file,
        "dictionary": dictionary_file,
        "transform": transform,
        "names": names,
        "reference": reference,
    }
    check_result_target(out_dir, force=force, inputs=[*inputs.values(), *measuring.files])
    with running("segment", num_threads, **inputs) as run:
        profiler, grid = Profiler(measuring, run), measuring.grid(reference)
        source = Source(in_file, grid, settings.chunk_size, coordinates=coordinates)
        profiler.check_fields(source.file)
        mapping = read_transform(transform, invert=invert_transform) if transform else None
        dictionary = with_names(_dictionary(dictionary_file, atlas), names)
        with about(dictionary_file or f"atlas {atlas}"):
            chosen = None if bundles is None else chosen_labels(dictionary.names, bundles)
        lines = alignment_sample(source.survey(), dictionary, settings)
        if not source.count:
            raise InputError(f"{in_file}: has no streamline; check the tracking")
        profiler.check_weights(source.count)
        own = OwnBundles(source, dictionary, chosen) if use_labels else None
        target = own.counterpart if own else dictionary
        alignment = align(
            lines, target, settings.register, mapping, strict=True, subject=str(in_file),
            within=dictionary if own else None,
        )  # fmt: skip
        if alignment.is_part:
            source.set_part(brain_size(dictionary, alignment.matrix))
        voxels = shape_grid(source, dictionary.n_bundles)

        segmenter = (
            own.labeller(alignment) if own else Segmenter(dictionary, settings, alignment, chosen)
        )
        with staged_result(out_dir, segmenter.given.names, force=force) as folder:
            labelling = write_bundles(
                folder, source, voxels, segmenter.given, segmenter, output, segmenter.verdicts
            )
            if alignment.matrix is not None:
                np.savetxt(folder / "transform.txt", alignment.matrix)
            if mapping and mapping.matrix is None:
                write_transform(mapping, folder / "warp.h5")
            fit = {
                "kind": "register" if settings.register else "transform" if transform else "none",
                "overlap_before": alignment.overlap_before,
                "overlap_after": alignment.overlap_after,
            }
            parameters = asdict(settings) | segmenter.parameters
            parameters |= {"bundles": bundles, "invert_transform": invert_transform}
            given, n_not_chosen = segmenter.given, segmenter.n_not_chosen
            del segmenter, alignment, lines  # free their memory before the profiles
            finish_result(
                folder, run, given, labelling, output, parameters, profiler,
                alignment=fit, n_not_chosen=n_not_chosen, **grid_facts(source, voxels),
            )  # fmt: skip
    with open_result(out_dir) as result:
        return result


def _dictionary(path: AnyPath | None, atlas: str | None) -> Dictionary:
    if path and not atlas:
        return read_archive(path)
    if atlas and not path:
        return load_atlas(atlas)
    raise InputError("the bundles come from --dictionary or from --atlas: give one of the two")
