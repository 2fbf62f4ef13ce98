"""One dictionary from several subjects."""

from typing import Any

from nipype import Workflow

from kdl_nipype.interfaces import LearnDictionary
from kdl_nipype.workflows.nodes import boundary, link, stage_node

_INPUTS = ("in_files", "transforms", "names", "reference", "references", "parcellation", "extend")


def init_dictionary_wf(
    *,
    name: str = "dictionary_wf",
    num_threads: int = 1,
    mem_gb: float | None = None,
    **options: Any,
) -> Workflow:
    """Learn a dictionary from several subjects, or from a labelled atlas.

    Parameters
    ----------
    name : str
        The name of the workflow.
    num_threads : int
        The number of threads that the node reserves and uses.
    mem_gb : float, optional
        The memory in GB that it reserves. By default, it is estimated from the options.
    **options
        Options of `LearnDictionary`, such as `n_bundles`, `register` and `use_labels`.

    Inputs
    ------
    in_files
        A tractogram for each subject.
    transforms, names, reference, references, parcellation, extend
        Optional, as for `LearnDictionary`.

    Outputs
    -------
    dictionary
        The dictionary's file, for the ``inputnode`` of `init_segmentation_wf`.
    warnings
        The run's warnings.
    """
    workflow = Workflow(name)
    inputnode = boundary("inputnode", _INPUTS)
    inputnode.inputs.trait_set(**{key: options[key] for key in _INPUTS if key in options})
    learn = stage_node(LearnDictionary(**options), "learn", num_threads, mem_gb)
    outputnode = boundary("outputnode", ["dictionary", "warnings"])
    link(workflow, inputnode, learn, _INPUTS)
    workflow.connect([(learn, outputnode, [("out_file", "dictionary"), ("warnings", "warnings")])])
    return workflow
