"""Find one subject's named bundles in another."""

from pathlib import Path
from zipfile import ZipFile

from dipy.data import get_fnames

from kdl_nipype.interfaces import LearnDictionary, SegmentBundles

with ZipFile(get_fnames(name="minimal_bundles")) as archive:
    archive.extractall("subjects")  # a folder per subject, with a file per bundle
atlas = LearnDictionary(in_files="subjects/sub_1", use_labels=True).run().outputs
result = SegmentBundles(in_file="subjects/sub_2", dictionary=atlas.out_file, register=True).run()
print(Path(result.outputs.table).read_text())
