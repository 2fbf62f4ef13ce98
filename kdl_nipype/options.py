"""Every option's name, default, range and help, for Python, Nipype and the command line alike.

The help says what a number measures. The default of `end_radius` is the paper's, and every other
numeric default was chosen.
"""

import difflib
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import wraps
from numbers import Integral, Real
from typing import Any, Self, TypeVar, cast

from kdl_nipype.errors import InputError

METHODS = ("auto", "ksc", "gksc", "manifold", "kkm")
DISTANCES = ("mcp", "hausdorff", "endpoints", "mdf", "blend")
MAP_KINDS = ("probability", "mask", "density", "ends", "nodes")
FORMATS = ("trk", "tck", "trx", "vtk", "vtp", "tt")
# How many streamlines are read and labelled at a time, by default. Chosen.
BATCH_SIZE = 50_000
# The words of scikit-learn and DIPY for two of our options, which Python accepts as well.
ALIASES = {"random_state": "seed", "metric": "distance"}

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """One option. A default of None means "off", or "taken from the data".

    A number must lie from `low` to `high`, and with `above_low` it may not equal `low`. Results
    that differ in an option are not comparable, and `kdl group` says so, unless it is `incidental`:
    it shifts no number one way.
    """

    kind: type
    default: Any
    help: str
    choices: tuple[str, ...] = ()
    low: float = 0
    high: float = math.inf
    above_low: bool = False
    incidental: bool = False

    @property
    def expected(self) -> str:
        """The values that are allowed, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if self.kind is bool:
            return "true or false"
        noun = "a whole number" if self.kind is int else "a number"
        start = f"above {self.low}" if self.above_low else f"of at least {self.low}"
        return f"{noun} {start}" + (f" and at most {self.high}" if self.high < math.inf else "")

    def accepts(self, value: Any) -> bool:
        """Return whether `value` is of the right kind and in range."""
        if value is None:
            return self.default is None
        if self.choices:
            return isinstance(value, str) and value in self.choices
        if self.kind is bool:
            return value in (True, False)
        if isinstance(value, bool) or not isinstance(value, Integral if self.kind is int else Real):
            return False
        number = float(value)
        clears_low = number > self.low if self.above_low else number >= self.low
        return math.isfinite(number) and clears_low and number <= self.high

    def check(self, name: str, value: Any) -> Any:
        """Return `value` as a plain Python object, or raise an `InputError` that says why not."""
        if not self.accepts(value):
            raise InputError(f"{name} must be {self.expected}, not {value!r}")
        return value if value is None else self.kind(value)


def _option(kind: type, default: Any, help: str, **limits: Any) -> Any:
    return field(default=default, metadata={"option": Option(kind, default, help, **limits)})


def _shared(group: type["_Group"], name: str) -> Any:
    option = group.options()[name]
    return field(default=option.default, metadata={"option": option})


@dataclass(frozen=True, kw_only=True)
class _Group:
    """Options that are passed around together, and are checked when they are set."""

    def __post_init__(self) -> None:
        for name, option in self.options().items():
            object.__setattr__(self, name, option.check(name, getattr(self, name)))

    @classmethod
    def options(cls) -> dict[str, Option]:
        """Return the options of this group, by name."""
        return {item.name: item.metadata["option"] for item in fields(cls)}

    @classmethod
    def picked_from(cls, values: dict[str, Any]) -> Self:
        """Build the group from those of `values` that belong to it."""
        return cls(**{name: values[name] for name in cls.options() if name in values})


def named_options(
    *groups: type[_Group], but: tuple[str, ...] = ()
) -> Callable[[Function], Function]:
    """Have a function's signature name the options of these groups, in place of its `**options`.

    Those in `but` are accepted without being shown. The function also takes `ALIASES`, and a
    misspelt keyword gets a hint.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        named = {n: p for n, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
        for name, option in (item for group in groups for item in group.options().items()):
            kind = option.kind | None if option.default is None else option.kind
            keyword = inspect.Parameter.KEYWORD_ONLY
            named.setdefault(
                name, inspect.Parameter(name, keyword, default=option.default, annotation=kind)
            )

        @wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            for alias, name in ALIASES.items():
                if name in named and (value := keywords.pop(alias, None)) is not None:
                    if name in keywords:
                        raise TypeError(f"{alias} and {name} are one option: give only one")
                    keywords[name] = value
            if hasattr(generator := keywords.get("seed"), "bytes"):  # one of NumPy's
                keywords["seed"] = int.from_bytes(cast(Any, generator).bytes(4))
            for name in keywords.keys() - named.keys() - set(but):
                close = difflib.get_close_matches(name, named, n=1)
                hint = f"did you mean {close[0]}?" if close else "see docs/reference.md"
                raise TypeError(f"there is no option {name!r}: {hint}")
            return function(*arguments, **keywords)

        shown = [parameter for name, parameter in named.items() if name not in but]
        cast(Any, checked).__signature__ = signature.replace(parameters=shown)
        return cast(Function, checked)

    return decorate


@dataclass(frozen=True, kw_only=True)
class Learning(_Group):
    """How a dictionary is learnt."""

    n_bundles: int | None = _option(
        int, None, "number of bundles; optional for auto, an upper bound for gksc", low=1, high=2000
    )
    method: str = _option(str, "auto", "clustering method", choices=METHODS)
    distance: str | None = _option(
        str,
        None,
        "distance between streamlines (default: blend for auto and for atlases, mdf for the "
        "other methods on a cohort's raw whole brains, else mcp)",
        choices=DISTANCES,
    )
    n_points: int | None = _option(
        int, None, "points per resampled streamline (default: 12 for blend, else 20)",
        low=2, high=256,
    )  # fmt: skip
    gamma: float | None = _option(
        float, None, "gamma of the kernel exp(-gamma d^2), in 1/mm^2 (default: from the data)",
        above_low=True,
    )  # fmt: skip
    sparsity: int | None = _option(
        int, None, "most atoms per streamline, Smax (default: 3, or 5 for an atlas)", low=1, high=32
    )
    init: str = _option(
        str, "spectral", "start of the paper's methods", choices=("spectral", "random")
    )
    n_landmarks: int | None = _option(
        int,
        None,
        "Nystrom landmarks; as many as there are streamlines is exact (default: from the size)",
        low=1,
    )
    max_iter: int = _option(int, 200, "most rounds of coding and dictionary update", low=1)
    tol: float = _option(float, 1e-3, "stop when a round changes the objective by this share")
    lambda1: float = _option(float, 0.05, "L1 penalty of gksc and manifold; atoms have unit norm")
    group_penalty: float = _option(
        float, 0.62, "L2,1 penalty of gksc, relative to the expected bundle size; 0 is the L1 model"
    )
    lambda2: float | None = _option(
        float, None, "the paper's raw L2,1 weight, in place of group_penalty"
    )
    manifold_penalty: float = _option(
        float, 0.5, "graph penalty of manifold, relative to the graph's mean degree"
    )
    lambda_l: float | None = _option(
        float, None, "the paper's raw graph weight, in place of manifold_penalty"
    )
    end_radius: float = _option(
        float, 7.0, "streamlines with ends this close, in mm, are joined in the graph",
        above_low=True,
    )  # fmt: skip
    mu: float = _option(
        float, 0.5, "ADMM's step parameter: it changes the speed, not the solution", above_low=True
    )
    admm_max_iter: int = _option(int, 500, "most ADMM steps per round", low=1)
    seed: int = _option(int, 0, "seed of every random choice", high=2**32 - 1, incidental=True)


@dataclass(frozen=True, kw_only=True)
class CohortLearning(Learning):
    """How a dictionary is learnt from several subjects, whose streamlines choose the method."""

    method: str = _option(
        str,
        None,
        "clustering method (default: for raw whole brains gksc, or ksc with a number of bundles; "
        "else auto)",
        choices=METHODS,
    )


@dataclass(frozen=True, kw_only=True)
class Pooling(_Group):
    """How several tractograms become one training set."""

    n_samples: int = _option(int, 5000, "streamlines sampled from each subject", low=1)
    use_labels: bool = _option(bool, False, "take the named bundles of labelled input")
    register: bool = _option(bool, False, "align the subjects to each other first (affine)")
    symmetric: bool = _option(
        bool, False, "define each bundle and its twin from the streamlines of both"
    )


@dataclass(frozen=True, kw_only=True)
class Segmenting(_Group):
    """How a dictionary labels a subject."""

    register: bool = _option(bool, False, "align the subject to the dictionary first")
    strictness: float = _option(
        float, 1.0, "above 1 gives cleaner bundles, and below 1 fuller ones",
        low=0.5, high=2,
    )  # fmt: skip
    keep_outliers: bool = _option(bool, False, "label every streamline, however poorly it fits")
    outlier_threshold: float | None = _option(
        float, None, "mm from the dictionary that make an outlier (default: as calibrated)"
    )
    chunk_size: int = _option(
        int, BATCH_SIZE, "most streamlines coded at a time", low=1, incidental=True
    )
    seed: int = _shared(Learning, "seed")


@dataclass(frozen=True, kw_only=True)
class Output(_Group):
    """What a result folder holds besides the labels."""

    split: str | None = _option(
        str, None, "also write the bundles in this format, as kdl export does", choices=FORMATS,
        incidental=True,
    )  # fmt: skip
    no_report: bool = _option(bool, False, "skip report.html", incidental=True)


@dataclass(frozen=True, kw_only=True)
class Scoring(_Group):
    """How the scores that need no true labels are taken."""

    distance: str = _option(str, "mcp", "distance for the silhouette", choices=DISTANCES)
    end_radius: float = _shared(Learning, "end_radius")
    seed: int = _shared(Learning, "seed")


@dataclass(frozen=True, kw_only=True)
class Profiling(_Group):
    """How an image is sampled along the bundles."""

    n_nodes: int = _option(int, 100, "positions along each bundle", low=2, high=1000)
    weighting: str | None = _option(
        str,
        None,
        "weigh a bundle's cross-section evenly, or its streamlines by membership, equally or by "
        "nearness to its core (default: area; membership with weights or without centrelines)",
        choices=("area", "membership", "equal", "core"),
    )
    ignore_zeros: bool = _option(
        bool, False, "leave out voxels that are 0, as outside a brain mask; a mask keeps its zeros"
    )


@dataclass(frozen=True, kw_only=True)
class Imaging(_Group):
    """Which image is made of each bundle."""

    kind: str = _option(str, "probability", "what a voxel holds", choices=MAP_KINDS)
    n_nodes: int | None = _option(
        int, None, "nodes of --kind nodes (default: as in the result's profiles, or 100)",
        low=2, high=1000,
    )  # fmt: skip
    space: str = _option(
        str, "subject", "the subject's own space, or that of the atlas or the dictionary",
        choices=("subject", "atlas"),
    )  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Exporting(_Group):
    """How the bundles are written for other tools."""

    format: str = _option(
        str, "trx", "tck for mrview, trk for TrackVis, tt for DSI Studio, vtk or vtp for Slicer",
        choices=FORMATS,
    )  # fmt: skip
    space: str = _shared(Imaging, "space")


@dataclass(frozen=True, kw_only=True)
class Resampling(_Group):
    """How the corrected p values of a comparison are found."""

    n_resamples: int = _option(
        int, 10_000, "resamples of the bootstrap; no p_fwe is under 1 over this", low=19, high=10**7
    )
    seed: int = _shared(Learning, "seed")


# The help text of each input of `kdl compare` and `kdl deviations` that is a name or a path.
QUESTIONS = {
    "adjust": "covariates: columns of the participants, or A:B for a product",
    "baseline": "the group that the others are compared with (default: one called control or the "
    "like, or else the first; with several groups, every pair is tested)",
    "bundles": "test only these bundles, by name or wildcard",
    "controls": "which scans are the controls, such as group=control; it may be repeated",
    "maps": "test only these maps",
    "study": "folder of kdl group, or one with a nodes.csv and a subjects.csv in AFQ's layout",
    "test": "column of the participants to test, or A:B for an interaction",
    "whole": "test whole bundles in place of nodes: their means, shape and laterality, or only "
    "the measures named",
}

# The help text of each input that is a file.
FILES = {
    "dictionary": "dictionary from kdl learn or kdl cluster",
    "graph": "for manifold: a streamlines x streamlines matrix from scipy.sparse.save_npz",
    "maps": "3D scalar image, such as FA, in the space of the streamlines",
    "names": "table of labels and names for the bundles; those with one name are merged",
    "parcellation": "for manifold: label image; joins streamlines that link the same two regions",
    "participants": "table with a row per subject or per visit; it becomes subjects.csv",
    "reference": "image, TRK or TRX that gives the grid where the input has none",
    "regions": "parcellation or lesion mask, in the space of the streamlines or of the atlas",
    "region_names": "table of the regions' numbers and names, such as FreeSurfer's",
    "transform": "subject to dictionary: a 4 x 4 text matrix in RAS+ mm, or an ANTs .mat or .h5",
    "transforms": "for each subject in turn, its transform to the common space",
    "truth": "the same streamlines with their true labels, or those labels as .npy",
    "weights": "a weight per streamline, as text (from tcksift2) or .npy",
}

ADJUST_GLOBAL = Option(bool, False, "allow for each scan's overall level of the map")
BUNDLES_HELP = "give only these bundles, by any name or a wildcard; the others still compete"
EXPORTED_HELP = "write only these bundles, by any name or a wildcard"
COORDINATES = Option(
    str, None, "the axes of a VTK or VTP file that does not name its own", choices=("ras", "lps")
)
FIELDS_HELP = "value that the tractogram stores with each point, such as UKF's FA1"
FOUND_ONLY = Option(
    bool, False, "leave a bundle empty in the profiles, means and laterality unless it is found"
)
ID_COLUMN_HELP = "column of the participants that names the subjects (default: the one that fits)"
INVERT_TRANSFORM = Option(bool, False, "the transform runs from the dictionary to the subject")
NUM_THREADS = Option(int, None, "most threads to use (default: the cores granted)", low=1)
SPACE = Imaging.options()["space"]
USE_LABELS = Option(
    bool, False, "keep the input's own bundles: a folder with a file for each, or a file's groups"
)
