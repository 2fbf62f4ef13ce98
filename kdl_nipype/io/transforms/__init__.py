"""Spatial transforms from files, as maps from RAS+ mm points to RAS+ mm points."""

from kdl_nipype.io.transforms.ants import companion_files
from kdl_nipype.io.transforms.formats import read_transform, write_transform
from kdl_nipype.io.transforms.transform import Transform

__all__ = ["Transform", "companion_files", "read_transform", "write_transform"]
