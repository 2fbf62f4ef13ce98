"""`kdl regions`: a result folder and a label image to the table of bundles by regions."""

import json
from pathlib import Path

from kdl_nipype.io.text import write_table
from kdl_nipype.results.folder import write_provenance
from kdl_nipype.results.images import RegionCounter
from kdl_nipype.results.measures import read_regions_record, regions_record_of
from kdl_nipype.results.result import open_result
from kdl_nipype.results.target import check_output, is_entry
from kdl_nipype.runtime.atomic import AnyPath, staged_file, staged_folder
from kdl_nipype.runtime.run import running


def bundle_regions(
    result_dir: AnyPath,
    regions: AnyPath,
    *,
    names: AnyPath | None = None,
    space: str = "subject",
    out_file: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> Path:
    """Write the table to `out_file`, with a record beside it, or else into the result."""
    target = Path(out_file or Path(result_dir, "regions.tsv"))
    with running("regions", num_threads) as run:
        counter = RegionCounter(regions, names, space)
        with open_result(result_dir) as result:
            check_output(result_dir, target, "regions.tsv", force=force, inputs=[regions, names])
            is_own, beside = is_entry(result_dir, target, "regions.tsv"), regions_record_of(target)
            if not is_own:
                ours = force or bool(read_regions_record(target))
                check_output(result_dir, beside, force=ours, inputs=[regions, names])
            columns, record = counter.add_to(result, run), {"regions": result.provenance["regions"]}
            if is_own:
                with staged_folder(result_dir) as folder:
                    write_table(folder / target.name, columns)
                    write_provenance(folder, result.provenance)
            else:  # the table is moved into place first, so whoever loses it writes no record
                with staged_file(beside) as notes, staged_file(target, force=force) as staged:
                    write_table(staged, columns)
                    notes.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    return target
