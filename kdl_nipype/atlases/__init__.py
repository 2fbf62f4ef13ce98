"""The atlases that users can ask for by name. A new one needs a module, and a line in `ATLASES`."""

from collections.abc import Mapping
from typing import Any

from kdl_nipype.atlases.hcp1065 import HCP1065
from kdl_nipype.atlases.record import Atlas
from kdl_nipype.errors import InputError
from kdl_nipype.options import Option

ATLASES = {"hcp1065": HCP1065}

ATLAS = Option(
    str, None, "published atlas to fetch once and register to, in place of a dictionary",
    choices=tuple(ATLASES),
)  # fmt: skip
EXTEND_HELP = (
    f"{', '.join(ATLASES)} or a dictionary file: keep its bundles, and add those that the subjects "
    "share besides"
)
PREPARED_ATLAS = Option(
    str, ATLAS.choices[0], "published atlas to fetch and learn", choices=ATLAS.choices
)


def atlas_of(parameters: Mapping[str, Any]) -> Atlas | None:
    """The atlas that the parameters of a dictionary or of a result name, if they name one."""
    return ATLASES.get(str(parameters.get("atlas")))


def named_atlas(name: str) -> Atlas:
    """The entry of `ATLASES`."""
    if name not in ATLASES:
        raise InputError(
            f"there is no atlas named {name!r}: use {', '.join(ATLASES)}, or learn a dictionary "
            "from your own with kdl learn --use-labels"
        )
    return ATLASES[name]
