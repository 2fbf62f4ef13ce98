"""A dictionary in parts: an atlas's bundles, followed by those that a study learnt besides.

The parts are stored as one, so that all that measures or draws bundles sees one dictionary. Only
labelling takes them apart, since each part chooses among the streamlines that the earlier ones
leave.
"""

from dataclasses import replace

import numpy as np
import scipy
from scipy import sparse

from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.dictionary.model import Dictionary, Extension
from kdl_nipype.geometry.sampling import Sample


def extended(base: Dictionary, added: Dictionary) -> Dictionary:
    """Return the bundles of `base`, followed by those of `added`. Both must have centrelines."""
    assert base.centrelines is not None
    assert added.centrelines is not None
    first, one, other = base.n_bundles, base.codebook, added.codebook
    norms = [np.zeros_like(own.ridge) if own.norms is None else own.norms for own in (one, other)]
    codebook = replace(
        one,
        atoms=sparse.csr_array(sparse.block_diag([one.atoms, other.atoms], format="csr")),
        gram=scipy.linalg.block_diag(one.gram, other.gram),
        bundles=np.append(one.bundles, first + other.bundles),
        ridge=np.append(one.ridge, other.ridge),
        norms=np.concatenate(norms) if any(map(np.any, norms)) else None,
    )
    extension = Extension(
        first, str(added.distance.name), other.gamma, other.sparsity, other.lambda1,
        added.outlier_threshold,
    )  # fmt: skip
    censuses = (
        np.zeros((0, own.n_bundles), np.int32) if own.census is None else own.census
        for own in (base, added)
    )
    records = [*base.parameters.get("extensions", ()), added.parameters]
    return replace(
        base,
        landmarks=Sample.join([base.landmarks, added.landmarks]),
        codebook=codebook,
        prototypes=np.append(base.prototypes, len(base.landmarks) + added.prototypes),
        names=base.names + added.names,
        parameters=base.parameters | {"extensions": records},
        centrelines=np.concatenate([base.centrelines, added.centrelines]),
        directions=base.directions and base.directions + added.directions,
        mirrors=np.concatenate([base.left_and_right(), first + added.left_and_right()]),
        census=scipy.linalg.block_diag(*censuses),
        extensions=(*base.extensions, extension),
    )


def parts(dictionary: Dictionary) -> list[Dictionary]:
    """Return the parts in the order in which they choose, each as a dictionary of its own."""
    if not (dictionary := dictionary.for_labelling).extensions:
        return [dictionary]
    starts = [0, *(extension.first for extension in dictionary.extensions)]
    stops, found = [*starts[1:], dictionary.n_bundles], []
    for start, stop, own in zip(starts, stops, [None, *dictionary.extensions], strict=True):
        if start == stop:  # a result keeps only the bundles that were chosen
            continue
        part = replace(dictionary.with_bundles(np.arange(start, stop)), extensions=())
        codebook, census = part.codebook, part.census
        if codebook.norms is not None and not codebook.norms.any():
            codebook = replace(codebook, norms=None)
        if census is not None:
            census = census[census.any(axis=1)] if census.any() else None
        if own:
            codebook = replace(
                codebook, gamma=own.gamma, sparsity=own.sparsity, lambda1=own.lambda1
            )
            part = replace(
                part,
                distance=Distance(own.distance, part.distance.n_points),
                outlier_threshold=own.outlier_threshold,
                parameters={"symmetric": True},
            )
        found.append(replace(part, codebook=codebook, census=census))
    return found
