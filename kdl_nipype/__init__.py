"""White matter bundles from tractograms, by kernel dictionary learning."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"
__all__ = [
    "BundleDictionary",
    "KernelBundles",
    "Study",
    "bundle_profiles",
    "distance_matrix",
    "load_atlas",
    "load_result",
    "load_study",
    "read_tractogram",
    "score_clustering",
]

# Loaded on first use, so that `kdl --help` pays for neither numba nor DIPY.
_HOMES = {
    "BundleDictionary": "bundles.dictionary",
    "KernelBundles": "bundles.clustering",
    "Study": "study.study",
    "bundle_profiles": "analysis.profiles",
    "distance_matrix": "distances.matrices",
    "load_atlas": "bundles.loading",
    "load_result": "bundles.loading",
    "load_study": "study.study",
    "read_tractogram": "io.tractograms",
    "score_clustering": "analysis.scores",
}

if TYPE_CHECKING:
    from kdl_nipype.analysis.profiles import bundle_profiles
    from kdl_nipype.analysis.scores import score_clustering
    from kdl_nipype.bundles.clustering import KernelBundles
    from kdl_nipype.bundles.dictionary import BundleDictionary
    from kdl_nipype.bundles.loading import load_atlas, load_result
    from kdl_nipype.distances.matrices import distance_matrix
    from kdl_nipype.io.tractograms import read_tractogram
    from kdl_nipype.study.study import Study, load_study


def __getattr__(name: str) -> Any:
    if name in ("errors", "plotting"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "errors", "plotting"]
