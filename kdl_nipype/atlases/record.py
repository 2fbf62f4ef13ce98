"""All that is known of one published atlas."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Title(NamedTuple):
    """What a page calls a bundle, the same without "left" or "right", and its family, if any."""

    text: str
    sideless: str
    family: str = ""


@dataclass(frozen=True)
class Atlas:
    """Labelled streamlines, as somebody published them."""

    url: str  # of the folder that holds the files
    files: Mapping[str, str]  # the SHA-256 of each, with the tractogram first
    space: str  # the BIDS name of the template that it lies in
    credit: str
    symmetric: bool = False  # whether each bundle is learnt together with its twin
    title: Callable[[str], Title | None] | None = None  # of a name, if that is one of the atlas's
    origin: str = ""  # a sentence for the methods of a paper, which cites the `references`
    references: tuple[str, ...] = ()
    grid: tuple[Any, tuple[int, ...]] | None = None  # the affine and the shape of that template
    # The bundles that each other name may mean, with any tract that the atlas lacks in words.
    other_names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    major: Collection[str] = ()  # the bundles that a report names at its top if they are not found

    @property
    def in_mni(self) -> bool:
        """Whether its template is one of the MNI152 family."""
        return self.space.startswith("MNI152")
