"""The dictionary file: arrays and one JSON header in an .npz, as docs/formats.md specifies."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from kdl_nipype import __version__
from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.dictionary.merging import merged, merged_names
from kdl_nipype.dictionary.model import Dictionary, Extension
from kdl_nipype.dictionary.model_bundles import N_POINTS, ModelBundles
from kdl_nipype.errors import UNLOADABLE, InputError
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.options import Learning
from kdl_nipype.runtime.atomic import AnyPath, check_target, staged_file
from kdl_nipype.runtime.memory import require_memory
from kdl_nipype.solvers.codebook import Codebook

FORMAT, FORMAT_VERSION = "kdl_nipype.dictionary", 4
# The most bytes that a file may unpack to, so that a damaged one cannot fill the memory. Chosen.
_LARGEST_FILE = 4 * 2**30
# Three fields of `ModelBundles` have other names in the file, where all have the prefix "extent_".
_STORED_NAMES = {"model_lines": "outlines", "fov_planes": "cuts", "radius": "unit"}


def check_storable(dictionary: Dictionary, path: AnyPath) -> None:
    """Refuse a dictionary whose distance no file can describe."""
    if dictionary.distance.name is None:
        raise InputError(
            f"{path}: a dictionary with a custom or precomputed distance cannot be saved; "
            "learn it with a named distance"
        )


def write_archive(dictionary: Dictionary, path: AnyPath, *, force: bool = False) -> None:
    """Write `dictionary` to `path`, and add no extension to it."""
    check_storable(dictionary, path)
    check_target(path, force=force)
    whole, dictionary = dictionary, dictionary.for_labelling
    codebook = dictionary.codebook
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "names": dictionary.names,
        "directions": dictionary.directions,
        "distance": dictionary.distance.name,
        "gamma": codebook.gamma,
        "sparsity": codebook.sparsity,
        "lambda1": codebook.lambda1,
        "outlier_threshold": dictionary.outlier_threshold,
        "parameters": dictionary.parameters,
        "objective": dictionary.objective,
        "extensions": [extension._asdict() for extension in dictionary.extensions],
    }
    if whole.unmerged:
        header |= {"merged_names": merged_names(whole), "merged_directions": whole.directions}
    arrays: dict[str, Any] = {
        "header": np.array(json.dumps(header)),
        "landmarks": dictionary.landmarks.lines,
        "prototypes": dictionary.prototypes,
        "atom_bundles": codebook.bundles,
        "ridge": codebook.ridge,
        **({} if codebook.norms is None else {"norms": codebook.norms}),
        **({} if dictionary.centrelines is None else {"courses": dictionary.centrelines}),
        **({} if dictionary.mirrors is None else {"mirrors": dictionary.mirrors}),
        **({} if dictionary.census is None else {"census": dictionary.census}),
    }
    if whole.unmerged and whole.centrelines is not None:
        arrays["merged_courses"] = whole.centrelines
    if dictionary.model_bundles:
        parts = vars(dictionary.model_bundles).items()
        arrays |= {f"extent_{_STORED_NAMES.get(name, name)}": part for name, part in parts}
    for name, matrix in ("atoms", codebook.atoms), ("gram", _sparse(codebook.gram)):
        arrays |= {
            f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")
        }
    with staged_file(path, force=force) as staged, staged.open("wb") as file:
        # Compression would save a third of the size, but slow down every run.
        np.savez(file, **arrays)


def _sparse(dense: np.ndarray) -> sparse.csr_array:
    """Return `dense` in CSR form, several times as fast as SciPy's own conversion."""
    nonzero = np.flatnonzero(dense != 0)
    starts = nonzero.searchsorted(np.arange(len(dense) + 1) * dense.shape[1]).astype(np.int32)
    columns = (nonzero % dense.shape[1]).astype(np.int32)
    return sparse.csr_array((dense.take(nonzero), columns, starts), dense.shape)


