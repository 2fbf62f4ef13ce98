"""Write the bundles as one file for DSI Studio."""

from dipy.data import get_fnames

from kdl_nipype.interfaces import ClusterBundles, ExportBundles

fornix = get_fnames(name="fornix")
clusters = ClusterBundles(in_file=fornix, n_bundles=3, no_report=True).run().outputs
result = ExportBundles(in_file=clusters.out_dir, format="tt").run()
print(*result.outputs.out_files, sep="\n")
