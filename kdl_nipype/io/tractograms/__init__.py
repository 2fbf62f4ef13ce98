"""Tractogram files, read and written a chunk at a time, in RAS+ mm."""

from kdl_nipype.io.tractograms.chunk import Chunk
from kdl_nipype.io.tractograms.formats import open_tractogram, open_writer
from kdl_nipype.io.tractograms.grid import Grid, enclosing_grid
from kdl_nipype.io.tractograms.reader import TractogramFile
from kdl_nipype.io.tractograms.tractogram import Tractogram, group_labels, read_tractogram
from kdl_nipype.io.tractograms.writer import TractogramWriter

__all__ = [
    "Chunk",
    "Grid",
    "Tractogram",
    "TractogramFile",
    "TractogramWriter",
    "enclosing_grid",
    "group_labels",
    "open_tractogram",
    "open_writer",
    "read_tractogram",
]
