"""Cluster a tractogram in one step, and write a TRK for each bundle."""

from dipy.data import get_fnames

from kdl_nipype.interfaces import ClusterBundles

fornix = get_fnames(name="fornix")
result = ClusterBundles(in_file=fornix, n_bundles=3, split="trk").run().outputs
print(*result.bundle_files, result.report, sep="\n")
