"""Compare three subjects that one dictionary labelled."""

from zipfile import ZipFile

from dipy.data import get_fnames

from kdl_nipype.interfaces import GroupReport, LearnDictionary, SegmentBundles

with ZipFile(get_fnames(name="minimal_bundles")) as archive:
    archive.extractall("subjects")  # a folder per subject, with a file per bundle
atlas = LearnDictionary(in_files="subjects/sub_1", use_labels=True).run().outputs
segment = SegmentBundles(dictionary=atlas.out_file, register=True, no_report=True)
subjects = ["sub_2", "sub_3", "sub_4"]
folders = [segment.run(in_file=f"subjects/{name}").outputs.out_dir for name in subjects]
result = GroupReport(in_files=folders, subjects=subjects).run().outputs
print(result.table, result.report, sep="\n")
