"""Nipype interfaces: a trait spec around each stage. docs/nipype.md lists them."""

import os

# Nipype asks a server for its latest version, on import or when an interface is first built.
os.environ.setdefault("NIPYPE_NO_ET", "1")

from kdl_nipype.interfaces.analysis import (
    BundleProfiles,
    BundleRegions,
    BundleReport,
    EvaluateClustering,
    ExportBundles,
    GroupReport,
    ProbabilityMaps,
)
from kdl_nipype.interfaces.answers import CompareGroups, FindDeviations
from kdl_nipype.interfaces.bundles import ClusterBundles, LearnDictionary, SegmentBundles
from kdl_nipype.interfaces.kernel_chain import (
    GKSC,
    KKM,
    KSC,
    KernelMatrix,
    ManifoldKSC,
    StreamlineDistance,
)

__all__ = [
    "GKSC",
    "KKM",
    "KSC",
    "BundleProfiles",
    "BundleRegions",
    "BundleReport",
    "ClusterBundles",
    "CompareGroups",
    "EvaluateClustering",
    "ExportBundles",
    "FindDeviations",
    "GroupReport",
    "KernelMatrix",
    "LearnDictionary",
    "ManifoldKSC",
    "ProbabilityMaps",
    "SegmentBundles",
    "StreamlineDistance",
]
