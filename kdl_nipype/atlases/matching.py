"""Matching the files of bundles from elsewhere to the names in a dictionary."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import takewhile

from kdl_nipype.atlases.lookup import lookup
from kdl_nipype.atlases.spelling import has_side

# The entities that may hold the bundle in a BIDS file's name. pyAFQ uses the last.
_ENTITIES = "tract", "bundle", "desc"


def matched_labels(names: Sequence[str], given: Sequence[str]) -> dict[str, int]:
    """Return the label of each `given` name that plainly means one of `names`.

    No label is given twice. A name may have a prefix or a suffix that all the given names share.
    """
    known, labels = lookup(names), {name: names.index(name) for name in given if name in names}
    for spellings in _spellings(given):
        found = {
            name: known.label(spelt) for name, spelt in spellings.items() if name not in labels
        }
        claims = Counter([*found.values(), *labels.values()])
        labels |= {name: n for name, n in found.items() if n is not None and claims[n] == 1}
    return {name: labels[name] for name in given if name in labels}


def bare_names(names: Sequence[str], given: Sequence[str]) -> dict[str, str]:
    """Return the part of each `given` name that may mean some of `names`, or else all of it."""
    known, bare = lookup(names), {name: name for name in given}
    for spellings in reversed(list(_spellings(given))):
        bare |= {name: spelt for name, spelt in spellings.items() if known.candidates(spelt)}
    return bare


def _spellings(given: Sequence[str]) -> Iterator[dict[str, str]]:
    """Yield mappings from the given names to what they may mean, the surest mapping first."""
    yield {name: name for name in given}
    yield {name: value for name in given if (value := _in_entities(name))}
    parts = [re.split(r"[\W_]+", name) for name in given]
    front, back = _n_shared(parts), _n_shared([own[::-1] for own in parts])
    for start in range(front + 1):
        for dropped in range(back + 1):
            trimmed = ("_".join(own[start : len(own) - dropped]) for own in parts)
            yield dict(zip(given, trimmed, strict=True)) if len(given) > 1 else {}


def _in_entities(name: str) -> str:
    """Return the bundle that a BIDS name holds, with the hemisphere if that stands apart."""
    entities = dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)", name))
    bundle = next((entities[key] for key in _ENTITIES if key in entities), "")
    if bundle and not has_side(bundle) and "hemi" in entities:
        return f"{bundle}_{entities['hemi']}"
    return bundle


def _n_shared(parts: list[list[str]]) -> int:
    """Return how many leading parts all the names share, up to any that names a hemisphere."""
    columns = zip(*parts, strict=False)
    return len(list(takewhile(lambda c: len(set(c)) == 1 and not has_side(c[0]), columns)))
