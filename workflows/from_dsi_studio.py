"""From a DSI Studio file to its bundles, a table and a report, in dsi_studio/.

    python from_dsi_studio.py [whole_brain.tt.gz [qa.nii.gz ...]]

Any images are profiled along the bundles. With no file, DIPY's fornix stands in.
"""

import gzip
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from dipy.data import get_fnames
from nipype import DataSink, Node, Workflow
from scipy.io import savemat

from kdl_nipype.workflows import init_clustering_wf


def build(in_file: str, maps: list[str], out_dir: Path) -> Workflow:
    """Cluster the file, and copy the results out of the working folder."""
    clustering = init_clustering_wf(split="tt", profiles=bool(maps), num_threads=2)
    clustering.inputs.inputnode.in_file = in_file
    kept = [("bundle_files", "bundles"), ("table", "@table"), ("report", "@report")]
    if maps:
        clustering.inputs.inputnode.maps = maps
        kept.append(("profiles", "@profiles"))

    sink = Node(DataSink(base_directory=str(out_dir)), name="sink")
    workflow = Workflow("work", base_dir=str(out_dir))
    workflow.connect([(clustering, sink, [(f"outputnode.{old}", new) for old, new in kept])])
    return workflow


def write_stand_in(path: Path) -> str:
    """Save the fornix as DSI Studio would: a first point and then steps, in 1/32 voxel."""
    track = b""
    for line in nib.streamlines.load(get_fnames(name="fornix")).streamlines:
        points = np.round(32 * line).astype("<i4")
        track += np.array(points.size, "<u4").tobytes() + points[0].tobytes()
        track += np.diff(points, axis=0).astype(np.int8).tobytes()
    matrices = {
        "dimension": np.full(3, 128, np.int32),
        "voxel_size": np.ones(3, np.float32),
        "trans_to_mni": np.eye(4, dtype=np.float32).ravel(),
        "track": np.frombuffer(track, np.uint8),
    }
    path.parent.mkdir(exist_ok=True)
    with gzip.open(path, "wb") as file:
        savemat(file, matrices, format="4")
    return str(path)


if __name__ == "__main__":
    out = Path("dsi_studio").absolute()
    tracks, *images = sys.argv[1:] or [write_stand_in(out / "fornix.tt.gz")]
    build(tracks, images, out).run()
    print("Report:", out / "report.html")
