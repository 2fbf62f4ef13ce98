"""Sample an image along each bundle. Its value here is the height, in place of FA."""

import nibabel as nib
import numpy as np
from dipy.data import get_fnames

from kdl_nipype.interfaces import BundleProfiles, ClusterBundles

height = np.indices((64, 64, 64), np.float32)[2] * 2
nib.save(nib.Nifti1Image(height, np.diag([2.0, 2, 2, 1])), "height.nii.gz")

fornix = get_fnames(name="fornix")
clusters = ClusterBundles(in_file=fornix, n_bundles=3, no_report=True).run().outputs
result = BundleProfiles(in_file=clusters.out_dir, maps=["height.nii.gz"], n_nodes=20).run()
print(result.outputs.out_file)
