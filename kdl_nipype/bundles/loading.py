"""Opening what is stored: a named atlas's dictionary, and a result."""

from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.bundles.result import Bundles
from kdl_nipype.results.result import read_result
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.stages.atlas import read_atlas


def load_result(folder: AnyPath) -> Bundles:
    """Open a result folder that this or any earlier release wrote.

    All but the streamlines is read at once. Those stay in the folder until they are needed, and
    asking for them is an `InputError` if it has been replaced meanwhile.

    Parameters
    ----------
    folder : path
        The output of ``kdl segment``, of ``kdl cluster`` or of a result's ``save``.

    Returns
    -------
    Bundles
        The same kind of result as ``segment`` and ``cluster`` return.
    """
    result = read_result(folder)
    result.dictionary = BundleDictionary(**vars(result.dictionary))
    return Bundles(result)


def load_atlas(name: str) -> BundleDictionary:
    """Load the dictionary of a published atlas.

    The first call downloads the atlas and learns its dictionary. Both are kept in a cache folder,
    which the environment variable ``KDL_DATA`` may name.

    Parameters
    ----------
    name : str
        The name of the atlas, such as "hcp1065".

    Returns
    -------
    BundleDictionary
        It lies in a template's space, so call its ``segment`` with ``register=True`` or with a
        ``transform``. Its ``parameters["credit"]`` says whom to cite.

    Raises
    ------
    InputError
        If no atlas has this name, or if it is not in the cache and cannot be downloaded.
    """
    return BundleDictionary(**vars(read_atlas(name)))
