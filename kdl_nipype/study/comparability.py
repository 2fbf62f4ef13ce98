"""What must be the same in two results for their numbers to be compared, and the check of it.

Every option counts unless its definition calls it incidental, so a new one is checked as soon as a
result records it. What a result does not know about itself is never held against it.
"""

import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kdl_nipype.analysis.weighting import VERSIONS
from kdl_nipype.errors import option_name, some_of, warn
from kdl_nipype.options import Learning, Option, Output, Pooling, Profiling, Segmenting
from kdl_nipype.results.result import Result

# Voxels count as one size if their sides differ by less than this share. Chosen.
_VOXEL_TOLERANCE = 0.01
# The most values of a setting that a warning lists. Chosen.
_MOST_VALUES = 6
_LABEL_AGAIN = "their bundles are not comparable; segment all with one release and the same options"
_PROFILE_AGAIN = "its values are not comparable; profile all alike with one release, and --force"


class Setting(NamedTuple):
    """Something that a result's numbers depend on, with the words of a warning about it."""

    title: str
    outcome: str = _LABEL_AGAIN
    link: str = "with"
    alike: Callable[[Any, Any], bool] = operator.eq


class _Voxels(tuple[float, ...]):
    def __str__(self) -> str:
        return " x ".join(f"{side:.3g}" for side in self) + " mm"

    def matches(self, other: "_Voxels") -> bool:
        return np.allclose(sorted(self), sorted(other), _VOXEL_TOLERANCE, 0)


class _ScansFile(NamedTuple):
    """A file's name, its words, and the words that name its scan."""

    name: str
    words: set[str]
    of_scan: set[str]

    def __str__(self) -> str:
        return self.name

    def matches(self, other: "_ScansFile") -> bool:
        """Whether the names differ only in their scans, as sub-01_aseg and sub-02_aseg do."""
        return (
            self.words - other.words <= self.of_scan and other.words - self.words <= other.of_scan
        )


_RULE = Setting("rules", link="by")
_VOXELS = Setting(
    "voxel sizes",
    "their volumes, surfaces and diameters are not comparable; compare those only within one size",
    alike=_Voxels.matches,
)
_REGIONS = Setting(
    "label images",
    "one number may be two regions in group_regions.tsv; use one parcellation, under one name",
    alike=_ScansFile.matches,
)


def settings_of(result: Result, scan: str, regions: str | None) -> dict[Setting, Any]:
    """Return the settings of a scan's result, whose regions came from the image `regions`."""
    settings: dict[Setting, Any] = {_RULE: result.provenance["parameters"].get("rule", "distance")}
    settings |= {Setting(f"values of {flag}"): value for flag, value in _labelling(result)}
    if voxel_size := result.voxel_size:
        settings[_VOXELS] = _Voxels(voxel_size)
    for name, record in result.provenance.get("profiles", {}).items():
        for flag, value in _profiling(record):
            settings[Setting(f"values of {flag} for {name}", _PROFILE_AGAIN)] = value
    if regions:
        image, tractogram = Path(regions).name, result.provenance["inputs"].get("tractogram", "")
        folder = result.path.absolute().name if result.path else ""
        own = _words(f"{scan} {folder} {Path(tractogram).name}")
        settings[_REGIONS] = _ScansFile(image, _words(re.sub(r"\.\w+(\.gz)?$", "", image)), own)
    return settings


def warn_of_differences(scans: Mapping[str, Mapping[Setting, Any]]) -> None:
    """Warn of each setting that is not the same in all the scans that have it."""
    for setting in dict.fromkeys(setting for own in scans.values() for setting in own):
        groups: list[tuple[Any, list[str]]] = []
        for scan, own in scans.items():
            if setting in own:
                alike = (names for value, names in groups if setting.alike(value, own[setting]))
                if (names := next(alike, None)) is None:
                    groups.append((own[setting], names := []))
                names.append(scan)
        if len(groups) > 1:
            ways = [f"{some_of(names)} {setting.link} {_text(value)}" for value, names in groups]
            listed = "; ".join(ways[:_MOST_VALUES]) + "; and more" * (len(ways) > _MOST_VALUES)
            warn(
                f"the results come from different {setting.title} ({listed}), so {setting.outcome}"
            )


def _labelling(result: Result) -> Iterator[tuple[str, Any]]:
    """Yield the flags that made the dictionary and the labels, with their values."""
    recorded, segmenting = dict(result.provenance["parameters"]), Segmenting.options()
    learning = Learning.options() | Pooling.options() | Output.options()
    known = [name for name in learning if name in recorded and name not in segmenting]
    yield from _flags({name: learning[name] for name in known}, recorded)
    if result.provenance["command"] != "segment":
        return
    # A result records the threshold that was used. It is a setting only if the user chose it.
    calibrated = result.dictionary.outlier_threshold / recorded.get("strictness", 1)
    used = recorded.get("outlier_threshold") or 0
    if recorded.get("by_extents") or math.isclose(used, calibrated):
        recorded["outlier_threshold"] = None
    yield from _flags(segmenting, recorded)


def _profiling(record: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the flags with which a map was profiled, with their values."""
    weighting = record["weighting"]
    if (version := record["weighting_version"]) != VERSIONS.get(weighting, 1):
        weighting += f" in version {version}, from another release"
    yield from _flags(Profiling.options(), {**record, "weighting": weighting})
    yield option_name("weights"), "weights" in record


def _flags(options: Mapping[str, Option], recorded: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """A release that did not have an option worked as its default does."""
    for name, option in options.items():
        if not option.incidental:
            yield option_name(name), recorded.get(name, option.default)


def _words(text: str) -> set[str]:
    """Return the runs of letters and of digits in a name, without case or leading zeros."""
    return {word.lstrip("0") for word in re.findall(r"[^\W\d_]+|\d+", text.casefold())}


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "it on" if value else "it off"
    if isinstance(value, float):
        return f"{value:g}"
    return "the default" if value is None else str(value)
