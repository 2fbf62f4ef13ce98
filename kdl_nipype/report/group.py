"""The report of a group."""

from collections.abc import Mapping, Sequence

import numpy as np


def group_page(
    subjects: Mapping[str, dict], names: Sequence[str], counts: np.ndarray, means: Mapping
) -> bytes:
    """The page, as one file."""
    return f"<!doctype html><title>Group</title><p>{len(subjects)} subjects".encode()
