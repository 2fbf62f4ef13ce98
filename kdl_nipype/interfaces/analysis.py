"""What is made from a result folder. None of these changes the folder.

Their stages are imported on use, since matplotlib and scikit-learn are slow to load.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, File, InputMultiObject, Str, traits

from kdl_nipype.errors import InputError
from kdl_nipype.interfaces.base import FileInputSpec, FolderInputSpec, Stage, StageOutputSpec
from kdl_nipype.interfaces.fields import InputPath, optional_paths, shared_file, with_options
from kdl_nipype.io.profiles import sidecar_of
from kdl_nipype.io.visits import named_after_folders
from kdl_nipype.options import FILES, ID_COLUMN_HELP, Profiling, Scoring


def _result() -> InputPath:
    return InputPath("the out_dir of a clustering or a segmentation", folder=True, mandatory=True)


def _texts(desc: str) -> InputMultiObject:
    return InputMultiObject(Str, hash_files=False, desc=desc)


@with_options(Scoring.options())
class EvaluateClusteringInputSpec(FileInputSpec):
    in_file = _result()
    truth = shared_file("truth")


class EvaluateClusteringOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="the scores (.json)")
    scores = traits.Dict(Str, traits.Float, desc="the same scores, by name")


class EvaluateClustering(Stage):
    """Silhouette and overlap, and against true labels RI, ARI and NARI."""

    input_spec = EvaluateClusteringInputSpec
    output_spec = EvaluateClusteringOutputSpec
    _default_name = "scores.json"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        from kdl_nipype.stages.evaluate import evaluate

        settings = Scoring.picked_from(given)
        scores = evaluate(given["in_file"], settings, out_file=out, **self._keywords("truth"))
        return {"out_file": out, "scores": scores}


@with_options(Profiling.options())
class BundleProfilesInputSpec(FileInputSpec):
    in_file = _result()
    maps = InputMultiObject(InputPath(), mandatory=True, desc=FILES["maps"])
    map_names = _texts("a name for each map (default: from its file's)")
    weights = shared_file("weights")


class BundleProfilesOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="a row per bundle, map and position (.tsv)")
    provenance = File(exists=True, desc="each map's settings and warnings, beside it (.json)")


class BundleProfiles(Stage):
    """Scalar images along each bundle, as `kdl profile` gives them."""

    input_spec = BundleProfilesInputSpec
    output_spec = BundleProfilesOutputSpec
    _default_name = "profiles.tsv"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        from kdl_nipype.stages.profile import profile

        settings, more = Profiling.picked_from(given), self._keywords("map_names", "weights")
        profile(given["in_file"], given["maps"], settings, out_file=out, **more)
        sidecar = sidecar_of(out)  # there is none where `out` is the result's own table
        return {"out_file": out} | ({"provenance": sidecar} if sidecar.exists() else {})


class ProbabilityMapsInputSpec(FolderInputSpec):
    in_file = _result()
    reference = InputPath("image that gives the grid (default: the tractogram's)")


class ProbabilityMapsOutputSpec(StageOutputSpec):
    out_dir = Directory(exists=True, desc="the folder of the maps")
    out_files = traits.List(File(exists=True), desc="an image per bundle")


class ProbabilityMaps(Stage):
    """A membership-weighted probability map of each bundle."""

    input_spec = ProbabilityMapsInputSpec
    output_spec = ProbabilityMapsOutputSpec
    _default_name = "maps"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        from kdl_nipype.stages.maps import probability_maps

        files = probability_maps(given["in_file"], out_dir=out, **self._keywords("reference"))
        return {"out_dir": out, "out_files": files}


class BundleReportInputSpec(FileInputSpec):
    in_file = _result()
    profiles = InputPath("the out_file of BundleProfiles")


class BundleReportOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="the report (.html)")


class BundleReport(Stage):
    """One self-contained page that shows a result."""

    input_spec = BundleReportInputSpec
    output_spec = BundleReportOutputSpec
    _default_name = "report.html"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        from kdl_nipype.stages.report import report

        report(given["in_file"], out_file=out, **self._keywords("profiles"))
        return {"out_file": out}


class GroupReportInputSpec(FolderInputSpec):
    in_files = InputMultiObject(
        InputPath(folder=True), mandatory=True, desc="each subject's out_dir, from one dictionary"
    )
    subjects = _texts("their names, in turn (default: those of the folders)")
    subject_ids = _texts("in turn, each one's subjectID in nodes.csv (default: from its name)")
    session_ids = _texts("in turn, each one's sessionID in nodes.csv, which may be empty")
    profiles = optional_paths("in turn, each one's profiles, or None")
    participants = shared_file("participants")
    id_column = Str(hash_files=False, desc=ID_COLUMN_HELP)
    session_tables = optional_paths("in turn, each one's BIDS sessions.tsv, or None")
    by = Str(hash_files=False, desc="column of participants whose groups the report compares")


class GroupReportOutputSpec(StageOutputSpec):
    out_dir = Directory(exists=True, desc="the folder that holds the other outputs")
    table = File(exists=True, desc="a row per subject and bundle (.tsv)")
    profiles = File(exists=True, desc="every subject's profiles, if any has some (.tsv)")
    nodes = File(exists=True, desc="their means, as AFQ-Insight and AFQ-Browser read them (.csv)")
    subjects = File(exists=True, desc="with participants, a row per subject or visit (.csv)")
    report = File(exists=True, desc="the report (.html)")


class GroupReport(Stage):
    """Bundle sizes and profiles across subjects, as `kdl group` gives them."""

    input_spec = GroupReportInputSpec
    output_spec = GroupReportOutputSpec
    _default_name = "group"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        from kdl_nipype.stages.group import group_summary

        folders = given["in_files"]
        names = given.get("subjects") or list(named_after_folders(folders))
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
            ids={name: (subjects.get(name, name), sessions.get(name)) for name in named},
            session_tables=each("session_tables"),
            **self._keywords("participants", "id_column", "by"),
        )
        return {"out_dir": out, "table": made.pop("bundles"), **made}
