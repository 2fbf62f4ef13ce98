"""Straight bundles along z, whose measures are known, under names that look like code."""

import nibabel as nib
import numpy as np

from kdl_nipype import BundleDictionary
from kdl_nipype.options import Output, Segmenting
from kdl_nipype.stages.segment import segment
from tests.synthetic import save_tck

NAMES = ["<b>$x^$</b>", "../x", "=1+1", "</script><script>fail()</script>{0}"]
PLACES = [(-40, 0), (40, 0), (0, 40), (0, -40)]
SIZES = (30, 20, 10, 0)
HEIGHT = 60


def cables(sizes=SIZES, seed=0):
    """From z = 0 to z = HEIGHT in two points, and every second one the other way."""
    random = np.random.default_rng(seed)
    places = np.repeat(PLACES, sizes, axis=0) + random.uniform(-3, 3, (sum(sizes), 2))
    lines = [np.array([[x, y, 0], [x, y, HEIGHT]], np.float32) for x, y in places]
    return [line[:: 1 - 2 * (row % 2)] for row, line in enumerate(lines)]


def cable_dictionary(scale=1.0, shift=0.0):
    lines = np.array(cables((40,) * 4, seed=9)) * scale + shift
    return BundleDictionary.from_atlas(dict(zip(NAMES, np.split(lines, 4), strict=True)))


def segmented(folder, streamlines=None, dictionary=None, report=False, **options):
    """The result `folder`/out. Every usable streamline is labelled."""
    folder.mkdir(exist_ok=True)
    (dictionary or cable_dictionary()).save(folder / "cables.npz")
    tracks = save_tck(folder / "cables.tck", cables() if streamlines is None else streamlines)
    settings, output = Segmenting(keep_outliers=True), Output(no_report=not report)
    return segment(tracks, folder / "cables.npz", folder / "out", settings, output, **options).path


def height_image(offset=0.0):
    """Values that are the z coordinate plus `offset`, and their affine."""
    affine = nib.affines.from_matvec(np.diag([-4.0, 4, 4]), [60, -60, -12])
    return np.indices((31, 31, 22), np.float32)[2] * 4 - 12 + offset, affine


def save_image(path, values=None, affine=None):
    usual = height_image()
    values, affine = usual[0] if values is None else values, usual[1] if affine is None else affine
    nib.save(nib.Nifti1Image(values, affine), path)
    return path
