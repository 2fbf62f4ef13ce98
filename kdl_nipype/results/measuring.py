"""Sampling maps along a result's bundles, for `kdl profile` and for `--map` alike."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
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
from kdl_nipype.io.images import AnyImage, file_of, open_volume, volume_of
from kdl_nipype.io.tractograms import TractogramFile
from kdl_nipype.options import Profiling
from kdl_nipype.results.measures import COMPARED
from kdl_nipype.results.profiles import as_stored, read_weights
from kdl_nipype.results.result import Result
from kdl_nipype.results.space import check_space, grid_and_code
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.memory import release_freed_memory
from kdl_nipype.runtime.run import Run, about

# The sample of a field has about as many values as this many streamlines do. Chosen.
_SAMPLED_STREAMLINES = 5000


@dataclass(frozen=True)
class Measuring:
    """What to sample along the bundles: images, and fields that the tractogram's points carry."""

    maps: Sequence[AnyImage] = ()
    map_names: Sequence[str] = ()
    fields: Sequence[str] = ()
    weights: Any = None  # a path or an array
    settings: Profiling = field(default_factory=Profiling)

    @classmethod
    def picked_from(cls, values: Mapping[str, Any]) -> Self:
        """Make it from a command's flags, or from an interface's inputs."""
        maps, names, fields = (values.get(key) or () for key in ("maps", "map_names", "fields"))
        return cls(maps, names, fields, values.get("weights"), Profiling.picked_from(dict(values)))

    @property
    def files(self) -> list[AnyPath | None]:
        """The input files that it names."""
        return [*map(file_of, self.maps), self.weights_file]

    @property
    def weights_file(self) -> AnyPath | None:
        """The file of the weights, unless they are an array."""
        return self.weights if isinstance(self.weights, str | os.PathLike) else None

    def grid(self, reference: AnyPath | None) -> AnyImage | None:
        """Return the image whose grid a tractogram without one gets: `reference`, or a map."""
        return reference or next(iter(self.maps), None)


class Profiler:
    """Profiles a result's maps and fields.

    It reads its files when it is made, so that a bad one stops a command before the long work.
    """

    def __init__(self, asked: Measuring, run: Run) -> None:
        self._asked, self._run, self.names = asked, run, _names(asked)
        self.warnings: list[str] = []  # the run's warnings that concern the maps
        if not self.names and asked.settings != Profiling():
            raise InputError("the options of the profiles need something to profile: give a --map")
        zeros = asked.settings.ignore_zeros
        with self._noting():
            self._images, self._grids = [], []
            for image, name in zip(asked.maps, self.names, strict=False):
                opened = open_volume(image, title := f"the map {name!r}")
                path = str(file_of(image) or title)
                self._images.append(ScalarMap(path, *volume_of(opened, path), ignore_zeros=zeros))
                self._grids.append(grid_and_code(opened))
            file = asked.weights_file
            self._weights = read_weights(file) if file else asked.weights
            for name in set(self.names) & set(COMPARED):
                warn(f"laterality.tsv leaves out the map {name}, since a column has that name")

    def check_fields(self, tractogram: TractogramFile) -> list[str]:
        """Return the keys of the fields that were asked for; refuse a tractogram that lacks one."""
        return [_field_key(tractogram, name) for name in self._asked.fields]

    def _fields(self, result: Result) -> list[PointField]:
        """Return the fields, each with a sample of its values from one pass over the result."""
        if not (keys := self.check_fields(result.lines.file)):
            return []
        samples: dict[str, list[np.ndarray]] = {key: [] for key in keys}
        step = 1 + result.provenance["n_streamlines"] // _SAMPLED_STREAMLINES
        for chunk in result.lines.chunks():
            for key, sample in samples.items():
                sample.append(np.array(chunk.data_per_point[key][::step, 0], np.float32))
        zeros = self._asked.settings.ignore_zeros
        return [
            PointField(f"field {name!r}", key, np.concatenate(samples[key]), ignore_zeros=zeros)
            for name, key in zip(self._asked.fields, keys, strict=True)
        ]

    def check_weights(self, n_streamlines: int | None) -> None:
        """Refuse weights that are invalid, or that are not one for each of `n_streamlines`."""
        if self._weights is not None:
            with about(self._asked.weights_file or "weights"):
                checked_weights(self._weights, n_streamlines or 0)

    def add_to(self, result: Result) -> None:
        """Give `result` the weights, the profiles, their records and a background, in memory."""
        self.check_weights(result.provenance["n_streamlines"])
        if self.names:
            self._add_profiles(result)
        if self._weights is not None:
            weights, earlier = np.ravel(np.array(self._weights, float)), result.streamline_weights
            if earlier is not None and not np.array_equal(earlier, weights):
                warn(f"{result.origin}: had other weights, so its column weight now sums these")
            result.set_weights(weights)
            result.provenance["weights"] = _recorded(self._asked.weights_file)

    def _add_profiles(self, result: Result) -> None:
        asked, fields = self._asked, self._fields(result)
        settings = resolved(asked.settings, result.dictionary, weighted=self._weights is not None)
        bundles = result.labelled("Profiling", [one.key for one in fields])
        release_freed_memory(len(bundles.labelling))
        scan_points = bundles.scan_points  # sampled first, while the weights take no memory
        with self._noting():
            for image, grid in zip(self._images, self._grids, strict=True):
                check_space(result, image.name, *grid, "subject", "give the subject's own map")
            with about(asked.weights_file or result.origin):
                shares = weigh(bundles, settings.weighting, self._weights)
            found = sample_along(bundles, shares, [*self._images, *fields], settings)
        result.sampled |= dict(zip(self.names, map(as_stored, found), strict=True))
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
        shared: dict[str, Any] = {}
        if self._weights is not None:
            shared["weights"] = _recorded(self._asked.weights_file)
        shared |= asdict(settings)
        shared["weighting_version"] = VERSIONS.get(str(settings.weighting), 1)
        quantities: list[Quantity] = [*self._images, *fields]
        sources = [{"map": _recorded(file_of(image))} for image in self._asked.maps]
        sources += [{"field": one.key} for one in fields]
        for source, own in zip(sources, quantities, strict=True):
            others = tuple(f"{other.name}: " for other in quantities if other.name != own.name)
            said = [text for text in self.warnings if not text.startswith(others)]
            yield {**source, **shared, "warnings": said}


def _recorded(file: AnyPath | None) -> str:
    return str(Path(file).absolute()) if file else "in memory"


def _names(asked: Measuring) -> list[str]:
    """Return the names of the maps and then of the fields. Those not given have defaults."""
    given, sources = list(asked.map_names), [*asked.maps, *asked.fields]
    if given and len(given) not in (len(asked.maps), len(sources)):
        raise InputError(
            f"{len(given)} names for {len(sources)} maps: give maps, and a name for each"
        )
    files = (Path(file_of(image) or "") for image in asked.maps[len(given) :])
    usual = given[: len(asked.maps)] + [
        re.sub(r"(?i)\.\w+(\.gz|\.bz2)?$", "", f.name) for f in files
    ]
    names = given + [*usual, *(name.strip() for name in asked.fields)][len(given) :]
    for name, source in zip(names, sources, strict=True):
        if not name.strip() or names.count(name) > 1:
            raise InputError(
                f"{file_of(source) or 'a map'}: its name, {name!r}, is empty or used twice; "
                "give each a --map-name"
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
