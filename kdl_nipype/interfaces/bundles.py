"""Clustering, dictionary learning and segmentation, each in one step."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from kdl_nipype.interfaces.base import (
    FileInputSpec,
    ResultInputSpec,
    ResultOutputSpec,
    Stage,
    StageOutputSpec,
    result_outputs,
)
from kdl_nipype.interfaces.fields import InputPath, shared_file, tractogram, with_options
from kdl_nipype.options import FILES, Learning, Output, Pooling, Segmenting
from kdl_nipype.stages.cluster import cluster
from kdl_nipype.stages.learn import learn
from kdl_nipype.stages.segment import segment


@with_options(Learning.options())
class ClusterBundlesInputSpec(ResultInputSpec):
    in_file = tractogram()
    reference = shared_file("reference")
    graph = shared_file("graph")
    parcellation = shared_file("parcellation")


class ClusterBundles(Stage):
    """Group one tractogram into bundles, as `kdl cluster` does."""

    input_spec = ClusterBundlesInputSpec
    output_spec = ResultOutputSpec
    _default_name = "clusters"
    _exclusive = ("graph", "parcellation")

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        settings, output = Learning.picked_from(given), Output.picked_from(given)
        files = self._keywords("reference", "graph", "parcellation")
        return result_outputs(cluster(given["in_file"], out, settings, output, **files))


@with_options(Learning.options() | Pooling.options())
class LearnDictionaryInputSpec(FileInputSpec):
    in_files = InputMultiObject(InputPath(), mandatory=True, desc="a tractogram for each subject")
    transforms = InputMultiObject(
        traits.Either(InputPath(), None), desc=f"{FILES['transforms']}, or None if it lies there"
    )
    names = shared_file("names")
    reference = shared_file("reference")
    parcellation = shared_file("parcellation")


class LearnDictionaryOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="the dictionary, for SegmentBundles")


class LearnDictionary(Stage):
    """Learn one dictionary from several subjects or a labelled atlas, as `kdl learn` does."""

    input_spec = LearnDictionaryInputSpec
    output_spec = LearnDictionaryOutputSpec
    _default_name = "dictionary.npz"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        pooling, settings = Pooling.picked_from(given), Learning.picked_from(given)
        files = self._keywords("transforms", "names", "reference", "parcellation")
        learn(given["in_files"], out, pooling, settings, **files)
        return {"out_file": out}


@with_options(Segmenting.options())
class SegmentBundlesInputSpec(ResultInputSpec):
    in_file = tractogram()
    dictionary = shared_file("dictionary", mandatory=True)
    transform = shared_file("transform")
    names = shared_file("names")
    reference = shared_file("reference")


class SegmentBundles(Stage):
    """Label a tractogram with a dictionary's bundles, as `kdl segment` does."""

    input_spec = SegmentBundlesInputSpec
    output_spec = ResultOutputSpec
    _default_name = "segmentation"
    _exclusive = ("register", "transform")

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        settings, output = Segmenting.picked_from(given), Output.picked_from(given)
        files = self._keywords("transform", "names", "reference")
        return result_outputs(
            segment(given["in_file"], given["dictionary"], out, settings, output, **files)
        )
