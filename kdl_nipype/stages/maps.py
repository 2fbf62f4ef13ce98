"""`kdl maps`: a result folder to an image of each bundle."""

import math
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip

from kdl_nipype.analysis.coverage import check_coverage
from kdl_nipype.analysis.maps import KINDS
from kdl_nipype.analysis.voxels import Tracer
from kdl_nipype.errors import InputError
from kdl_nipype.io.images import open_image
from kdl_nipype.io.text import safe_file_names
from kdl_nipype.io.tractograms import Grid
from kdl_nipype.options import Imaging, Profiling
from kdl_nipype.results.folder import ResultFolder, open_result
from kdl_nipype.runtime.atomic import AnyPath, staged_folder
from kdl_nipype.runtime.memory import require_memory
from kdl_nipype.runtime.run import about, running


def probability_maps(
    result_dir: AnyPath,
    settings: Imaging | None = None,
    *,
    reference: AnyPath | None = None,
    out_dir: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> list[Path]:
    """Write a NIfTI of each bundle, and return the paths in the order of the labels.

    `settings.kind` says what a voxel holds, which by default is the bundle's probability.
    """
    settings = settings or Imaging()
    inner = "" if settings.kind == Imaging.kind else settings.kind
    target = Path(out_dir or Path(result_dir, "maps", inner))
    with running("maps", num_threads), open_result(result_dir) as result:
        names = [f"{stem}.nii.gz" for stem in safe_file_names(result.dictionary.names)]
        for name in names:
            result.check_output(target / name, "maps", force=force, inputs=[reference])
        grid, space = _grid(result, reference)
        with about(reference or result_dir):
            purpose = "a map of {} x {} x {} voxels".format(*grid.shape)
            require_memory(16 * math.prod(grid.shape), purpose, "give a coarser --reference")
        # NIfTI's first axis runs fastest, so a map traced with reversed axes needs no reordering.
        tracer = Tracer(grid.affine[:, [2, 1, 0, 3]], grid.shape[::-1])
        profiled = (record["n_nodes"] for record in result.provenance.get("profiles", {}).values())
        n_nodes = settings.n_nodes or next(profiled, Profiling.n_nodes)
        maps = KINDS[settings.kind](result.labelled("Mapping"), tracer, n_nodes)
        with staged_folder(target, force=force) as folder:
            for name, values in zip(names, maps.images(), strict=True):
                _write(folder / name, values, grid, space)
            check_coverage(str(reference), maps.met, maps.total, "streamlines")
    return [target / name for name in names]


def _grid(result: ResultFolder, reference: AnyPath | None) -> tuple[Grid, int]:
    """Return the grid to write on, and NIfTI's code for its space."""
    if reference:
        image = open_image(reference)
        if (n_volumes := math.prod(image.shape[3:])) != 1:
            raise InputError(f"{reference}: a 4D image of {n_volumes} volumes; extract one of them")
        coded = isinstance(image, nib.Nifti1Pair)
        space = coded and (image.header["sform_code"] or image.header["qform_code"])
        return Grid(image.affine, image.shape[:3]), int(space or 1)
    if result.tractogram.grid is None:
        raise InputError(f"{result.tractogram.path}: has no grid; give --reference")
    return result.tractogram.grid, 1


def _write(path: Path, values: np.ndarray, grid: Grid, space: int) -> None:
    image = nib.Nifti1Image(values.reshape(grid.shape, order="F"), grid.affine)
    image.set_sform(grid.affine, space)
    image.set_qform(grid.affine, space)
    image.header.set_xyzt_units("mm")
    path.write_bytes(igzip.compress(image.to_bytes(), mtime=0))
