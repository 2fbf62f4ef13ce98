"""Score a clustering against the bundles that the streamlines came from."""

from zipfile import ZipFile

from dipy.data import get_fnames

from kdl_nipype.interfaces import ClusterBundles, EvaluateClustering

with ZipFile(get_fnames(name="minimal_bundles")) as archive:
    archive.extractall("subjects")  # a folder per subject, with a file per bundle
clusters = ClusterBundles(in_file="subjects/sub_1", n_bundles=3, no_report=True).run().outputs
result = EvaluateClustering(in_file=clusters.out_dir, truth="subjects/sub_1").run()
print(result.outputs.scores)
