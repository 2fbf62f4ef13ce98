"""The node that makes one result folder of what a workflow's separate nodes have written."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory

from kdl_nipype.interfaces.base import FolderInputSpec, Stage, StageOutputSpec
from kdl_nipype.interfaces.fields import InputPath
from kdl_nipype.stages.saving import assemble


class AssembleResultInputSpec(FolderInputSpec):
    in_file = InputPath("a result folder", folder=True, mandatory=True)
    profiles = InputPath("the out_file of BundleProfiles")
    regions = InputPath("the out_file of BundleRegions")


class AssembleResultOutputSpec(StageOutputSpec):
    out_dir = Directory(exists=True, desc="the result, with those tables as its own")


class AssembleResult(Stage):
    """Internal: copy a result, with profiles and regions that were written beside it."""

    input_spec = AssembleResultInputSpec
    output_spec = AssembleResultOutputSpec
    _default_name = "result"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        assemble(given["in_file"], out, **self._keywords("profiles", "regions"))
        return {"out_dir": out}
