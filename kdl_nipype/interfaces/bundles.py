"""Clustering, dictionary learning and segmentation, each in one step."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from kdl_nipype.atlases import ATLAS, ATLASES, EXTEND_HELP
from kdl_nipype.interfaces.base import (
    FileInputSpec,
    MeasuringInputSpec,
    ResultInputSpec,
    ResultOutputSpec,
    Stage,
    StageOutputSpec,
    result_outputs,
)
from kdl_nipype.interfaces.fields import (
    InputPath,
    NameOrPath,
    optional_paths,
    shared_file,
    tractogram,
    with_options,
)
from kdl_nipype.options import (
    BUNDLES_HELP,
    COORDINATES,
    FILES,
    INVERT_TRANSFORM,
    USE_LABELS,
    CohortLearning,
    Learning,
    Output,
    Pooling,
    Segmenting,
)
from kdl_nipype.results.measuring import Measuring
from kdl_nipype.stages.cluster import cluster
from kdl_nipype.stages.learn import learn
from kdl_nipype.stages.segment import segment


@with_options(Learning.options() | {"coordinates": COORDINATES, "use_labels": USE_LABELS})
class ClusterBundlesInputSpec(ResultInputSpec, MeasuringInputSpec):
    in_file = tractogram()
    reference = shared_file("reference")
    graph = shared_file("graph")
    parcellation = shared_file("parcellation")


class ClusterBundles(Stage):
    """Group the streamlines of one tractogram into bundles, as ``kdl cluster`` does.

    It learns a dictionary from a sample of the tractogram, labels every streamline with it, and
    writes a result folder. Set at most one of ``graph`` and ``parcellation``.
    """

    input_spec = ClusterBundlesInputSpec
    output_spec = ResultOutputSpec
    _default_name = "clusters"
    _exclusive = ("graph", "parcellation")

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        settings, output = Learning.picked_from(given), Output.picked_from(given)
        files = self._keywords("reference", "coordinates", "graph", "parcellation", "use_labels")
        files["measuring"] = Measuring.picked_from(given)
        return result_outputs(cluster(given["in_file"], out, settings, output, **files))


@with_options(CohortLearning.options() | Pooling.options() | {"coordinates": COORDINATES})
class LearnDictionaryInputSpec(FileInputSpec):
    in_files = InputMultiObject(InputPath(), mandatory=True, desc="a tractogram for each subject")
    transforms = optional_paths(f"{FILES['transforms']}, or None if it lies there")
    names = shared_file("names")
    reference = shared_file("reference")
    references = optional_paths("for each subject in turn, its own reference image, or None")
    parcellation = shared_file("parcellation")
    extend = NameOrPath(EXTEND_HELP, ATLASES)


class LearnDictionaryOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="the dictionary, for SegmentBundles (.npz)")


class LearnDictionary(Stage):
    """Learn one dictionary from several subjects or a labelled atlas, as ``kdl learn`` does.

    The subjects must lie in one space, or be brought there by ``register`` or ``transforms``.
    With ``use_labels``, the bundles are the named ones of the input. With ``extend``, they are
    an atlas's, followed by those that the subjects share besides, and each subject without a
    transform is registered to the atlas. `SegmentBundles` applies the dictionary to other subjects.
    """

    input_spec = LearnDictionaryInputSpec
    output_spec = LearnDictionaryOutputSpec
    _default_name = "dictionary.npz"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        pooling, settings = Pooling.picked_from(given), CohortLearning.picked_from(given)
        files = self._keywords("transforms", "names", "reference", "coordinates", "parcellation")
        files |= self._keywords("references", "extend")
        learn(given["in_files"], out, pooling, settings, **files)
        return {"out_file": out}


@with_options({"atlas": ATLAS, "invert_transform": INVERT_TRANSFORM, "coordinates": COORDINATES})
@with_options(Segmenting.options() | {"use_labels": USE_LABELS})
class SegmentBundlesInputSpec(ResultInputSpec, MeasuringInputSpec):
    in_file = tractogram()
    dictionary = shared_file("dictionary")
    bundles = InputMultiObject(traits.Str, desc=BUNDLES_HELP)
    transform = shared_file("transform")
    names = shared_file("names")
    reference = shared_file("reference")


class SegmentBundles(Stage):
    """Label a tractogram with the bundles of a dictionary or an atlas, as ``kdl segment`` does.

    Exactly one of ``dictionary`` and ``atlas`` must be set, and at most one of ``register`` and
    ``transform``. The subject is registered to an atlas, extended or not, unless there is
    a ``transform``. The result stays in the subject's own space.
    """

    input_spec = SegmentBundlesInputSpec
    output_spec = ResultOutputSpec
    _default_name = "segmentation"
    _exclusive = ("register", "transform")

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        settings, output = Segmenting.picked_from(given), Output.picked_from(given)
        files = self._keywords("atlas", "bundles", "transform", "invert_transform", "names")
        files |= self._keywords("reference", "coordinates", "use_labels")
        files["measuring"] = Measuring.picked_from(given)
        return result_outputs(
            segment(given["in_file"], given.get("dictionary"), out, settings, output, **files)
        )
