"""All that is known of one published atlas."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple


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
