"""The manifold prior from users' files."""

from scipy import sparse

from kdl_nipype.atomic import AnyPath
from kdl_nipype.bundles.manifold import GraphPrior
from kdl_nipype.errors import UNLOADABLE, InputError
from kdl_nipype.io.images import read_volume


def read_prior(
    method: str, graph: AnyPath | None = None, parcellation: AnyPath | None = None
) -> GraphPrior:
    """The prior of a sparse .npz, of a label image, or by default of the streamlines' ends."""
    prior = GraphPrior(
        _read_graph(graph) if graph else None,
        read_volume(parcellation) if parcellation else None,
        str(graph or parcellation),
    )
    prior.check(method)
    return prior


def _read_graph(path: AnyPath) -> sparse.csr_array:
    try:
        matrix = sparse.load_npz(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return sparse.csr_array(matrix)
    except UNLOADABLE as error:
        raise InputError(
            f"{path}: missing, or not a sparse matrix; save the graph with scipy.sparse.save_npz"
        ) from error
