"""Images as nibabel's objects, with errors that a user can act on."""

from kdl_nipype.io.images.formats import image_companions, open_image, read_values, read_volume

__all__ = ["image_companions", "open_image", "read_values", "read_volume"]
