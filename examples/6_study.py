"""
From tractograms to a study's tables
====================================

Find the same bundles in several people, measure a map along them, and get DataFrames.
"""

# %%
# DIPY's first subject stands in for the atlas, and the other four for your study. With whole-brain
# tractograms, write ``atlas = load_atlas("hcp1065")`` instead.

from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import nibabel as nib
import numpy as np
import pandas as pd
from dipy.data import get_fnames

from kdl_nipype import BundleDictionary, Study, read_tractogram

participants = pd.DataFrame(
    {
        "subjectID": ["sub_2", "sub_3", "sub_4", "sub_5"],
        "group": ["control", "patient"] * 2,
    }
)
with TemporaryDirectory() as folder:
    unpack_archive(get_fnames(name="minimal_bundles"), folder)
    atlas = BundleDictionary.from_atlas(read_tractogram(Path(folder, "sub_1")))
    tractograms = {
        name: read_tractogram(Path(folder, name)) for name in participants["subjectID"]
    }

# %%
# DIPY ships no image of these subjects, so each gets a made-up FA in voxels of 2 mm. In the
# patients, it dips at the height of the middle of the corticospinal tract.


def made_up_fa(tractogram, dip):
    points = tractogram.streamlines.get_data()
    corner, shape = (
        points.min(axis=0) - 10,
        (np.ptp(points, axis=0) // 2 + 10).astype(int),
    )
    middle = np.median(
        tractogram.streamlines[tractogram.groups["CST_R"]].get_data()[:, 2]
    )
    heights = corner[2] + 2 * np.indices(shape)[2]
    fa = 0.6 - dip * np.exp(-(((heights - middle) / 12) ** 2))
    return nib.Nifti1Image(fa, nib.affines.from_matvec(2 * np.eye(3), corner))


dips = dict(zip(tractograms, [0.02, 0.2, 0.04, 0.25], strict=True))
maps = {name: made_up_fa(tractograms[name], dip) for name, dip in dips.items()}

# %%
# A result for each subject
# -------------------------
# A map may be a nibabel image, as here, or the path of one. These tractograms hold nothing but
# the three bundles, so no streamline needs to be rejected.

results = {
    name: atlas.segment(
        tractogram.streamlines, register=True, keep_outliers=True
    ).measure({"FA": maps[name]})
    for name, tractogram in tractograms.items()
}
print(results["sub_2"])
print(results["sub_2"]["CST_R"].indices[:5])
print(results["sub_2"].means)

# %%
# The study
# ---------
# ``study.save("study")`` would write the folder of ``kdl group``, with its report.

study = Study.from_results(results, participants)
print(study)
print(study.nodes.head())

# %%
# From here on it is pandas.

tract = study.nodes.query("tractID == 'CST_R'").merge(study.subjects)
tract.pivot_table("FA", "nodeID", "group").plot(ylabel="made-up FA", title="CST_R")
plt.show()
