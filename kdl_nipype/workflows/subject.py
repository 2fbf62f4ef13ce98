"""From one subject's tractogram to its bundles, profiles, maps and report."""

from collections.abc import Sequence
from typing import Any

from nipype import Workflow

from kdl_nipype.interfaces import (
    BundleProfiles,
    BundleReport,
    ClusterBundles,
    ProbabilityMaps,
    SegmentBundles,
)
from kdl_nipype.interfaces.base import Stage
from kdl_nipype.options import Output, Profiling
from kdl_nipype.workflows.nodes import boundary, link, stage_node

_PROFILE_INPUTS = ("maps", "map_names", "weights")
_RESULTS = (
    *("out_dir", "labels", "memberships", "confidence", "bundles", "bundle_files"),
    *("table", "dictionary", "provenance", "warnings"),
)


def init_clustering_wf(
    *,
    name: str = "clustering_wf",
    profiles: bool = False,
    probability_maps: bool = False,
    num_threads: int = 1,
    mem_gb: float | None = None,
    **options: Any,
) -> Workflow:
    """Group one tractogram into bundles.

    Parameters
    ----------
    profiles : bool
        Also measure the images in `maps` along each bundle.
    probability_maps : bool
        Also write a probability map of each bundle.
    num_threads : int
        The threads that each node books and uses.
    mem_gb : float, optional
        The memory that each node books, in place of the estimate.
    **options
        Options of `ClusterBundles` and `BundleProfiles`, such as `n_bundles` and `split`.

    Inputs
    ------
    in_file
        The tractogram.
    reference, graph, parcellation : optional
        As for `ClusterBundles`. `reference` is also the grid of the probability maps.
    maps, map_names, weights
        With `profiles`, as for `BundleProfiles`.

    Outputs
    -------
    out_dir, labels, memberships, confidence, bundles, bundle_files, table, dictionary,
    provenance, warnings
        As from `ClusterBundles`.
    report
        Unless `no_report` is set.
    profiles, probability_maps
        Where asked for: the table, and the list of images.
    """
    inputs = ("in_file", "reference", "graph", "parcellation")
    return _subject_wf(
        name, ClusterBundles, "cluster", inputs, options,
        profiles, probability_maps, num_threads, mem_gb,
    )  # fmt: skip


def init_segmentation_wf(
    *,
    name: str = "segmentation_wf",
    profiles: bool = False,
    probability_maps: bool = False,
    num_threads: int = 1,
    mem_gb: float | None = None,
    **options: Any,
) -> Workflow:
    """Label one tractogram with a dictionary's or an atlas's bundles.

    The parameters and the outputs are those of `init_clustering_wf`, with the options of
    `SegmentBundles`, such as `register` and `strictness`.

    Inputs
    ------
    in_file
        The tractogram.
    dictionary or atlas
        A file, or a name such as "hcp1065". An atlas is registered to, unless there is a transform.
    bundles, transform, names, reference : optional
        As for `SegmentBundles`. `reference` is also the grid of the probability maps.
    maps, map_names, weights
        With `profiles`, as for `BundleProfiles`.
    """
    inputs = ("in_file", "dictionary", "atlas", "bundles", "transform", "names", "reference")
    return _subject_wf(
        name, SegmentBundles, "segment", inputs, options,
        profiles, probability_maps, num_threads, mem_gb,
    )  # fmt: skip


def _subject_wf(
    name: str,
    interface: type[Stage],
    step: str,
    inputs: Sequence[str],
    options: dict[str, Any],
    profiles: bool,
    probability_maps: bool,
    num_threads: int,
    mem_gb: float | None,
) -> Workflow:
    workflow = Workflow(name)
    fields = [*inputs, *(_PROFILE_INPUTS if profiles else ())]
    inputnode = boundary("inputnode", fields)
    given = {key: options.pop(key, None) for key in fields}
    inputnode.inputs.trait_set(**{key: value for key, value in given.items() if value is not None})
    outputnode = boundary("outputnode", [*_RESULTS, "report", "profiles", "probability_maps"])

    # The report has a node of its own, so that new profiles leave the bundles cached.
    no_report = Output(no_report=options.pop("no_report", False)).no_report
    profiling = {key: options.pop(key) for key in Profiling.options() if key in options}
    label = stage_node(interface(**options, no_report=True), step, num_threads, mem_gb)
    link(workflow, inputnode, label, inputs)
    link(workflow, label, outputnode, _RESULTS)

    def follow(stage: Stage, output: str, field: str = "out_file") -> Any:
        node = stage_node(stage, output, num_threads, mem_gb)
        workflow.connect(label, "out_dir", node, "in_file")
        workflow.connect(node, field, outputnode, output)
        return node

    if profiles:
        profile = follow(BundleProfiles(**profiling), "profiles")
        link(workflow, inputnode, profile, _PROFILE_INPUTS)
    if probability_maps:
        maps = follow(ProbabilityMaps(), "probability_maps", "out_files")
        link(workflow, inputnode, maps, ["reference"])
    if not no_report:
        report = follow(BundleReport(), "report")
        if profiles:
            workflow.connect(profile, "out_file", report, "profiles")
    return workflow
