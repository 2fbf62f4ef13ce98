"""Write a probability map for each bundle."""

from dipy.data import get_fnames

from kdl_nipype.interfaces import ClusterBundles, ProbabilityMaps

fornix = get_fnames(name="fornix")
clusters = ClusterBundles(in_file=fornix, n_bundles=3, no_report=True).run().outputs
result = ProbabilityMaps(in_file=clusters.out_dir).run()
print(*result.outputs.out_files, sep="\n")
