"""Turns the name of an atlas into its dictionary, which is learnt once and cached."""

from contextlib import AbstractContextManager
from pathlib import Path

from kdl_nipype.atlases import named_atlas
from kdl_nipype.atlases.cache import cached_dictionary
from kdl_nipype.errors import recording
from kdl_nipype.options import Learning, Pooling
from kdl_nipype.runtime.fingerprint import fingerprint
from kdl_nipype.stages.learn import learn
from kdl_nipype.training.methods import method_class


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
