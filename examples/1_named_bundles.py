"""
Find named bundles in a new subject
===================================

Learn three named bundles from four subjects, and find them in a fifth. For a whole brain, the
dictionary of a published atlas, from `load_atlas`, takes the place of the one that is learnt here.
"""

# %%
# DIPY ships five subjects, each in its own space. A subject is a folder with a file for each of
# three bundles, which `read_tractogram` reads as one tractogram with named groups.

from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory

import numpy as np
from dipy.data import get_fnames

from kdl_nipype import BundleDictionary, read_tractogram
from kdl_nipype.plotting import plot_alignment, plot_bundles, plot_outliers

with TemporaryDirectory() as folder:
    unpack_archive(get_fnames(name="minimal_bundles"), folder)
    *known, new = map(read_tractogram, sorted(Path(folder).glob("sub_*")))
print(new.names)

# %%
# Learn from four subjects
# ------------------------
# ``use_labels`` takes the subjects' own bundles, and ``register`` aligns the subjects to the first.

dictionary = BundleDictionary.learn(known, use_labels=True, register=True)
print(dictionary)

# %%
# Label the fifth
# ---------------
# Only its streamlines are passed, and not its labels. The result stays in the subject's own space.

bundles = dictionary.segment(new.streamlines, register=True)
plot_bundles(bundles)

# %%
# Every bundle gets a status, and every streamline a confidence. Since this subject's true bundles
# are known, we can also count the streamlines that got the right name.

for label, name in enumerate(bundles.names):
    members = np.flatnonzero(bundles.labels == label)
    correct = np.isin(members, new.groups[name]).sum()
    confidence = np.median(bundles.confidence[members])
    print(f"{name} is {bundles.status[label]}, with {len(members)} streamlines.")
    print(f"  {correct} are correct. Their median confidence is {confidence:.2f}.")

# %%
# Check the result
# ----------------
# The dictionary's streamlines should lie on the subject's.

plot_alignment(bundles)

# %%
# A streamline that no bundle accepts is an outlier, with the label -1. In a raw tractogram many
# streamlines are. This one holds nothing but the three bundles, so each outlier is a miss.

plot_outliers(bundles)

# %%
# A lower ``strictness`` gives fuller bundles, and a higher one cleaner bundles.

for strictness in (0.5, 2):
    other = dictionary.segment(new.streamlines, register=True, strictness=strictness)
    print(f"strictness {strictness}: {np.sum(other.labels >= 0)} streamlines labelled")
