"""Images as nibabel's objects, with errors that a user can act on."""

from kdl_nipype.io.images.formats import (
    AnyImage,
    file_of,
    image_companions,
    open_image,
    read_values,
    read_volume,
)

__all__ = ["AnyImage", "file_of", "image_companions", "open_image", "read_values", "read_volume"]
