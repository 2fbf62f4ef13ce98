"""Learn one dictionary from a group, label every subject with it, and compare them.

    python dictionary_study.py [N_BUNDLES TRACTOGRAM ...]

The results go to study/. With no files, DIPY's five subjects stand in.
"""

import sys
from pathlib import Path
from zipfile import ZipFile

from dipy.data import get_fnames
from nipype import DataSink, Merge, Node, Workflow

from kdl_nipype.interfaces import GroupReport
from kdl_nipype.workflows import init_dictionary_wf, init_segmentation_wf


def build(in_files: list[str], n_bundles: int, out_dir: Path) -> Workflow:
    """The subjects lie in their own spaces, so both steps register them."""
    learning = init_dictionary_wf(n_bundles=n_bundles, register=True)
    learning.inputs.inputnode.in_files = in_files
    results = Node(Merge(len(in_files)), name="results")
    group = Node(GroupReport(), name="group", n_procs=1, mem_gb=1)
    sink = Node(DataSink(base_directory=str(out_dir)), name="sink")

    workflow = Workflow("work", base_dir=str(out_dir))
    for number, in_file in enumerate(in_files, start=1):
        subject = init_segmentation_wf(name=f"subject_{number}", register=True, no_report=True)
        subject.inputs.inputnode.in_file = in_file
        workflow.connect(learning, "outputnode.dictionary", subject, "inputnode.dictionary")
        workflow.connect(subject, "outputnode.out_dir", results, f"in{number}")
        workflow.connect(subject, "outputnode.bundles", sink, f"subject_{number}")
    workflow.connect(results, "out", group, "in_files")
    workflow.connect(learning, "outputnode.dictionary", sink, "@dictionary")
    workflow.connect([(group, sink, [("table", "@table"), ("report", "@report")])])
    return workflow


if __name__ == "__main__":
    out = Path("study").absolute()
    if not sys.argv[1:] and not (out / "input").exists():
        with ZipFile(get_fnames(name="minimal_bundles")) as archive:
            archive.extractall(out / "input")
    count, *tracks = sys.argv[1:] or ["3", *(f"study/input/sub_{n}" for n in range(1, 6))]
    build(tracks, int(count), out).run("MultiProc")
    print("Report:", out / "group_report.html")
