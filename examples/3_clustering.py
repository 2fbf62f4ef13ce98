"""
Cluster the fornix
==================

Group streamlines without an atlas, as you would with QuickBundles, and see which of them lie
between two clusters.
"""

# %%
# `KernelBundles` takes a number of bundles where QuickBundles takes a distance threshold. Without
# one, it finds the number itself.

import numpy as np
from dipy.data import get_fnames

from kdl_nipype import KernelBundles, read_tractogram
from kdl_nipype.plotting import plot_bundles, plot_membership

streamlines = read_tractogram(get_fnames(name="fornix")).streamlines
bundles = KernelBundles(n_bundles=4).cluster(streamlines)
plot_bundles(bundles)

# %%
# The result is a DIPY cluster map, so code that was written for QuickBundles works on it.

for cluster in bundles:
    print(f"{len(cluster)} streamlines; centroid of shape {cluster.centroid.shape}")

# %%
# Soft memberships
# ----------------
# Each streamline is also divided among the bundles, in fractions that sum to 1. The paper's kernel
# sparse clustering has one atom for each bundle, so its memberships fade from a bundle's core.

soft = KernelBundles(n_bundles=4, method="ksc").cluster(streamlines)
largest = soft.memberships.toarray().max(axis=1)
print(f"{np.sum(largest < 0.8)} streamlines have no membership of 0.8 or more.")
plot_membership(soft, 0)
