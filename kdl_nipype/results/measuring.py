"""Sampling maps along a result's bundles, for `kdl profile` and for `--map` alike."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from kdl_nipype.analysis.node_sums import Quantity
from kdl_nipype.analysis.point_fields import PointField
from kdl_nipype.analysis.profiles import sample_along
from kdl_nipype.analysis.scalar_maps import ScalarMap
from kdl_nipype.analysis.weighting import VERSIONS, checked_weights, resolved, weigh
from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.io.images import read_volume
from kdl_nipype.io.text import write_table
from kdl_nipype.io.tractograms import TractogramFile
from kdl_nipype.options import Profiling
from kdl_nipype.results.background import write_background
from kdl_nipype.results.folder import ResultFolder
from kdl_nipype.results.measures import COMPARED, laterality_columns, mean_columns
from kdl_nipype.results.profiles import append_profiles, read_weights
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.memory import release_freed_memory
from kdl_nipype.runtime.run import Run, about

# The sample of a field has about as many values as this many streamlines do. Chosen.
_SAMPLED_STREAMLINES = 5000


@dataclass(frozen=True)
class Measuring:
    """What to sample along the bundles: images, and fields that the tractogram's points carry."""

    maps: Sequence[AnyPath] = ()
    map_names: Sequence[str] = ()
    fields: Sequence[str] = ()
    weights: AnyPath | None = None
    settings: Profiling = field(default_factory=Profiling)

    @classmethod
    def picked_from(cls, values: Mapping[str, Any]) -> Self:
        """Make it from a command's flags, or from an interface's inputs."""
        maps, names, fields = (values.get(key) or () for key in ("maps", "map_names", "fields"))
        return cls(maps, names, fields, values.get("weights"), Profiling.picked_from(dict(values)))

    @property
    def files(self) -> list[AnyPath | None]:
        """The input files that it names."""
        return [*self.maps, self.weights]

    def grid(self, reference: AnyPath | None) -> AnyPath | None:
        """Return the image whose grid a tractogram without one gets: `reference`, or a map."""
        return reference or next(iter(self.maps), None)


class Profiler:
    """Profiles a result's maps and fields.

    It reads its files when it is made, so that a bad one stops a command before the long work.
    """

    def __init__(self, asked: Measuring, run: Run) -> None:
        self._asked, self._run, self.names = asked, run, _names(asked)
        self.warnings: list[str] = []  # the run's warnings that concern the maps
        if not self.names and asked != Measuring():
            raise InputError("the options of the profiles need something to profile: give a --map")
        zeros = asked.settings.ignore_zeros
        with self._noting():
            self._images = [
                ScalarMap(str(path), *read_volume(path), ignore_zeros=zeros) for path in asked.maps
            ]
            self._weights = read_weights(asked.weights) if asked.weights else None
            for name in set(self.names) & set(COMPARED):
                warn(f"laterality.tsv leaves out the map {name}, since a column has that name")

    def check_fields(self, tractogram: TractogramFile) -> list[str]:
        """Return the keys of the fields that were asked for; refuse a tractogram that lacks one."""
        return [_field_key(tractogram, name) for name in self._asked.fields]

    def _fields(self, result: ResultFolder) -> list[PointField]:
        """Return the fields, each with a sample of its values from one pass over the result."""
        if not (keys := self.check_fields(result.tractogram)):
            return []
        samples: dict[str, list[np.ndarray]] = {key: [] for key in keys}
        step = 1 + result.provenance["n_streamlines"] // _SAMPLED_STREAMLINES
        for chunk in result.tractogram.chunks():
            for key, sample in samples.items():
                sample.append(np.array(chunk.data_per_point[key][::step, 0], np.float32))
        zeros = self._asked.settings.ignore_zeros
        return [
            PointField(f"field {name!r}", key, np.concatenate(samples[key]), ignore_zeros=zeros)
            for name, key in zip(self._asked.fields, keys, strict=True)
        ]

    def check_weights(self, n_streamlines: int | None) -> None:
        """Refuse weights that are invalid, or that are not one for each of `n_streamlines`."""
        if self._asked.weights:
            with about(self._asked.weights):
                checked_weights(self._weights, n_streamlines or 0)

    def add_to(self, result: ResultFolder) -> None:
        """Give `result` the profiles, their records and a background, in memory."""
        if not self.names:
            return
        asked, fields = self._asked, self._fields(result)
        settings = resolved(asked.settings, result.dictionary, weighted=bool(asked.weights))
        bundles = result.labelled("Profiling", [one.key for one in fields])
        release_freed_memory()
        scan_points = bundles.scan_points  # sampled first, while the weights take no memory
        with self._noting():
            with about(asked.weights or result.path):
                shares = weigh(bundles, settings.weighting, self._weights)
            found = sample_along(bundles, shares, [*self._images, *fields], settings)
        result.profiles |= dict(zip(self.names, found, strict=True))
        records = dict(zip(self.names, self._records(settings, fields), strict=True))
        result.provenance["profiles"] = result.provenance.get("profiles", {}) | records

        # The report shows the first map that is no mask, for as long as the result has that map.
        kept = result.background
        kept = None if kept and kept.name in self.names else kept
        for name, image in zip(self.names, self._images, strict=False):
            if len(scan_points) and (not kept or (kept.is_mask and not image.is_mask)):
                kept = image.background(name, scan_points)
        result.background = kept

    @contextmanager
    def _noting(self) -> Iterator[None]:
        """Add to `warnings` those that the run gives within the block."""
        before = len(self._run.warnings)
        yield
        self.warnings += self._run.warnings[before:]

    def _records(self, settings: Profiling, fields: list[PointField]) -> Iterator[dict]:
        """Yield the provenance of each map and field: its source, its settings and its warnings.

        A warning about one map is recorded with that map alone, so that it goes when the map is
        replaced.
        """
        weights = self._asked.weights
        shared: dict[str, Any] = {"weights": str(Path(weights).absolute())} if weights else {}
        shared |= asdict(settings)
        shared["weighting_version"] = VERSIONS.get(str(settings.weighting), 1)
        quantities: list[Quantity] = [*self._images, *fields]
        sources = [{"map": str(Path(path).absolute())} for path in self._asked.maps]
        sources += [{"field": one.key} for one in fields]
        for source, own in zip(sources, quantities, strict=True):
            others = tuple(f"{other.name}: " for other in quantities if other.name != own.name)
            said = [text for text in self.warnings if not text.startswith(others)]
            yield {**source, **shared, "warnings": said}


