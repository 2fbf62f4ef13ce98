"""Kernel k-means: a hard label for each streamline."""

import numpy as np
from dipy.data import get_fnames

from kdl_nipype.interfaces import KKM, KernelMatrix, StreamlineDistance

fornix = get_fnames(name="fornix")
distances = StreamlineDistance(in_file=fornix).run().outputs
kernel = KernelMatrix(in_file=distances.out_file).run().outputs
result = KKM(in_file=kernel.out_file, n_bundles=3).run().outputs
print("sizes:", np.bincount(np.load(result.labels)))
