"""Traits for the shared options, and for paths."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

from nipype.interfaces.base import InputMultiObject, Str, Undefined, traits

from kdl_nipype.interfaces.nipype_private import ExistingPath
from kdl_nipype.options import FILES, Option

Spec = TypeVar("Spec", bound=type[traits.HasTraits])


class _OptionTrait(traits.TraitType):
    """Accepts what its `Option` accepts."""

    def __init__(self, option: Option, **metadata: Any) -> None:
        self.option, self.info_text = option, option.expected
        # nipypecli converts its words to the type of the default, even of an unused one.
        super().__init__(option.kind() if option.default is None else option.default, **metadata)

    def validate(self, spec: Any, name: str, value: Any) -> Any:
        if not self.option.accepts(value):
            self.error(spec, name, value)
        return Undefined if value is None else self.option.kind(value)


class InputPath(ExistingPath):
    """An existing file or folder.

    It is made absolute, since a node runs elsewhere. Links stay, since their names carry the
    format and the subject.
    """

    def __init__(self, desc: str = "", *, folder: bool = False, **metadata: Any) -> None:
        super().__init__(folder=folder, desc=desc, **metadata)

    def validate(self, spec: Any, name: str, value: Any) -> str:
        if value == "":
            self.error(spec, name, value)
        return str(Path(super().validate(spec, name, value)).absolute())


class NameOrPath(InputPath):
    """One of some names, or else an existing file."""

    def __init__(self, desc: str, names: Collection[str]) -> None:
        self.names = tuple(names)
        super().__init__(desc)

    def validate(self, spec: Any, name: str, value: Any) -> str:
        return value if value in self.names else super().validate(spec, name, value)


def optional_paths(desc: str) -> InputMultiObject:
    """A list with a path or None for each subject."""
    return InputMultiObject(traits.Either(InputPath(), None), desc=desc, input_paths=True)


def texts(desc: str) -> InputMultiObject:
    """A list of names, which Nipype must not take for files."""
    return InputMultiObject(Str, hash_files=False, desc=desc)


def holds_paths(trait: Any) -> bool:
    """Whether a field's value is an `InputPath`, or a list with some."""
    parts = trait, *trait.inner_traits
    return bool(trait.input_paths) or any(part.is_trait_type(InputPath) for part in parts)


def option_trait(option: Option, **metadata: Any) -> traits.TraitType:
    """The trait of one option."""
    metadata = {"desc": option.help, "usedefault": option.default is not None, **metadata}
    if option.kind is bool:
        return traits.Bool(option.default, **metadata)
    return _OptionTrait(option, **metadata)


def with_options(options: Mapping[str, Option], *names: str) -> Callable[[Spec], Spec]:
    """Give a spec the named options, or all of them."""

    def add(spec: Spec) -> Spec:
        for name in names or options:
            if name not in spec.class_trait_names():
                spec.add_class_trait(name, option_trait(options[name]))
        return spec

    return add


def shared_file(name: str, **metadata: Any) -> InputPath:
    """One of the file inputs that the command has too."""
    return InputPath(FILES[name], **metadata)


def tractogram() -> InputPath:
    """The main input of a stage that reads streamlines."""
    return InputPath("tractogram, or a folder with a file per bundle", mandatory=True)
