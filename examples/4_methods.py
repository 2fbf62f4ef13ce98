"""
Compare the paper's methods
===========================

Ask each method for too many bundles, and score it against the true ones. Group sparsity is the
prior that lets a method empty the bundles that it does not need.
"""

# %%
# One of DIPY's subjects has three true bundles. They stand out as blocks in the matrix of mean
# closest-point distances, from which the paper's methods start.

from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
from dipy.data import get_fnames

from kdl_nipype import KernelBundles, distance_matrix, read_tractogram, score_clustering
from kdl_nipype.plotting import plot_bundles, plot_convergence

with TemporaryDirectory() as folder:
    unpack_archive(get_fnames(name="minimal_bundles"), folder)
    subject = read_tractogram(Path(folder, "sub_1"))

figure, axes = plt.subplots(figsize=(5, 4), layout="constrained")
image = axes.imshow(distance_matrix(subject.streamlines, distance="mcp"))
axes.set(xlabel="streamline", ylabel="streamline")
figure.colorbar(image, label="distance (mm)")
plt.show()

# %%
# Eight bundles in place of three
# -------------------------------
# The adjusted Rand index (ARI) is 1 where the clusters are the true bundles, and near 0 by chance.

results = {}
for method in ("kkm", "ksc", "manifold", "gksc"):
    clustering = KernelBundles(n_bundles=8, method=method)
    results[method] = clustering.cluster(subject.streamlines)
    labels = results[method].labels
    ari = score_clustering(labels, truth=subject.labels)["ari"]
    print(f"{method:>8}: {len(set(labels))} bundles, ARI {ari:.2f}")

# %%
# Kernel k-means has to split the true bundles.

plot_bundles(results["kkm"])

# %%
# For the group-sparse method, the number is only an upper bound.

plot_bundles(results["gksc"])

# %%
# These methods alternate between coding the streamlines and updating the atoms, until a round
# hardly lowers the objective.

plot_convergence(results["ksc"])
