"""Bundles from streamlines: the clustering class, the dictionary and their result."""
