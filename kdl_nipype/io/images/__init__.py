"""Images as nibabel's objects, with errors that a user can act on."""

from kdl_nipype.io.images.formats import (
    AnyImage,
    file_of,
    image_companions,
    open_image,
    open_volume,
    read_values,
    read_volume,
    volume_of,
)

__all__ = [
    "AnyImage",
    "file_of",
    "image_companions",
    "open_image",
    "open_volume",
    "read_values",
    "read_volume",
    "volume_of",
]
