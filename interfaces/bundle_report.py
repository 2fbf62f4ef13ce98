"""Make the report of a result that was written without one."""

from dipy.data import get_fnames

from kdl_nipype.interfaces import BundleReport, ClusterBundles

fornix = get_fnames(name="fornix")
clusters = ClusterBundles(in_file=fornix, n_bundles=3, no_report=True).run().outputs
print(BundleReport(in_file=clusters.out_dir).run().outputs.out_file)
