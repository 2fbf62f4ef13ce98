"""`kdl cluster`: one tractogram to a result folder."""

from kdl_nipype.atomic import AnyPath, staged_folder
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.io.results import ENTRIES, ResultFolder, check_result_target, open_result
from kdl_nipype.options import Learning, Output
from kdl_nipype.stages.method import read_method
from kdl_nipype.stages.outputs import finish_result, write_bundles
from kdl_nipype.stages.run import Run, about, running
from kdl_nipype.stages.source import Source
from kdl_nipype.training.methods import Method


def cluster(
    in_file: AnyPath,
    out_dir: AnyPath,
    settings: Learning,
    output: Output,
    *,
    reference: AnyPath | None = None,
    coordinates: str | None = None,
    graph: AnyPath | None = None,
    parcellation: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> ResultFolder:
    """Learn a dictionary from a sample of `in_file`, and label all of it."""
    inputs = {
        "tractogram": in_file,
        "reference": reference,
        "graph": graph,
        "parcellation": parcellation,
    }
    check_result_target(out_dir, force=force, inputs=inputs.values())
    with running("cluster", num_threads, **inputs) as run:
        method = read_method(settings, graph, parcellation)
        method.check_count()
        source = Source(in_file, reference, coordinates=coordinates)
        with about(in_file):
            dictionary = method.learn(method.draw(source.survey())[0])
        return write_clustering(out_dir, run, source, dictionary, method, output, force=force)


def write_clustering(
    out_dir: AnyPath,
    run: Run,
    source: Source,
    learnt: Dictionary,
    method: Method,
    output: Output,
    *,
    force: bool,
) -> ResultFolder:
    """Label the surveyed source that the dictionary was learnt from."""
    labeller = method.labeller(learnt, source.batches)
    with staged_folder(out_dir, ENTRIES, force=force) as folder:
        labelling = write_bundles(folder, source, learnt, labeller, output)
        finish_result(folder, run, learnt.accepting(labelling.scores), labelling, output, {})
    with open_result(out_dir) as result:
        return result
