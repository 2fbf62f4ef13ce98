"""Clustering that favours streamlines whose ends lie within 5 mm of each other."""

import numpy as np
from dipy.data import get_fnames

from kdl_nipype.interfaces import KernelMatrix, ManifoldKSC, StreamlineDistance

fornix = get_fnames(name="fornix")
distances = StreamlineDistance(in_file=fornix).run().outputs
kernel = KernelMatrix(in_file=distances.out_file).run().outputs
result = ManifoldKSC(in_file=kernel.out_file, n_bundles=3, end_radius=5).run().outputs
print("sizes:", np.bincount(np.load(result.labels)))
