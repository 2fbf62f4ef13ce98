"""White matter bundles from tractograms, by kernel dictionary learning."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"
__all__ = ["BundleDictionary", "KernelBundles", "distance_matrix", "load_atlas", "read_tractogram"]

# Loaded on first use, so that `kdl --help` pays for neither numba nor DIPY.
_HOMES = {
    "BundleDictionary": "bundles.dictionary",
    "KernelBundles": "bundles.clustering",
    "distance_matrix": "distances.matrices",
    "load_atlas": "stages.atlas",
    "read_tractogram": "io.tractograms",
}

if TYPE_CHECKING:
    from kdl_nipype.bundles.clustering import KernelBundles
    from kdl_nipype.bundles.dictionary import BundleDictionary
    from kdl_nipype.distances.matrices import distance_matrix
    from kdl_nipype.io.tractograms import read_tractogram
    from kdl_nipype.stages.atlas import load_atlas


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
