"""Building a learning method from its settings, and from the files that hold its prior."""

from scipy import sparse

from kdl_nipype.errors import UNLOADABLE, InputError
from kdl_nipype.io.images import read_volume
from kdl_nipype.options import Learning
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.training.graph_prior import GraphPrior
from kdl_nipype.training.methods import Method, method_for


def read_method(
    settings: Learning, graph: AnyPath | None = None, parcellation: AnyPath | None = None
) -> Method:
    """The method that `settings` name, with the prior in a sparse .npz or a label image."""
    matrix = _read_graph(graph) if graph else None
    regions, name = read_volume(parcellation) if parcellation else None, graph or parcellation
    return method_for(settings, prior=GraphPrior(matrix, regions, str(name)) if name else None)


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