def read_archive(path: AnyPath) -> Dictionary:
    """Read a dictionary, and check it so thoroughly that coding with it cannot fail."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file; give a dictionary from kdl learn or kdl cluster")
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        _require(size <= _LARGEST_FILE, "it unpacks to over 4 GB")
        with np.load(path, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].item())
            _require(header["format"] == FORMAT, "it is another kind of file")
            if (version := header["format_version"]) <= FORMAT_VERSION:
                return _as_merged(_dictionary(header, arrays), header, arrays)
    except UNLOADABLE as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(
            f"{path}: damaged, or not a dictionary ({cause}); copy it again, or rerun kdl learn"
        ) from error
    raise InputError(
        f"{path}: has format version {version}, which is newer than this release reads "
        f"({FORMAT_VERSION}); upgrade kdl_nipype"
    )


def _dictionary(header: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Dictionary:
    def array(name: str, dtype: type, *shape: int, below: float = np.inf) -> np.ndarray:
        values: np.ndarray = arrays[name].astype(dtype, casting="same_kind")
        _require(values.shape == shape, f"{name} has the wrong shape")
        _require(np.all((values >= 0) & (values < below)), f"{name} is out of range")
        return values

    def matrix(name: str, *shape: int) -> sparse.csr_array:
        starts = array(f"{name}_indptr", np.int32, shape[0] + 1)
        values = array(f"{name}_data", np.float32, starts[-1], below=1e6)
        columns = array(f"{name}_indices", np.int32, starts[-1], below=shape[1])
        _require(np.all(np.diff(starts) >= 0), f"{name} is out of order")
        return sparse.csr_array((values, columns, starts), shape)

    landmarks, names = arrays["landmarks"].astype(np.float32), tuple(header["names"])
    n_landmarks, n_points, n_axes = landmarks.shape
    n_atoms = len(arrays["ridge"])
    _require(n_axes == 3 and np.abs(landmarks).max() < 1e15, "the landmarks are not streamlines")
    _require(len({name for name in names if isinstance(name, str)}) == len(names), "bad names")
    require_memory(4.0 * n_atoms**2, "its Gram matrix", "use a larger machine")
    Learning(n_points=n_points)  # refuses a number that is out of range
    settings, *extensions = map(_coding, [header | {"first": 0}, *header.get("extensions", ())])
    starts = [*(extension.first for extension in extensions), len(names)]
    _require(sorted(starts) == starts and starts[0] >= 0, "the parts are out of order")
    codebook = Codebook(
        atoms=matrix("atoms", n_landmarks, n_atoms),
        gram=matrix("gram", n_atoms, n_atoms).toarray(),
        gamma=settings.gamma,
        bundles=array("atom_bundles", np.int32, n_atoms, below=len(names)),
        sparsity=settings.sparsity,
        lambda1=settings.lambda1,
        ridge=array("ridge", np.float32, n_atoms),
        norms=array("norms", np.float32, n_atoms) if "norms" in arrays else None,
    )
    _require(len(set(codebook.bundles)) == len(names), "a bundle has no atom")
    _require(np.all(codebook.atoms.sum(axis=1) > 0), "a landmark is in no atom")
    centrelines, directions = _courses(header, arrays, len(names))
    mirrors = None
    if "mirrors" in arrays:
        mirrors = array("mirrors", np.int64, len(arrays["mirrors"]), 2, below=len(names))
        _require(len(np.unique(mirrors)) == mirrors.size, "a bundle is in two mirror pairs")
    census = None
    if "census" in arrays:
        census = array("census", np.int32, max(len(arrays["census"]), 1), len(names))
    return Dictionary(
        landmarks=Sample(landmarks, np.arange(n_landmarks)),
        distance=Distance(settings.distance, n_points),
        codebook=codebook,
        prototypes=array("prototypes", np.int64, len(names), below=n_landmarks),
        names=names,
        outlier_threshold=settings.outlier_threshold,
        parameters=dict(header["parameters"]),
        objective=tuple(map(float, header["objective"])),
        centrelines=centrelines,
        directions=directions,
        model_bundles=_model_bundles(arrays, starts[0]) if "extent_counts" in arrays else None,
        mirrors=mirrors,
        census=census,
        extensions=tuple(extensions),
    )


def _as_merged(
    unmerged: Dictionary, header: dict[str, Any], arrays: Mapping[str, np.ndarray]
) -> Dictionary:
    if "merged_names" not in header:
        return unmerged
    names = list(map(str, header["merged_names"]))
    _require(len(names) == unmerged.n_bundles, "there is not a merged name for each bundle")
    whole = merged(unmerged, names)
    centrelines, directions = _courses(header, arrays, whole.n_bundles, "merged_")
    return replace(whole, centrelines=centrelines, directions=directions)


def _courses(
    header: dict[str, Any], arrays: Mapping[str, np.ndarray], n_bundles: int, prefix: str = ""
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """Return the centrelines and their directions, as far as the file has them."""
    directions = tuple(map(str, header.get(f"{prefix}directions", ())))
    _require(len(directions) in (0, n_bundles), "there is not a direction for each bundle")
    if f"{prefix}courses" not in arrays:
        return None, directions
    lines = arrays[f"{prefix}courses"].astype(np.float32)
    valid = lines.shape[::2] == (n_bundles, 3) and lines.ndim == 3 and lines.shape[1] > 1
    _require(valid and np.abs(lines).max() < 1e15, "the centrelines are not streamlines")
    return lines, directions


def _coding(header: dict[str, Any]) -> Extension:
    """Return the checked settings of one part."""
    own, threshold = Learning.picked_from(header), float(header["outlier_threshold"])
    if not (own.distance and own.gamma and own.sparsity and threshold >= 0):
        raise ValueError("the header is incomplete")
    first = int(header["first"])
    return Extension(first, own.distance, own.gamma, own.sparsity, own.lambda1, threshold)


def _model_bundles(arrays: Mapping[str, np.ndarray], n_bundles: int) -> ModelBundles:
    def array(name: str, dtype: type, *shape: int, least: float = -1e15) -> np.ndarray:
        values: np.ndarray = arrays[f"extent_{name}"].astype(dtype, casting="same_kind")
        _require(values.shape == shape, f"extent_{name} has the wrong shape")
        valid = least <= float(values.min(initial=1)) and float(values.max(initial=1)) < 1e15
        _require(valid, f"extent_{name} is out of range")
        return values

    counts = array("counts", np.int64, n_bundles, least=1)
    return ModelBundles(
        model_lines=array("outlines", np.float16, counts.sum(), N_POINTS, 3),
        counts=counts,
        centre=array("centre", np.float32, 3),
        radius=float(array("unit", np.float64, least=1e-15)),
        fov_planes=array("cuts", np.float32, len(arrays["extent_cuts"]), 2, 3),
        within=array("within", np.float32, n_bundles, n_bundles, least=0),
    )


def _require(condition: Any, cause: str) -> None:
    if not condition:
        raise ValueError(cause)
