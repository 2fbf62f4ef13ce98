"""
Measure a map along a bundle
============================

Sample an image at 100 nodes along each bundle, and see where on the bundle a lesion lies.
"""

# %%
# Learn the bundles of one of DIPY's subjects, and find them in another. The dictionary fixes which
# end of a bundle is node 0, so a node is the same place in every subject that it labels.

from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
from dipy.data import get_fnames

from kdl_nipype import BundleDictionary, read_tractogram
from kdl_nipype.plotting import plot_profiles, plot_prototype

with TemporaryDirectory() as folder:
    unpack_archive(get_fnames(name="minimal_bundles"), folder)
    atlas = read_tractogram(Path(folder, "sub_1"))
    subject = read_tractogram(Path(folder, "sub_2"))

dictionary = BundleDictionary.from_atlas(atlas)
bundles = dictionary.segment(subject.streamlines, register=True)
plot_prototype(bundles, "CST_R")

# %%
# A made-up map
# -------------
# DIPY ships no image of these subjects. This one, in 2 mm voxels, is 0.6 but for a dip to 0.2 that
# lies a third of the way along the corticospinal tract's centroid, from its upper end. With a real
# scan, pass the path of its FA.

centroid = bundles["CST_R"].centroid
lesion = centroid[np.argsort(-centroid[:, 2])[len(centroid) // 3]]

points = subject.streamlines.get_data()
corner = points.min(axis=0) - 10
affine = np.diag([2.0, 2, 2, 1])
affine[:3, 3] = corner
shape = (np.ptp(points, axis=0) // 2 + 10).astype(int)
voxels_in_mm = corner + 2 * np.moveaxis(np.indices(shape), 0, -1)
fa = 0.6 - 0.4 * np.exp(-((np.linalg.norm(voxels_in_mm - lesion, axis=-1) / 10) ** 2))

# %%
# The profile
# -----------
# The line is the mean over the streamlines at each node, and the band is their standard deviation.

# sphinx_gallery_thumbnail_number = 2
bundles.measure({"made-up FA": nib.Nifti1Image(fa, affine)})
plot_profiles(bundles, "CST_R")

# %%
# Each node has a position in the subject's space, which leads back from the dip to the image.

profile = bundles.profiles.query("name == 'CST_R'")
dip = profile.loc[profile["mean"].idxmin()]
distance = np.linalg.norm(dip[["x", "y", "z"]].to_numpy(float) - lesion)
print(f"The dip is at node {dip['node']}, {distance:.1f} mm from the lesion's centre.")
print(bundles.means)
