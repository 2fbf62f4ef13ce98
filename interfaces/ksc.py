"""Kernel sparse clustering: each streamline may belong to two bundles."""

from dipy.data import get_fnames
from scipy import sparse

from kdl_nipype.interfaces import KSC, KernelMatrix, StreamlineDistance

fornix = get_fnames(name="fornix")
distances = StreamlineDistance(in_file=fornix).run().outputs
kernel = KernelMatrix(in_file=distances.out_file).run().outputs
result = KSC(in_file=kernel.out_file, n_bundles=3, sparsity=2).run().outputs
memberships = sparse.load_npz(result.memberships)
print("streamlines in two bundles:", ((memberships > 0).sum(axis=1) == 2).sum())
