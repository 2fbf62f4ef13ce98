"""From the name of an atlas to its dictionary, which is learnt once and cached."""

import warnings
from contextlib import AbstractContextManager
from pathlib import Path

from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.errors import KdlWarning
from kdl_nipype.fingerprint import fingerprint
from kdl_nipype.io.atlases import cached_dictionary, named_atlas
from kdl_nipype.options import Learning, Pooling
from kdl_nipype.stages.learn import learn


def load_atlas(name: str) -> BundleDictionary:
    """The dictionary of a published atlas, such as "hcp1065", from the cache if it is there.

    `$KDL_DATA` names the cache folder. The dictionary lies in a template's space, so give its
    `segment` a `transform`, or `register=True`. `parameters["credit"]` says whom to cite.
    """
    with atlas_dictionary(name) as path:
        return BundleDictionary.load(path)


def atlas_dictionary(name: str) -> AbstractContextManager[Path]:
    """The file of that dictionary, for as long as the block lasts."""
    record = {"atlas": name, "credit": named_atlas(name).credit}

    def write(atlas_file: Path, out_file: Path) -> None:
        with warnings.catch_warnings():  # the flaws of a known file are not the user's to mend
            warnings.simplefilter("ignore", KdlWarning)
            learn([atlas_file], out_file, Pooling(use_labels=True), Learning(), record=record)

    return cached_dictionary(name, fingerprint(), write)
