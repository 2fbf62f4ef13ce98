"""The speed of registering and labelling 500,000 raw streamlines, in turns with DIPY."""

import logging
import tempfile
from functools import partial

import numpy as np
from dipy.align.streamlinear import whole_brain_slr
from dipy.segment.bundles import RecoBundles
from dipy.segment.clustering import QuickBundles
from nibabel.streamlines import ArraySequence

from benchmarks.datasets import load
from benchmarks.measuring import KDL, alternating, command, table
from benchmarks.subjects import atlas as named_atlas
from benchmarks.tracking import tracked
from kdl_nipype import read_tractogram


def run() -> None:
    logging.getLogger("dipy").setLevel(logging.ERROR)
    path, dictionary = tracked(500_000), named_atlas("hcp1065")
    streamlines = read_tractogram(path).streamlines
    matrix = dictionary.segment(streamlines, register=True).transform  # and compile
    with tempfile.TemporaryDirectory() as folder:
        dictionary.save(atlas := f"{folder}/atlas.npz")
        words = "segment", path, "--dictionary", atlas, "--register", "-o", f"{folder}/out"
        whole = partial(command, KDL, *words, "--force", "--quiet", PYTHONDONTWRITEBYTECODE="")
        jobs = {
            "QuickBundles(32.0)": partial(QuickBundles(32.0).cluster, streamlines),
            "segment(register=True)": partial(dictionary.segment, streamlines, register=True),
            "segment(transform=...)": partial(dictionary.segment, streamlines, transform=matrix),
            "kdl segment --register --no-report": partial(whole, "--no-report"),
            "kdl segment --register": whole,
        }
        times = alternating(jobs, 3)
    times |= alternating({"SLR and RecoBundles, one run": partial(_recobundles, streamlines)}, 1)
    rows = (
        [name, f"{seconds:.1f}", f"{seconds / times['QuickBundles(32.0)']:.2f}"]
        for name, seconds in times.items()
    )
    table("The 106 bundles of HCP1065", ["", "seconds", "x QuickBundles' time"], rows)


def _recobundles(streamlines: ArraySequence) -> None:
    atlas = load("atlas")
    moved = whole_brain_slr(atlas.streamlines, streamlines, rng=np.random.default_rng(0))[0]
    finder = RecoBundles(moved, greater_than=0, rng=np.random.default_rng(0))
    for model in atlas.by_name().values():
        finder.recognize(model.copy(), 2.0, reduction_thr=15, pruning_thr=6, slr=False)
