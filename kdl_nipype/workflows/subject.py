"""From one subject's tractogram to its bundles, measures, images and report."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from nipype import Workflow

from kdl_nipype.interfaces import (
    BundleProfiles,
    BundleRegions,
    BundleReport,
    ClusterBundles,
    ProbabilityMaps,
    SegmentBundles,
)
from kdl_nipype.interfaces.assembly import AssembleResult
from kdl_nipype.interfaces.base import Stage
from kdl_nipype.options import MAP_KINDS, Imaging, Output, Profiling
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.workflows.nodes import boundary, link, stage_node

_PROFILE_INPUTS = ("maps", "map_names", "fields")
_REGION_INPUTS = {"regions": "regions", "region_names": "names"}
_RESULTS = (
    *("labels", "memberships", "confidence", "bundles", "bundle_files"),
    *("table", "dictionary", "provenance", "warnings"),
)
_MEASURES = ("profiles", "means", "laterality", "regions", *(f"{k}_maps" for k in MAP_KINDS))


def init_clustering_wf(
    *,
    name: str = "clustering_wf",
    profiles: bool = False,
    probability_maps: bool = False,
    map_kinds: Sequence[str] = (),
    regions: bool | AnyPath = False,
    num_threads: int = 1,
    mem_gb: float | None = None,
    **options: Any,
) -> Workflow:
    """Group one tractogram into bundles.

    Parameters
    ----------
    name : str
        The name of the workflow.
    profiles : bool
        Also measure the inputs ``maps`` and ``fields`` along each bundle.
    probability_maps : bool
        Also write a probability map of each bundle.
    map_kinds : sequence of str
        Also write these kinds of image: "mask", "density", "ends" or "nodes".
    regions : bool or path
        Also tabulate the bundles by the regions of this image. With True, the image is the
        input ``regions``.
    num_threads : int
        The number of threads that each node reserves and uses.
    mem_gb : float, optional
        The memory in GB that each node reserves. By default, it is estimated from the options.
    **options
        Options of `ClusterBundles` and `BundleProfiles`, such as `n_bundles` and `use_labels`.

    Inputs
    ------
    in_file
        The tractogram.
    reference, graph, parcellation, weights
        Optional, as for `ClusterBundles`. `reference` is also the grid of the images.
    maps, map_names, fields
        With `profiles`, as for `BundleProfiles`.
    regions, region_names
        With `regions`, the label image and the table of its names.

    Outputs
    -------
    out_dir
        The result folder, with any profiles and regions. It is all that `GroupReport` needs.
    labels, memberships, confidence, bundles, bundle_files, table, dictionary, provenance
        The files of the result, as from `ClusterBundles`.
    warnings
        The warnings of the step that labels the streamlines.
    report
        The HTML report, unless ``no_report`` is set.
    laterality
        The table of laterality indices. With ``profiles``, it covers the maps too.
    profiles, means, regions
        The tables of profiles, whole-bundle means and regions, if they were asked for.
    probability_maps, mask_maps, density_maps, ends_maps, nodes_maps
        For each kind of image that was asked for, a list with an image of each bundle.
    """
    inputs = ("in_file", "reference", "graph", "parcellation", "weights")
    return _subject_wf(
        name, ClusterBundles, "cluster", inputs, options,
        profiles, [*["probability"] * probability_maps, *map_kinds], regions, num_threads, mem_gb,
    )  # fmt: skip


def init_segmentation_wf(
    *,
    name: str = "segmentation_wf",
    profiles: bool = False,
    probability_maps: bool = False,
    map_kinds: Sequence[str] = (),
    regions: bool | AnyPath = False,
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
        A dictionary's file, or the name of an atlas such as "hcp1065". The subject is registered
        to an atlas unless there is a ``transform``.
    bundles, transform, names, reference, weights
        Optional, as for `SegmentBundles`. `reference` is also the grid of the images.
    maps, map_names, fields
        With `profiles`, as for `BundleProfiles`.
    regions, region_names
        With `regions`, the label image and the table of its names.
    """
    inputs = (
        "in_file",
        "dictionary",
        "atlas",
        "bundles",
        "transform",
        "names",
        "reference",
        "weights",
    )
    return _subject_wf(
        name, SegmentBundles, "segment", inputs, options,
        profiles, [*["probability"] * probability_maps, *map_kinds], regions, num_threads, mem_gb,
    )  # fmt: skip


def _subject_wf(
    name: str,
    interface: type[Stage],
    step: str,
    inputs: Sequence[str],
    options: dict[str, Any],
    profiles: bool,
    map_kinds: Sequence[str],
    regions: bool | AnyPath,
    num_threads: int,
    mem_gb: float | None,
) -> Workflow:
    workflow = Workflow(name)
    fields = [*inputs, *(_PROFILE_INPUTS if profiles else ()), *(_REGION_INPUTS if regions else ())]
    if not isinstance(regions, bool):
        options["regions"] = regions
    inputnode = boundary("inputnode", fields)
    given = {key: options.pop(key, None) for key in fields}
    inputnode.inputs.trait_set(**{key: value for key, value in given.items() if value is not None})
    outputnode = boundary("outputnode", ["out_dir", *_RESULTS, "report", *_MEASURES])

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
        link(workflow, inputnode, profile, [*_PROFILE_INPUTS, "weights"])
        link(workflow, profile, outputnode, ["means"])
    link(workflow, profile if profiles else label, outputnode, ["laterality"])
    for kind in dict.fromkeys(map_kinds):
        imaging = Imaging(kind=kind, n_nodes=profiling.get("n_nodes") if kind == "nodes" else None)
        maps = follow(ProbabilityMaps(**asdict(imaging)), f"{kind}_maps", "out_files")
        link(workflow, inputnode, maps, ["reference"])
    if regions:
        table = follow(BundleRegions(), "regions")
        workflow.connect([(inputnode, table, list(_REGION_INPUTS.items()))])
    if profiles or regions:  # so that out_dir alone takes every measure to GroupReport
        whole = stage_node(AssembleResult(), "result", 1, mem_gb)
        workflow.connect(label, "out_dir", whole, "in_file")
        for kind in ["profiles"] * bool(profiles) + ["regions"] * bool(regions):
            workflow.connect(workflow.get_node(kind), "out_file", whole, kind)
    link(workflow, whole if profiles or regions else label, outputnode, ["out_dir"])
    if not no_report:
        report = follow(BundleReport(), "report")
        if profiles:
            workflow.connect(profile, "out_file", report, "profiles")
    return workflow
