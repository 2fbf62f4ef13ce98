"""BIDS file names, as loosely as the tractography pipelines write them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self


@dataclass(frozen=True)
class BidsFile:
    """A file, and the parts of its name. Of an entity that is repeated, the first counts."""

    path: Path
    entities: dict[str, str]
    suffix: str
    extension: str

    @classmethod
    def of(cls, path: Path) -> Self:
        """Take the name of `path` apart."""
        front, _, last = path.name.rpartition("_")
        suffix, dot, extension = last.partition(".")
        entities: dict[str, str] = {}
        for part in front.split("_"):
            key, _, value = part.partition("-")
            # pyAFQ's space-RASMM names the axes, not a space.
            if key.isalnum() and value and part != "space-RASMM":
                entities.setdefault(key, value)
        return cls(path, entities, suffix, (dot + extension).lower())

    def applies_to(self, other: "BidsFile", keys: Iterable[str]) -> bool:
        """Whether `other` has the same value for each of `keys` that this name has."""
        return all(self.entities[k] == other.entities.get(k) for k in keys if k in self.entities)


def join_entities(entities: Mapping[str, str]) -> str:
    """`key-value_key-value`."""
    return "_".join(f"{key}-{value}" for key, value in entities.items())


def alphanumeric(text: str) -> str:
    """`text` without what an entity's value may not hold."""
    return re.sub(r"[^A-Za-z0-9+]", "", text)


def distinct_labels(names: Iterable[str]) -> list[str]:
    """An entity value for each name, distinct even where file names ignore case."""
    labels, taken = [], set()
    for name in names:
        label = base = alphanumeric(name).replace("+", "")[:64] or "bundle"
        number = 1
        while label.lower() in taken or label.lower() == "wholebrain":
            number += 1
            label = f"{base}v{number}"
        taken.add(label.lower())
        labels.append(label)
    return labels