def write_measures(result: ResultFolder, path_of: Callable[[str], Path]) -> None:
    """Write the laterality, profiles, means and background that `result` holds in memory.

    `path_of` turns a file's name within a result into the path to write it to.
    """
    dictionary, profiles = result.dictionary, result.profiles
    write_table(path_of("laterality.tsv"), laterality_columns(dictionary, result.table, profiles))
    if profiles:
        append_profiles(path_of("profiles.tsv"), profiles, dictionary.names)
        write_table(path_of("means.tsv"), mean_columns(profiles, dictionary.names))
    if result.background:
        write_background(path_of("background.npz"), result.background)


def _names(asked: Measuring) -> list[str]:
    """Return the names of the maps and then of the fields. Those not given have defaults."""
    given, sources = list(asked.map_names), [*asked.maps, *asked.fields]
    if given and len(given) not in (len(asked.maps), len(sources)):
        raise InputError(
            f"{len(given)} names for {len(sources)} maps: give maps, and a name for each"
        )
    usual = [re.sub(r"(?i)\.\w+(\.gz|\.bz2)?$", "", Path(path).name) for path in asked.maps]
    names = given + [*usual, *(name.strip() for name in asked.fields)][len(given) :]
    for name, source in zip(names, sources, strict=True):
        if not name.strip() or names.count(name) > 1:
            raise InputError(
                f"{source}: its name, {name!r}, is empty or used twice; give each a --map-name"
            )
    return names


def _field_key(tractogram: TractogramFile, name: str) -> str:
    """Return the key of this field. Spaces are ignored, since a TRK's names are often padded."""
    widths = tractogram.point_fields
    padded = (key for key in widths if key.strip() == name.strip())
    if (key := name if name in widths else next(padded, None)) is None:
        if usable := [key.strip() for key, width in widths.items() if width == 1]:
            remedy = f"choose among {some_of(usable, 20)}"
        else:
            remedy = "give an image as --map"
        each = ", only one for each streamline" * (name in tractogram.streamline_fields)
        raise tractogram.error(f"its points have no value named {name!r}{each}; {remedy}")
    if widths[key] != 1:
        raise tractogram.error(
            f"its field {name!r} has {widths[key]} values at each point; choose one that has 1"
        )
    return key
