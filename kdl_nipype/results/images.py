"""A result's bundles as NIfTI images, and against the regions of one."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import nibabel as nib
import numpy as np

from kdl_nipype.analysis.coverage import check_coverage
from kdl_nipype.analysis.maps import KINDS
from kdl_nipype.analysis.regions import Regions
from kdl_nipype.analysis.voxels import Tracer
from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.io.images import AnyImage, file_of, open_image, read_volume
from kdl_nipype.io.text import read_names
from kdl_nipype.io.tractograms import Grid
from kdl_nipype.options import Imaging, Profiling
from kdl_nipype.results.measures import Columns, region_columns
from kdl_nipype.results.result import Result
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.memory import require_memory
from kdl_nipype.runtime.run import Run, about


def bundle_images(
    result: Result, labels: range, settings: Imaging, reference: AnyImage | None
) -> Iterator[nib.Nifti1Image]:
    """Yield an image of each of these bundles. After the last, check that the grid holds them."""
    name, bundles = str(file_of(reference) or "the reference"), result.labelled("Mapping")
    grid, space = _grid(result, reference, name)
    with about(name if reference else result.origin):
        purpose = "a map of {} x {} x {} voxels".format(*grid.shape)
        require_memory(16 * math.prod(grid.shape), purpose, "give a coarser --reference")
    # NIfTI's first axis runs fastest, so a map traced with reversed axes needs no reordering.
    tracer = Tracer(grid.affine[:, [2, 1, 0, 3]], grid.shape[::-1])
    profiled = (record["n_nodes"] for record in result.provenance.get("profiles", {}).values())
    maps = KINDS[settings.kind](
        bundles, tracer, settings.n_nodes or next(profiled, Profiling.n_nodes)
    )
    for values in maps.images(labels):
        image = nib.Nifti1Image(values.reshape(grid.shape, order="F"), grid.affine)
        image.set_sform(grid.affine, space)
        image.set_qform(grid.affine, space)
        image.header.set_xyzt_units("mm")
        yield image
    check_coverage(name, maps.met, maps.total, "streamlines")


def _grid(result: Result, reference: AnyImage | None, name: str) -> tuple[Grid, int]:
    """Return the grid to write on, and NIfTI's code for its space."""
    if reference is not None:
        image = open_image(reference, name)
        if (n_volumes := math.prod(image.shape[3:])) != 1:
            raise InputError(f"{name}: a 4D image of {n_volumes} volumes; extract one of them")
        coded = isinstance(image, nib.Nifti1Pair)
        space = coded and (image.header["sform_code"] or image.header["qform_code"])
        return Grid(image.affine, image.shape[:3]), int(space or 1)
    if (grid := result.lines.grid) is None:
        raise result.lines.file.error("has no grid; give --reference")
    return grid, 1


class RegionCounter:
    """Tabulates a result's bundles by the regions of a label image, which it reads when made."""

    def __init__(self, image: AnyImage, names: AnyPath | Mapping[int, str] | None) -> None:
        # Some atlases number their regions beyond what float32 can tell apart.
        volume = read_volume(image, np.float64, "the label image")
        self._regions = Regions(title := str(file_of(image) or "the label image"), *volume)
        table = None if isinstance(names, Mapping) else names
        self._files: dict[str, Any] = {"regions": file_of(image), "names": table}
        given = names if isinstance(names, Mapping) else {}
        self._names = read_names(table, distinct=False) if table else given
        unnamed = [str(n) for n in self._regions.numbers.tolist() if n not in self._names]
        if names and unnamed:
            warn(
                f"{table or 'names'}: it has no name for the regions {some_of(unnamed)} of {title}"
            )

    def add_to(self, result: Result, run: Run) -> Columns:
        """Give `result` the table and its record, in memory, and return the table."""
        shares = self._regions.shares(result.labelled("Counting"))
        result.region_columns = region_columns(shares, result.dictionary.names, self._names)
        files = Run(run.command, self._files).record()["inputs"]
        result.provenance["regions"] = {**files, "warnings": run.warnings}
        return result.region_columns
