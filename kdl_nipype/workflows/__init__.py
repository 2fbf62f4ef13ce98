"""Nipype workflows, each with an `inputnode` and an `outputnode`."""

import kdl_nipype.interfaces  # noqa: F401  (first, since it keeps Nipype off the network)
from kdl_nipype.workflows.dictionary import init_dictionary_wf
from kdl_nipype.workflows.subject import init_clustering_wf, init_segmentation_wf

__all__ = ["init_clustering_wf", "init_dictionary_wf", "init_segmentation_wf"]
