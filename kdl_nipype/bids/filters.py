"""Choosing files by their entities, as --bids-filter-file asks."""

from collections.abc import Mapping, Sequence

from kdl_nipype.bids.names import BidsFile
from kdl_nipype.errors import InputError
from kdl_nipype.io.text import read_json
from kdl_nipype.runtime.atomic import AnyPath

# The values that each entity may have. None is "absent", and "*" is "present".
Filters = Mapping[str, Sequence[str | None]]

_LONG_NAMES = ("subject", "session", "acquisition", "reconstruction", "direction")
_SHORT_NAMES = {name: name[:3] for name in _LONG_NAMES} | {"ceagent": "ce"}


def read_filters(path: AnyPath) -> Filters:
    """The query under the key "tractogram" of a JSON file."""
    content = read_json(path)
    query = content.get("tractogram") if isinstance(content, dict) else None
    if not isinstance(query, dict):
        raise InputError(
            f'{path}: has no query for tractograms; write {{"tractogram": {{"space": "ACPC"}}}}'
        )
    filters: dict[str, list[str | None]] = {}
    for key, wanted in query.items():
        values = wanted if isinstance(wanted, list) else [wanted]
        if not values or any(type(value) not in (str, int, type(None)) for value in values):
            raise InputError(
                f'{path}: {key!r} is {wanted!r}; give a label, a list of labels, null or "*"'
            )
        filters[_SHORT_NAMES.get(key) or key] = [v if v is None else str(v) for v in values]
    return filters


def matches(file: BidsFile, filters: Filters) -> bool:
    """Whether `file` passes every filter."""
    parts = {"datatype": "dwi", "suffix": file.suffix, "extension": file.extension, **file.entities}
    return all(
        any(_same(key, parts.get(key), value) for value in values)
        for key, values in filters.items()
    )


def _same(key: str, found: str | None, wanted: str | None) -> bool:
    if found is None or wanted is None:
        return found == wanted
    padding = {"run": "0", "extension": "."}.get(key, "")
    return wanted == "*" or found.lstrip(padding) == wanted.removeprefix(f"{key}-").lstrip(padding)
