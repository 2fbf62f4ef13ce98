"""The statistics of a study. Their stages are imported on use, since pandas is slow to load."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, File, InputMultiObject, Str, traits

from kdl_nipype.interfaces.base import FolderInputSpec, Stage, StageOutputSpec
from kdl_nipype.interfaces.fields import InputPath, texts, with_options
from kdl_nipype.options import ADJUST_GLOBAL, QUESTIONS, Resampling

_SHARED = "adjust", "adjust_global", "maps", "whole", "bundles"


@with_options({"adjust_global": ADJUST_GLOBAL})
class AnswerInputSpec(FolderInputSpec):
    in_file = InputPath(QUESTIONS["study"], folder=True, mandatory=True)
    adjust = texts(QUESTIONS["adjust"])
    maps = texts(QUESTIONS["maps"])
    whole = traits.Either(
        traits.Bool, Str, traits.List(Str), hash_files=False, desc=QUESTIONS["whole"]
    )
    bundles = texts(QUESTIONS["bundles"])


class AnswerOutputSpec(StageOutputSpec):
    out_dir = Directory(exists=True, desc="the folder that holds the other outputs")
    report = File(exists=True, desc="the findings, their figures and the methods (.html)")
    figures = traits.List(File(exists=True), desc="the report's figures (.svg)")
    provenance = File(exists=True, desc="the scans, versions and resolved parameters (.json)")


@with_options(Resampling.options())
class CompareGroupsInputSpec(AnswerInputSpec):
    test = Str(mandatory=True, hash_files=False, desc=QUESTIONS["test"])
    baseline = traits.Either(Str, traits.Int, hash_files=False, desc=QUESTIONS["baseline"])


class CompareGroupsOutputSpec(AnswerOutputSpec):
    tests = File(exists=True, desc="a row for each map, bundle and node (.tsv)")
    findings = File(exists=True, desc="a row for each significant stretch (.tsv)")
    contrasts = File(exists=True, desc="with several groups, the tests of every pair (.tsv)")


class CompareGroups(Stage):
    """Test where groups differ, or where a map goes with a score, as ``kdl compare`` does."""

    input_spec = CompareGroupsInputSpec
    output_spec = CompareGroupsOutputSpec
    _default_name = "comparison"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        from kdl_nipype.stages.answers import compare

        keywords = self._keywords("test", "baseline", *_SHARED, *Resampling.options())
        compare(given["in_file"], out, **keywords)
        return _outputs(out, tests="tests", findings="findings", contrasts="contrasts")


class FindDeviationsInputSpec(AnswerInputSpec):
    controls = InputMultiObject(Str, mandatory=True, hash_files=False, desc=QUESTIONS["controls"])


class FindDeviationsOutputSpec(AnswerOutputSpec):
    table = File(exists=True, desc="a row for each scan, map and bundle (.tsv)")


class FindDeviations(Stage):
    """Find where each scan lies outside the controls' range, as ``kdl deviations`` does."""

    input_spec = FindDeviationsInputSpec
    output_spec = FindDeviationsOutputSpec
    _default_name = "deviations"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        from kdl_nipype.stages.answers import deviations

        deviations(given["in_file"], out, **self._keywords("controls", *_SHARED))
        return _outputs(out, table="deviations")


def _outputs(folder: Path, **tables: str) -> dict[str, Any]:
    files = {key: f"{stem}.tsv" for key, stem in tables.items()}
    files |= {"report": "report.html", "provenance": "provenance.json"}
    return {
        "out_dir": folder,
        "figures": sorted(folder.glob("figures/*.svg")),
        **{key: path for key, name in files.items() if (path := folder / name).exists()},
    }
