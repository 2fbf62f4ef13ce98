"""`kdl segment`: a tractogram and a dictionary to a result folder."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from kdl_nipype.atlases.lookup import chosen_labels
from kdl_nipype.dictionary.archive import read_archive
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError
from kdl_nipype.io.source import Source
from kdl_nipype.io.transforms import Transform, read_transform
from kdl_nipype.io.transforms.transform import Warp
from kdl_nipype.labelling.alignment import align, alignment_sample
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.labelling.merging import MergingSegmenter
from kdl_nipype.labelling.normalising import normalisation
from kdl_nipype.labelling.segmenter import Segmenter
from kdl_nipype.options import Output, Segmenting
from kdl_nipype.results.measuring import Measuring, Profiler
from kdl_nipype.results.result import Result, open_result
from kdl_nipype.results.shapes import brain_size
from kdl_nipype.results.streamlines import Held, Stored
from kdl_nipype.results.target import check_result_target, staged_result
from kdl_nipype.results.writing import write_streamlines
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.run import Run, about, running
from kdl_nipype.runtime.threads import alongside
from kdl_nipype.stages.atlas import read_atlas
from kdl_nipype.stages.given import OwnBundles, check_settings
from kdl_nipype.stages.learn import with_names
from kdl_nipype.stages.saving import finish_result, load_ahead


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
) -> Result:
    """Label `in_file` with a dictionary's or a named atlas's bundles, in the subject's space.

    With `use_labels`, the input's own bundles take the place of those of the same names.

    Each step waits for the one above it, and spreads over the cores as far as it can. What needs
    nothing of a step runs `alongside` it.
    """
    measuring = measuring or Measuring()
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
        # Open every input, so that a bad one stops the run before the long work.
        job = Segmentation(settings, transform or None, invert_transform, bundles, use_labels)
        profiler, grid = Profiler(measuring, run), measuring.grid(reference)
        source = Source(in_file, grid, settings.chunk_size, coordinates=coordinates)
        profiler.check_fields(source.file)
        dictionary = with_names(_dictionary(dictionary_file, atlas), names)
        with about(dictionary_file or f"atlas {atlas}"):
            job.choose(dictionary)

        # Sample the subject and register it, while what the later steps need is loaded.
        later = partial(load_ahead, measuring, output, dictionary.names, warped=settings.register)
        with alongside(later):
            lines = alignment_sample(source.survey(), dictionary, settings)
            if not source.count:
                raise InputError(f"{in_file}: has no streamline; check the tracking")
            profiler.check_weights(source.count)
            job.align(source, lines, strict=True)

        # Bring the bundles onto the subject, while the way back to the dictionary is fitted.
        with alongside(partial(job.fit_warp, lines)):
            job.follow()

        with staged_result(out_dir, job.given.names, force=force) as folder:
            # Label one chunk after another, while it is written and the next is read.
            labelling, shapes = write_streamlines(folder, source, job.given, job.labeller)
            result = job.result(run, Stored(folder / "bundles.trx", len(labelling)), labelling)
            del job, lines  # free their memory before the profiles
            result.set_shapes(source, shapes)

            # Profile the maps, while their space is checked. Then write the tables and the report.
            finish_result(folder, out_dir, result, output, profiler)
    with open_result(out_dir) as result:
        return result


class Segmentation:
    """The steps of labelling one subject, for a file and for streamlines in memory alike.

    They are `choose`, `align`, `fit_warp` and `follow` in either order, a pass of `labeller` over
    the streamlines, and `result`. `transform` is a file, a matrix or a function.
    """

    def __init__(
        self,
        settings: Segmenting,
        transform: Any,
        invert: bool,
        bundles: str | Iterable[str] | None,
        use_labels: bool,
    ) -> None:
        if use_labels:
            check_settings(settings)
        if isinstance(transform, str | os.PathLike):
            transform = read_transform(transform, invert=invert)
        elif invert:
            raise InputError("--invert-transform needs the file of a --transform: give that too")
        self._settings, self._transform, self._use_labels = settings, transform, use_labels
        names = [bundles] if isinstance(bundles, str) else bundles
        self._bundles = None if names is None else list(map(str, names))
        self._asked = {"bundles": self._bundles, "invert_transform": bool(invert)}

    def choose(self, dictionary: Dictionary) -> None:
        """Take the dictionary, and find in it the bundles that were asked for."""
        self._dictionary, names = dictionary, self._bundles
        if dictionary.extensions and self._transform is None:  # it was learnt by registering
            self._settings = replace(self._settings, register=True)
        self._chosen = None if names is None else chosen_labels(dictionary.names, names)

    def align(self, source: Source, lines: np.ndarray, *, strict: bool) -> None:
        """Align a surveyed source by a sample of its `lines`."""
        dictionary = self._dictionary
        self._own = own = OwnBundles(source, dictionary, self._chosen) if self._use_labels else None
        self._counterpart = own.counterpart if own else dictionary
        self._alignment = alignment = align(
            lines, self._counterpart, self._settings.register, self._transform,
            strict=strict, subject=str(source.file.path), within=dictionary if own else None,
        )  # fmt: skip
        if alignment.is_part:
            source.set_part(brain_size(dictionary, alignment.matrix))

    def fit_warp(self, lines: np.ndarray) -> None:
        """Find the whole way from the aligned `lines` to the dictionary, if it is not linear."""
        alignment = self._alignment
        # Of a user's warp, only one from a file can be stored. Of a function, the affine is kept.
        self._warp = alignment.warp if isinstance(alignment.warp, Transform) else None
        if alignment.bend and alignment.matrix is not None:
            last = normalisation(lines, self._counterpart, alignment)
            assert last.shifts is not None
            assert last.origin is not None
            field = Warp.on_axes(last.shifts, last.origin, last.voxel)
            self._warp = Transform([alignment.matrix, field, last.matrix])

    def follow(self) -> None:
        """Bring the dictionary's bundles onto the aligned subject, and make the `labeller`."""
        dictionary, alignment, own = self._dictionary, self._alignment, self._own
        kind = MergingSegmenter if dictionary.unmerged else Segmenter
        self.labeller = (
            own.labeller(alignment)
            if own
            else kind(dictionary, self._settings, alignment, self._chosen)
        )
        self.given = self.labeller.given

    def result(self, run: Run, lines: Held | Stored, labelling: Labelling) -> Result:
        """Return the result, once `labeller` has seen every streamline."""
        settings, labeller, alignment = self._settings, self.labeller, self._alignment
        moved = "none" if self._transform is None else "transform"
        fit = {
            "kind": "register" if settings.register else moved,
            "overlap_before": alignment.overlap_before,
            "overlap_after": alignment.overlap_after,
            "warped": bool(alignment.warp or alignment.bend),
        }
        result = Result.computed(
            run, lines, self.given, labelling, labeller.verdicts,
            asdict(settings) | labeller.parameters | self._asked,
            alignment=fit, n_not_chosen=labeller.n_not_chosen,
        )  # fmt: skip
        result.transform, result.warp = alignment.matrix, self._warp
        return result


def _dictionary(path: AnyPath | None, atlas: str | None) -> Dictionary:
    if path and not atlas:
        return read_archive(path)
    if atlas and not path:
        return read_atlas(atlas)
    raise InputError("the bundles come from --dictionary or from --atlas: give one of the two")
