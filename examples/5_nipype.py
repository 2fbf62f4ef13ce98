"""
Label subjects in a Nipype workflow
===================================

Learn a dictionary in one node, and label several subjects with it in another. Nipype caches each
step, so a second run in the same folder repeats only what has changed.
"""

# %%
# The interfaces work on files, so DIPY's subjects are unpacked into a folder that also holds the
# workflow's cache.

import csv
from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory

from dipy.data import get_fnames

from kdl_nipype.interfaces import LearnDictionary, SegmentBundles
from kdl_nipype.plotting import plot_bundles

# Imported after our interfaces, Nipype does not ask a server for its latest version.
from nipype import MapNode, Node, Workflow, logging  # isort: skip

# DIPY's files have no true voxel grid. The warning of that stays in outputs.warnings.
for log in ("nipype.workflow", "nipype.interface"):
    logging.getLogger(log).setLevel("ERROR")

folder = TemporaryDirectory()
unpack_archive(get_fnames(name="minimal_bundles"), folder.name)
subjects = sorted(Path(folder.name).glob("sub_*"))

# %%
# Connect and run
# ---------------
# `LearnDictionary` learns from three subjects, and `SegmentBundles` labels each of the other two.
# For profiles and images as well, `init_segmentation_wf` gives a ready-made workflow.

learn = Node(LearnDictionary(use_labels=True, register=True), name="learn")
learn.inputs.in_files = subjects[:3]
segment = MapNode(SegmentBundles(register=True), iterfield="in_file", name="segment")
segment.inputs.in_file = subjects[3:]

workflow = Workflow("study", base_dir=folder.name)
workflow.connect(learn, "out_file", segment, "dictionary")
outputs = {node.name: node.result.outputs for node in workflow.run()}["segment"]

# %%
# Read the results
# ----------------
# Each subject has a result folder, as from ``kdl segment``, with a report and a table of bundles.

for subject, table in zip(subjects[3:], outputs.table, strict=True):
    for row in csv.DictReader(Path(table).read_text().splitlines(), delimiter="\t"):
        print(subject.name, row["name"], row["status"], row["n_streamlines"])

# %%
# The figures take such a folder too.

plot_bundles(outputs.out_dir[0])

# %%
# A real study would keep its folder.

folder.cleanup()
