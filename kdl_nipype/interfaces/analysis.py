"""What is made from a result folder. None of these changes the folder.

Their stages are imported on use, since matplotlib and scikit-learn are slow to load.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, File, InputMultiObject, Str, traits

from kdl_nipype.errors import InputError
from kdl_nipype.interfaces.base import (
    FileInputSpec,
    FolderInputSpec,
    MeasuringInputSpec,
    Stage,
    StageOutputSpec,
)
from kdl_nipype.interfaces.fields import InputPath, optional_paths, shared_file, texts, with_options
from kdl_nipype.options import (
    EXPORTED_HELP,
    FILES,
    FOUND_ONLY,
    ID_COLUMN_HELP,
    SPACE,
    Exporting,
    Imaging,
    Profiling,
    Scoring,
)
from kdl_nipype.results.folder import ResultFolder
from kdl_nipype.results.measures import regions_record_of
from kdl_nipype.study.visits import named_after_folders


def _result() -> InputPath:
    return InputPath("the out_dir of a clustering or a segmentation", folder=True, mandatory=True)


@with_options(Scoring.options())
class EvaluateClusteringInputSpec(FileInputSpec):
    in_file = _result()
    truth = shared_file("truth")


class EvaluateClusteringOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="the scores (.json)")
    scores = traits.Dict(Str, traits.Float, desc="the same scores, by name")


class EvaluateClustering(Stage):
    """Score a result, as ``kdl evaluate`` does.

    It gives the silhouette and the overlap. With ``truth`` it also gives the Rand index, plain
    (RI), adjusted (ARI) and normalised (NARI). `score_clustering` describes them.
    """

    input_spec = EvaluateClusteringInputSpec
    output_spec = EvaluateClusteringOutputSpec
    _default_name = "scores.json"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        from kdl_nipype.stages.evaluate import evaluate

        settings = Scoring.picked_from(given)
        scores = evaluate(given["in_file"], settings, out_file=out, **self._keywords("truth"))
        return {"out_file": out, "scores": scores}


class BundleProfilesInputSpec(FileInputSpec, MeasuringInputSpec):
    in_file = _result()


class BundleProfilesOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="the profiles, with a row per bundle, map and node (.tsv)")
    provenance = File(exists=True, desc="each map's settings and warnings (.json)")
    means = File(exists=True, desc="the mean of each map over each whole bundle (.tsv)")
    laterality = File(exists=True, desc="laterality indices of left and right bundles (.tsv)")
    background = File(exists=True, desc="a small copy of a map, for the report (.npz)")


class BundleProfiles(Stage):
    """Measure scalar maps along each bundle and over the whole of it, as ``kdl profile`` does.

    Set ``maps``, ``fields`` or both. The result folder is left unchanged.
    """

    input_spec = BundleProfilesInputSpec
    output_spec = BundleProfilesOutputSpec
    _default_name = "profiles.tsv"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        from kdl_nipype.stages.profile import profile

        settings = Profiling.picked_from(given)
        more = self._keywords("map_names", "fields", "weights")
        table = profile(given["in_file"], given.get("maps"), settings, out_file=out, **more)
        files = ResultFolder(given["in_file"]).files_beside(table)
        return {"out_file": out} | {
            Path(name).stem: path for name, path in files.items() if path.exists()
        }


@with_options(Imaging.options())
class ProbabilityMapsInputSpec(FolderInputSpec):
    in_file = _result()
    reference = InputPath("image that gives the grid (default: the tractogram's)")


class ProbabilityMapsOutputSpec(StageOutputSpec):
    out_dir = Directory(exists=True, desc="the folder of the maps")
    out_files = traits.List(File(exists=True), desc="an image for each bundle (.nii.gz)")


class ProbabilityMaps(Stage):
    """Write a NIfTI image of each bundle, as ``kdl maps`` does.

    By default it is a probability map. ``kind`` chooses a mask, the streamline density, the two
    end regions or the numbers of the nodes instead.
    """

    input_spec = ProbabilityMapsInputSpec
    output_spec = ProbabilityMapsOutputSpec
    _default_name = "maps"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        from kdl_nipype.stages.maps import probability_maps

        settings, more = Imaging.picked_from(given), self._keywords("reference")
        files = probability_maps(given["in_file"], settings, out_dir=out, **more)
        return {"out_dir": out, "out_files": files}


@with_options({"space": SPACE})
class BundleRegionsInputSpec(FileInputSpec):
    in_file = _result()
    regions = shared_file("regions", mandatory=True)
    names = InputPath(FILES["region_names"])


class BundleRegionsOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="the table, with a row per bundle and region (.tsv)")
    provenance = File(exists=True, desc="the image that it was made from, and the warnings (.json)")


class BundleRegions(Stage):
    """Tabulate the bundles by the regions of a parcellation or a lesion, as ``kdl regions`` does.

    The table gives the share of each bundle's streamlines that pass through each region, and the
    share that end in it.
    """

    input_spec = BundleRegionsInputSpec
    output_spec = BundleRegionsOutputSpec
    _default_name = "regions.tsv"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        from kdl_nipype.stages.regions import bundle_regions

        more = self._keywords("regions", "names", "space")
        bundle_regions(given["in_file"], out_file=out, **more)
        record = regions_record_of(out)
        return {"out_file": out} | ({"provenance": record} if record.exists() else {})


@with_options(Exporting.options())
class ExportBundlesInputSpec(FolderInputSpec):
    in_file = _result()
    bundles = texts(EXPORTED_HELP)


class ExportBundlesOutputSpec(StageOutputSpec):
    out_dir = Directory(exists=True, desc="the folder of the files")
    out_files = traits.List(File(exists=True), desc="the tractograms, with any names and weights")


class ExportBundles(Stage):
    """Write the bundles of a result for another tool, as ``kdl export`` does.

    There is a file for each bundle that has streamlines, or with ``format="tt"`` one for all.
    """

    input_spec = ExportBundlesInputSpec
    output_spec = ExportBundlesOutputSpec
    _default_name = "bundles"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        from kdl_nipype.stages.export import export

        settings = Exporting.picked_from(given)
        files = export(given["in_file"], out, settings, **self._keywords("bundles"))
        return {"out_dir": out, "out_files": files}


class BundleReportInputSpec(FileInputSpec):
    in_file = _result()
    profiles = InputPath("profiles to plot: the out_file of BundleProfiles")


class BundleReportOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="the report (.html)")


class BundleReport(Stage):
    """Write the report of a result as one self-contained HTML page, as ``kdl report`` does."""

    input_spec = BundleReportInputSpec
    output_spec = BundleReportOutputSpec
    _default_name = "report.html"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        from kdl_nipype.stages.report import report

        report(given["in_file"], out_file=out, **self._keywords("profiles"))
        return {"out_file": out}


@with_options({"found_only": FOUND_ONLY})
class GroupReportInputSpec(FolderInputSpec):
    in_files = InputMultiObject(
        InputPath(folder=True), mandatory=True, desc="the result folder of each scan"
    )
    subjects = texts("the name of each scan (default: that of its folder, or of its tractogram)")
    subject_ids = texts("each scan's subjectID in nodes.csv (default: from its name)")
    session_ids = texts("each scan's sessionID in nodes.csv, which may be empty")
    profiles = optional_paths("each scan's table of profiles, or None")
    regions = optional_paths("each scan's table of regions, or None")
    reports = texts("each scan's report, to link to; a relative path starts at out_dir")
    participants = shared_file("participants")
    id_column = Str(hash_files=False, desc=ID_COLUMN_HELP)
    session_tables = optional_paths("each scan's BIDS sessions.tsv, or None")
    by = Str(hash_files=False, desc="column of participants whose groups the report compares")


class GroupReportOutputSpec(StageOutputSpec):
    out_dir = Directory(exists=True, desc="the folder that holds the other outputs")
    table = File(exists=True, desc="sizes and shapes, with a row per scan and bundle (.tsv)")
    profiles = File(exists=True, desc="every subject's profiles, if any has some (.tsv)")
    nodes = File(exists=True, desc="the mean profiles, as AFQ-Insight reads them (.csv)")
    subjects = File(exists=True, desc="with participants, a row per subject or visit (.csv)")
    report = File(exists=True, desc="the report (.html)")
    means = File(exists=True, desc="every subject's whole-bundle means (.tsv)")
    laterality = File(exists=True, desc="every subject's laterality indices (.tsv)")
    regions = File(exists=True, desc="every subject's regions, if any has some (.tsv)")
    streamlines = File(exists=True, desc="the bundles' centrelines, for AFQ-Browser (.json)")
    browser_nodes = File(exists=True, desc="the mean profiles, for AFQ-Browser (.csv)")
    browser_subjects = File(exists=True, desc="the table of the scans, for AFQ-Browser (.csv)")


class GroupReport(Stage):
    """Gather the results of a study into tables and a report, as ``kdl group`` does.

    One dictionary must have labelled all the scans. Every input that is a list has one entry for
    each scan, in the order of ``in_files``.
    """

    input_spec = GroupReportInputSpec
    output_spec = GroupReportOutputSpec
    _default_name = "group"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        from kdl_nipype.study.summary import group_summary

        folders = given["in_files"]
        names = given.get("subjects") or list(named_after_folders(folders, or_inputs=True))
        if not len(folders) == len(names) == len(set(names)):
            raise InputError(f"subjects must hold {len(folders)} distinct names, one per folder")

        def each(field: str) -> dict[str, Any]:
            if len(values := given.get(field, [None] * len(names))) != len(names):
                raise InputError(f"{field} must hold {len(names)} entries, one per folder")
            return {name: value for name, value in zip(names, values, strict=True) if value}

        subjects, sessions = each("subject_ids"), each("session_ids")
        named = [name for name in names if name in subjects or name in sessions]
        made = group_summary(
            dict(zip(names, folders, strict=True)),
            out,
            profiles=each("profiles"),
            regions=each("regions"),
            ids={name: (subjects.get(name, name), sessions.get(name)) for name in named},
            reports=each("reports"),
            session_tables=each("session_tables"),
            **self._keywords("participants", "id_column", "by", "found_only"),
        )
        return {"out_dir": out, "table": made.pop("bundles"), **made}
