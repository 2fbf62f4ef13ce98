"""Learn three bundles from DIPY's five subjects, which lie in their own spaces."""

from zipfile import ZipFile

from dipy.data import get_fnames

from kdl_nipype.interfaces import LearnDictionary

with ZipFile(get_fnames(name="minimal_bundles")) as archive:
    archive.extractall("subjects")  # a folder per subject, with a file per bundle
subjects = [f"subjects/sub_{number}" for number in range(1, 6)]
result = LearnDictionary(in_files=subjects, n_bundles=3, register=True).run()
print(result.outputs.out_file)
