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
from kdl_nipype.errors import some_of, warn
from kdl_nipype.io.images import AnyImage, file_of, open_volume, volume_of
from kdl_nipype.io.text import read_names
from kdl_nipype.options import SPACE, Imaging, Profiling
from kdl_nipype.results.measures import Columns, region_columns
from kdl_nipype.results.result import Result
from kdl_nipype.results.space import AtlasSpace, check_space, grid_and_code
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.memory import require_memory
from kdl_nipype.runtime.run import Run, about


def bundle_images(
    result: Result, labels: range, settings: Imaging, reference: AnyImage | None
) -> Iterator[nib.Nifti1Image]:
    """Yield an image of each of these bundles. After the last, check that the grid holds them."""
    name = str(file_of(reference) or "the reference")
    atlas = AtlasSpace(result) if settings.space == "atlas" else None
    bundles = (atlas or result).labelled("Mapping")
    if reference is not None:
        grid, space = grid_and_code(open_volume(reference, name))
        check_space(result, name, grid, space, settings.space)
    elif atlas:
        grid, space = atlas.grid, atlas.code
    elif result.lines.grid:
        grid, space = result.lines.grid, 1
    else:
        raise result.lines.file.error("has no grid; give --reference")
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


class RegionCounter:
    """Tabulates a result's bundles by the regions of a label image, which it reads when made."""

    def __init__(
        self, image: AnyImage, names: AnyPath | Mapping[int, str] | None, space: str
    ) -> None:
        self._space = SPACE.check("space", space)
        opened = open_volume(image, title := str(file_of(image) or "the label image"))
        # Some atlases number their regions beyond what float32 can tell apart.
        self._regions = Regions(title, *volume_of(opened, title, np.float64))
        self._image = title, *grid_and_code(opened)
        table = None if isinstance(names, Mapping) else names
        self._files: dict[str, Any] = {"regions": file_of(image), "names": table}
        given = names if isinstance(names, Mapping) else {}
        self._names = read_names(table) if table else given
        unnamed = [str(n) for n in self._regions.numbers.tolist() if n not in self._names]
        if names and unnamed:
            warn(
                f"{table or 'names'}: it has no name for the regions {some_of(unnamed)} of {title}"
            )

    def add_to(self, result: Result, run: Run) -> Columns:
        """Give `result` the table and its record, in memory, and return the table."""
        bundles = (AtlasSpace(result) if self._space == "atlas" else result).labelled("Counting")
        check_space(result, *self._image, self._space)
        shares = self._regions.shares(bundles)
        result.region_columns = region_columns(shares, result.dictionary.names, self._names)
        files = Run(run.command, self._files).record()["inputs"]
        result.provenance["regions"] = {**files, "space": self._space, "warnings": run.warnings}
        return result.region_columns
