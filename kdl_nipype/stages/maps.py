"""`kdl maps`: a result folder to an image of each bundle."""

from pathlib import Path

from isal import igzip

from kdl_nipype.io.text import safe_file_names
from kdl_nipype.options import Imaging
from kdl_nipype.results.images import bundle_images
from kdl_nipype.results.result import open_result
from kdl_nipype.results.target import check_output, maps_folder
from kdl_nipype.runtime.atomic import AnyPath, staged_folder
from kdl_nipype.runtime.run import running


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
    target = Path(out_dir or maps_folder(result_dir, settings.kind, settings.space))
    with running("maps", num_threads), open_result(result_dir) as result:
        names = [f"{stem}.nii.gz" for stem in safe_file_names(result.dictionary.names)]
        for name in names:
            check_output(result_dir, target / name, "maps", force=force, inputs=[reference])
        images = bundle_images(result, range(len(names)), settings, reference or None)
        with staged_folder(target, force=force) as folder:
            for name, image in zip(names, images, strict=True):
                (folder / name).write_bytes(igzip.compress(image.to_bytes(), mtime=0))
    return [target / name for name in names]
