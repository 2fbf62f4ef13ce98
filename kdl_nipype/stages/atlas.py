"""Turns the name of an atlas into its dictionary, which is learnt once and cached."""

from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from kdl_nipype.atlases import named_atlas
from kdl_nipype.atlases.cache import cached_dictionary
from kdl_nipype.dictionary.archive import read_archive, write_archive
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import recording
from kdl_nipype.options import Learning, Pooling
from kdl_nipype.runtime.fingerprint import fingerprint
from kdl_nipype.runtime.run import running
from kdl_nipype.stages.subjects import read_subjects
from kdl_nipype.training.cohort import learn_from_subjects
from kdl_nipype.training.methods import method_class, method_for


def atlas_dictionary(name: str) -> AbstractContextManager[Path]:
    """Give the path of an atlas's dictionary file, which is valid until the `with` block ends."""
    atlas = named_atlas(name)
    pooling = Pooling(use_labels=True, symmetric=atlas.symmetric)

    def write(atlas_file: Path, out_file: Path) -> None:
        # The flaws of a known file are not the user's to mend.
        with recording(shown=False), running("learn", None):
            subjects = read_subjects([atlas_file], use_labels=True)
            learnt = learn_from_subjects(subjects, pooling, method_for(Learning()))
            facts = {"sources": [atlas_file.name], "atlas": name, "credit": atlas.credit}
            write_archive(replace(learnt, parameters=learnt.parameters | facts), out_file)

    method = method_class(Learning.method).__module__  # which is imported by its name
    return cached_dictionary(name, fingerprint(__name__, method), write)


def read_atlas(name: str) -> Dictionary:
    """Return the dictionary of a named atlas."""
    with atlas_dictionary(name) as path:
        return read_archive(path)
