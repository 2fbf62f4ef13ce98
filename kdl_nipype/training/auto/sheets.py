"""A broad sheet, such as a whole corpus callosum, is one bundle though its edges lie far apart."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from kdl_nipype.geometry.waist import has_waist
from kdl_nipype.training.auto.contacts import Contacts
from kdl_nipype.training.auto.merging import CONTACT_SCALE

# The least share of the input that a sheet holds. In an input of many bundles, those that touch
# are more often neighbours than parts of one. Chosen on labelled atlases.
_MIN_SHARE = 0.3


def with_sheets_joined(bundles: np.ndarray, lines: np.ndarray, contacts: Contacts) -> np.ndarray:
    """Return each line's bundle, after every large set of touching bundles has become one.

    In a raw brain all the bundles touch, so the set must also have a waist.
    """
    contact = contacts.between(bundles)
    volumes = contact.sum(axis=1)
    touching = contact > CONTACT_SCALE * np.sqrt(np.outer(volumes, volumes))
    sets, joined = connected_components(touching, directed=False)[1][bundles], bundles.copy()
    for large in np.flatnonzero(np.bincount(sets) >= _MIN_SHARE * len(lines)):
        rows = np.flatnonzero(sets == large)
        if has_waist(lines[rows]):
            joined[rows] = bundles[rows[0]]
    return np.unique(joined, return_inverse=True)[1]
