"""`kdl regions`: a result folder and a label image to the table of bundles by regions."""

import json
from pathlib import Path

import numpy as np

from kdl_nipype.analysis.regions import Regions
from kdl_nipype.errors import some_of, warn
from kdl_nipype.io.images import read_volume
from kdl_nipype.io.text import read_names, write_table
from kdl_nipype.results.folder import open_result, write_provenance
from kdl_nipype.results.measures import read_regions_record, region_columns, regions_record_of
from kdl_nipype.runtime.atomic import AnyPath, staged_file, staged_folder
from kdl_nipype.runtime.run import running


def bundle_regions(
    result_dir: AnyPath,
    regions: AnyPath,
    *,
    names: AnyPath | None = None,
    out_file: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> Path:
    """Write the table to `out_file`, with a record beside it, or else into the result."""
    target = Path(out_file or Path(result_dir, "regions.tsv"))
    with running("regions", num_threads, regions=regions, names=names) as run:
        # Some atlases number their regions beyond what float32 can tell apart.
        image = Regions(str(regions), *read_volume(regions, np.float64))
        titles = read_names(names, distinct=False) if names else {}
        if names and (unnamed := [str(n) for n in image.numbers.tolist() if n not in titles]):
            warn(f"{names}: it has no name for the regions {some_of(unnamed)} of {regions}")
        with open_result(result_dir) as result:
            result.check_output(target, "regions.tsv", force=force, inputs=[regions, names])
            is_own, beside = result.is_own(target, "regions.tsv"), regions_record_of(target)
            if not is_own:
                ours = force or bool(read_regions_record(target))
                result.check_output(beside, force=ours, inputs=[regions, names])
            shares = image.shares(result.labelled("Counting"))
            columns = region_columns(shares, result.dictionary.names, titles)
            record = {"regions": {**run.record()["inputs"], "warnings": run.warnings}}
            if is_own:
                with staged_folder(result.path) as folder:
                    write_table(folder / target.name, columns)
                    write_provenance(folder, result.provenance | record)
            else:  # the table is moved into place first, so whoever loses it writes no record
                with staged_file(beside) as notes, staged_file(target, force=force) as staged:
                    write_table(staged, columns)
                    notes.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    return target
