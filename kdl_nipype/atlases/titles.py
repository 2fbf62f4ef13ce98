"""The bundles of a named atlas in plain words. Any other name is the user's, and stays as it is."""

import re
from typing import NamedTuple

from kdl_nipype.dictionary.model import Dictionary

_FAMILIES = {
    "Association": "Association tracts",
    "ProjectionBasalGanglia": "Projections of the thalamus and basal ganglia",
    "ProjectionBrainstem": "Projections of the brainstem",
    "Commissure": "Commissures",
    "Cerebellum": "Cerebellum",
    "CranialNerve": "Cranial nerves",
}
_HCP1065 = re.compile(rf"({'|'.join(_FAMILIES)})_([A-Za-z]+?)(L|R|-lr|-rl)?(?:_(\w+))?")
_HEMISPHERES = {"L": "left", "R": "right", "-lr": "left", "-rl": "right", None: ""}
# The titles, by tract and part, that cannot be made by splitting the name into its words.
_WORDS = {
    ("CNII", None): "optic nerve (II)",
    ("CNIII", None): "oculomotor nerve (III)",
    ("CNV", None): "trigeminal nerve (V)",
    ("CNVII", None): "facial nerve (VII)",
    ("CNVIII", None): "vestibulocochlear nerve (VIII)",
    ("Cingulum", "SuperiorLongitudinalFasciculus1"): "superior longitudinal fasciculus I",
    ("SuperiorLongitudinalFasciculus", "2"): "superior longitudinal fasciculus II",
    ("SuperiorLongitudinalFasciculus", "3"): "superior longitudinal fasciculus III",
    ("InferiorFrontoOccipitalFasciculus", None): "inferior fronto-occipital fasciculus",
    ("HippocampusAlveus", None): "alveus of the hippocampus",
    # Both of these tracts are named after the hemisphere of the thalamus that they reach.
    ("DentatorubrothalamicTract", None): "decussating dentatorubrothalamic tract",
    ("NonDecussatingDentatorubrothalamicTract", None): "non-decussating dentatorubrothalamic tract",
}


class Title(NamedTuple):
    """What a page calls a bundle, the same without "left" or "right", and its family, if any."""

    text: str
    sideless: str
    family: str = ""


def titles(dictionary: Dictionary) -> list[Title]:
    """The title of each bundle."""
    named = _is_hcp1065(dictionary)
    return [_of_hcp1065(name) if named else Title(name, name) for name in dictionary.names]


def in_plain_words(note: str, dictionary: Dictionary) -> str:
    """Return the note on a status, with any bundle's name in it replaced by its title."""

    def title(name: re.Match) -> str:
        text = _of_hcp1065(name[0]).text
        return f"the {text[0].lower()}{text[1:]}"

    return re.sub(_HCP1065.pattern + r"(?= \()", title, note) if _is_hcp1065(dictionary) else note


def _is_hcp1065(dictionary: Dictionary) -> bool:
    return dictionary.parameters.get("atlas") == "hcp1065"


def _of_hcp1065(name: str) -> Title:
    if not (parts := _HCP1065.fullmatch(name)):  # the user has renamed it
        return Title(name, name, "Other bundles")
    family, tract, side, part = parts.groups()
    if (tract, part) in _WORDS:
        words = _WORDS[tract, part]
    elif part and family == "Commissure":
        words = f"{_spaced(tract)}: {_spaced(part)}"
    else:
        words = f"{_spaced(part or '').replace(' ', '-')} {_spaced(tract)}".strip()
    text = f"{_HEMISPHERES[side]} {words}".strip()
    return Title(text[0].upper() + text[1:], words[0].upper() + words[1:], _FAMILIES[family])


def _spaced(words: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", words).lower()
