"""`kdl export`: a result folder to files of its bundles, for other tools."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kdl_nipype.atlases.lookup import chosen_labels
from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.options import Exporting
from kdl_nipype.results.exporting import possible_files, write_bundles
from kdl_nipype.results.result import open_result
from kdl_nipype.results.space import AtlasSpace
from kdl_nipype.results.target import check_output
from kdl_nipype.runtime.atomic import AnyPath, staged_folder
from kdl_nipype.runtime.run import about, running


def export(
    result_dir: AnyPath,
    out_dir: AnyPath,
    settings: Exporting,
    *,
    bundles: Sequence[str] | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> list[Path]:
    """Write the bundles that have streamlines into `out_dir`, and return the paths of the files."""
    with running("export", num_threads), open_result(result_dir) as result:
        names, sizes = result.dictionary.names, result.columns["n_streamlines"]
        with about(result_dir):
            chosen = np.arange(len(names)) if bundles is None else chosen_labels(names, bundles)
        labels = chosen.tolist()
        empty = [names[label] for label in labels if not int(sizes[label])]
        if len(empty) == len(labels):
            raise InputError(
                f"{result_dir}: there is no streamline in {some_of(empty)}; bundles.tsv says why"
            )
        if empty and bundles is not None:
            warn(f"{result_dir}: there is no streamline to write in {some_of(empty, 8)}")
        # An earlier export's file of a bundle that is now empty goes too, or it would pass for new.
        files = sorted(possible_files(settings.format, names, labels))
        read = list(result.provenance["inputs"].values())  # one may be a folder of such files
        for name in files:
            inputs = [*read, *(Path(path, name) for path in read)]
            check_output(result_dir, Path(out_dir, name), force=force, inputs=inputs)
        space = AtlasSpace(result) if settings.space == "atlas" else None
        with staged_folder(out_dir, files, force=force) as folder:
            write_bundles(result, folder, settings.format, labels, space)
            return [Path(out_dir, name) for name in files if (folder / name).exists()]
