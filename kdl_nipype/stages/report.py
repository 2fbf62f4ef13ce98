"""`kdl report`: a result folder to its page."""

from pathlib import Path

from kdl_nipype.atomic import AnyPath, staged_file
from kdl_nipype.io.profiles import read_profiles
from kdl_nipype.io.results import ResultFolder
from kdl_nipype.report.page import result_page
from kdl_nipype.stages.run import running


def report(
    result_dir: AnyPath,
    *,
    profiles: AnyPath | None = None,
    out_file: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> Path:
    """Write the report, with the table `profiles` in place of the result's own if given."""
    result = ResultFolder(result_dir)
    target = Path(out_file or result.path / "report.html")
    result.check_output(target, "report.html", force=force, inputs=[profiles])
    with running("report", num_threads):
        if profiles:
            result.profiles = read_profiles(profiles, result.dictionary.names)
            result.provenance.pop("profiles", None)  # it describes the result's own table
        page = result_page(result)
    with staged_file(target) as staged:
        staged.write_bytes(page)
    return target
