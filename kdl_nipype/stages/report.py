"""`kdl report`: a result folder to its page."""

from pathlib import Path

from kdl_nipype.report.page import result_page
from kdl_nipype.results.result import open_result
from kdl_nipype.results.target import check_output, is_entry
from kdl_nipype.runtime.atomic import AnyPath, staged_file
from kdl_nipype.runtime.run import running


def report(
    result_dir: AnyPath,
    *,
    profiles: AnyPath | None = None,
    out_file: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> Path:
    """Write the report, with the table `profiles` in place of the result's own if given."""
    target = Path(out_file or Path(result_dir, "report.html"))
    with running("report", num_threads), open_result(result_dir) as result:
        check_output(result_dir, target, "report.html", force=force, inputs=[profiles])
        if profiles:
            result.use_profiles(profiles)
        page = result_page(
            result, result_dir if is_entry(result_dir, target, "report.html") else None
        )
        with staged_file(target, force=force) as staged:
            staged.write_bytes(page)
    return target
