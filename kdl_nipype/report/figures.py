"""The released name of `kdl_nipype.plotting`, which keeps working for the figures of a result."""

from kdl_nipype.plotting import (
    plot_alignment,
    plot_bundles,
    plot_convergence,
    plot_membership,
    plot_outliers,
    plot_profiles,
    plot_prototype,
    plot_sharing,
    plot_sizes,
)

__all__ = [
    "plot_alignment",
    "plot_bundles",
    "plot_convergence",
    "plot_membership",
    "plot_outliers",
    "plot_profiles",
    "plot_prototype",
    "plot_sharing",
    "plot_sizes",
]
