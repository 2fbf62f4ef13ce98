"""Turns the name of an atlas into its dictionary, which is learnt once and cached."""

from contextlib import AbstractContextManager
from pathlib import Path

from kdl_nipype.atlases.cache import cached_dictionary, named_atlas
from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.errors import recording
from kdl_nipype.options import Learning, Pooling
from kdl_nipype.runtime.fingerprint import fingerprint
from kdl_nipype.stages.learn import learn
from kdl_nipype.training.methods import method_class


def load_atlas(name: str) -> BundleDictionary:
    """Load the dictionary of a published atlas.

    The first call downloads the atlas and learns its dictionary. Both are kept in a cache folder,
    which the environment variable ``KDL_DATA`` may name.

    Parameters
    ----------
    name : str
        The name of the atlas, such as "hcp1065".

    Returns
    -------
    BundleDictionary
        It lies in a template's space, so call its ``segment`` with ``register=True`` or with a
        ``transform``. Its ``parameters["credit"]`` says whom to cite.

    Raises
    ------
    InputError
        If no atlas has this name, or if it is not in the cache and cannot be downloaded.
    """
    with atlas_dictionary(name) as path:
        return BundleDictionary.load(path)


def atlas_dictionary(name: str) -> AbstractContextManager[Path]:
    """Give the path of an atlas's dictionary file, which is valid until the `with` block ends."""
    atlas = named_atlas(name)
    record = {"atlas": name, "credit": atlas.credit}
    pooling = Pooling(use_labels=True, symmetric=atlas.symmetric)

    def write(atlas_file: Path, out_file: Path) -> None:
        with recording(shown=False):  # the flaws of a known file are not the user's to mend
            learn([atlas_file], out_file, pooling, Learning(), record=record)

    method = method_class(Learning.method).__module__  # which is imported by its name
    return cached_dictionary(name, fingerprint(__name__, method), write)
