"""From a diffusion image, through DIPY's tracking, to bundles and their FA profiles.

    python from_diffusion_image.py [dwi.nii.gz dwi.bval dwi.bvec]

The results go to tracking/. With no image, a phantom of two bundles stands in.
"""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from dipy.core.gradients import gradient_table
from dipy.data import get_fnames
from dipy.sims.voxel import single_tensor
from nipype import DataSink, Function, Node, Workflow

from kdl_nipype.workflows import init_clustering_wf


def track(dwi: str, bval: str, bvec: str) -> tuple[str, str]:
    """Fit tensors, and follow them from every voxel of high FA.

    A Function node runs this source alone, so it holds its own imports.
    """
    from pathlib import Path

    import nibabel as nib
    import numpy as np
    from dipy.core.gradients import gradient_table
    from dipy.data import default_sphere
    from dipy.direction import peaks_from_model
    from dipy.io.image import load_nifti, save_nifti
    from dipy.reconst.dti import TensorModel
    from dipy.tracking.local_tracking import LocalTracking
    from dipy.tracking.stopping_criterion import ThresholdStoppingCriterion
    from dipy.tracking.utils import seeds_from_mask

    signal, affine = load_nifti(dwi)
    model = TensorModel(gradient_table(bval, bvecs=bvec))
    fa = model.fit(signal).fa
    peaks = peaks_from_model(model, signal, default_sphere, 0.5, 25, mask=fa > 0.2, return_sh=False)
    seeds = seeds_from_mask(fa > 0.3, affine)
    lines = LocalTracking(peaks, ThresholdStoppingCriterion(fa, 0.2), seeds, affine, step_size=1)

    tracks, fa_file = (str(Path(name).absolute()) for name in ("tracks.tck", "FA.nii.gz"))
    long_enough = [line for line in lines if len(line) > 10]
    nib.streamlines.save(nib.streamlines.Tractogram(long_enough, affine_to_rasmm=np.eye(4)), tracks)
    save_nifti(fa_file, fa, affine)
    return tracks, fa_file


def build(dwi: str, bval: str, bvec: str, out_dir: Path) -> Workflow:
    """Track, cluster and profile."""
    tracking = Node(Function(function=track, output_names=["tracks", "fa"]), name="track")
    tracking.inputs.trait_set(dwi=dwi, bval=bval, bvec=bvec)
    clustering = init_clustering_wf(profiles=True, num_threads=2)
    sink = Node(DataSink(base_directory=str(out_dir)), name="sink")

    workflow = Workflow("work", base_dir=str(out_dir))
    workflow.connect(tracking, "tracks", clustering, "inputnode.in_file")
    workflow.connect(tracking, "fa", clustering, "inputnode.reference")
    workflow.connect(tracking, "fa", clustering, "inputnode.maps")
    for field in ("bundles", "table", "profiles", "report"):
        workflow.connect(clustering, f"outputnode.{field}", sink, f"@{field}")
    return workflow


def write_phantom(path: Path) -> list[str]:
    """Free water with one bundle along x, and one along y that passes above it."""
    _, bval, bvec = map(str, get_fnames(name="small_64D"))
    gradients = gradient_table(bval, bvecs=bvec)

    def voxel(*diffusivities: float) -> np.ndarray:
        return single_tensor(gradients, 100, evals=np.array(diffusivities) / 1000, evecs=np.eye(3))

    signal = np.tile(voxel(1, 1, 1), (20, 20, 12, 1))
    signal[1:19, 8:12, 1:4] = voxel(1.7, 0.3, 0.3)
    signal[8:12, 1:19, 8:11] = voxel(0.5, 1.5, 0.5)
    signal += np.random.default_rng(0).normal(0, 1, signal.shape)
    path.parent.mkdir(exist_ok=True)
    nib.save(nib.Nifti1Image(signal.astype(np.float32), np.diag([2.0, 2, 2, 1])), path)
    return [str(path), bval, bvec]


if __name__ == "__main__":
    out = Path("tracking").absolute()
    given = [str(Path(word).absolute()) for word in sys.argv[1:]]
    image, bvals, bvecs = given or write_phantom(out / "phantom.nii.gz")
    build(image, bvals, bvecs, out).run()
    print("Report:", out / "report.html")
