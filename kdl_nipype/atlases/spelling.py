"""The forms in which two spellings of one name are equal. templates/filter.js makes them too."""

import re
import unicodedata

_HEMISPHERES = {"left": "l", "right": "r", "lh": "l", "rh": "r"}
# Under this many letters, a name is known only as it is spelt. Chosen: FR is no right fornix, F_R.
_SHORTEST_KEY = 3


def as_spelt(name: str) -> str:
    """Return a name in lower case, with one underscore between its words."""
    return "_".join(_words(name))


def key_of(name: str) -> str:
    """Return a name without case and punctuation, and with l or r for a hemisphere."""
    return "".join(_sided(name))


def keys_of(name: str) -> set[str]:
    """Return the keys of a name with its hemisphere where it is, in front, and at the end."""
    side, rest = "".join(filter(_is_side, _sided(name))), without_side(name)
    keys = {key_of(name), side + rest, rest + side} if len(side) == 1 else {key_of(name)}
    return {key for key in keys if len(key) >= _SHORTEST_KEY}


def without_side(name: str) -> str:
    """Return the key of a name, less its hemisphere."""
    return "".join(word for word in _sided(name) if not _is_side(word))


def has_side(name: str) -> bool:
    """Whether one of a name's words is a hemisphere."""
    return any(map(_is_side, _sided(name)))


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def _sided(name: str) -> list[str]:
    return [_HEMISPHERES.get(word, word) for word in _words(name)]


def _is_side(word: str) -> bool:
    return word in ("l", "r")
