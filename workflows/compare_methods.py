"""Score the paper's four methods on shared kernels: one distance, two gammas, eight results.

    python compare_methods.py [LABELLED_TRACTOGRAM N_BUNDLES]

The work is cached in comparison/. With no file, one of DIPY's subjects stands in.
"""

import sys
from pathlib import Path
from zipfile import ZipFile

from dipy.data import get_fnames
from nipype import Node, Workflow

from kdl_nipype.interfaces import (
    GKSC,
    KKM,
    KSC,
    EvaluateClustering,
    KernelMatrix,
    ManifoldKSC,
    StreamlineDistance,
)


def build(in_file: str, n_bundles: int, work_dir: Path) -> Workflow:
    """Everything after the kernel runs once for each of its `iterables`."""
    distance = Node(StreamlineDistance(in_file=in_file), name="distance", n_procs=1, mem_gb=1)
    kernel = Node(KernelMatrix(), name="kernel", n_procs=1, mem_gb=1)
    kernel.iterables = ("gamma", [0.002, 0.007])

    workflow = Workflow("work", base_dir=str(work_dir))
    workflow.connect(distance, "out_file", kernel, "in_file")
    for method in (KKM, KSC, GKSC, ManifoldKSC):
        name = method.__name__
        fit = Node(method(n_bundles=n_bundles, no_report=True), name=name, n_procs=1, mem_gb=1)
        score = Node(EvaluateClustering(truth=in_file), name=f"score_{name}", n_procs=1, mem_gb=1)
        workflow.connect(kernel, "out_file", fit, "in_file")
        workflow.connect(fit, "out_dir", score, "in_file")
    return workflow


if __name__ == "__main__":
    out = Path("comparison").absolute()
    if not sys.argv[1:] and not (out / "sub_1").exists():
        with ZipFile(get_fnames(name="minimal_bundles")) as archive:
            archive.extractall(out)
    tracks, count = sys.argv[1:] or (str(out / "sub_1"), "3")
    graph = build(tracks, int(count), out).run()
    for node in sorted(graph, key=lambda node: node.itername):
        if node.name.startswith("score_"):
            scores = node.result.outputs.scores
            print(node.name.removeprefix("score_"), *node.parameterization, "ARI", scores["ari"])
