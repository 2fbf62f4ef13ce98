"""`kdl cluster`: one tractogram to a result folder."""

from functools import partial

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.io.source import Source
from kdl_nipype.labelling.alignment import Alignment
from kdl_nipype.labelling.given import GivenLabels
from kdl_nipype.labelling.labels import Labeller, Labelling
from kdl_nipype.labelling.verdicts import verdicts_by_size
from kdl_nipype.options import Learning, Output
from kdl_nipype.results.measuring import Measuring, Profiler
from kdl_nipype.results.result import Result, open_result
from kdl_nipype.results.shapes import assumed_brain_size
from kdl_nipype.results.streamlines import Held, Stored
from kdl_nipype.results.target import check_result_target, staged_result
from kdl_nipype.results.writing import write_streamlines
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.run import Run, about, running
from kdl_nipype.runtime.threads import alongside
from kdl_nipype.stages.given import own_groups, warn_of_unlabelled
from kdl_nipype.stages.method import read_method
from kdl_nipype.stages.saving import finish_result, load_ahead
from kdl_nipype.training.cohort import learn_own_bundles
from kdl_nipype.training.subjects import Subject


def cluster(
    in_file: AnyPath,
    out_dir: AnyPath,
    settings: Learning,
    output: Output,
    *,
    use_labels: bool = False,
    measuring: Measuring | None = None,
    reference: AnyPath | None = None,
    coordinates: str | None = None,
    graph: AnyPath | None = None,
    parcellation: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> Result:
    """Learn a dictionary from a sample of `in_file`, and label all of it.

    With `use_labels`, the bundles are the input's own, and keep their streamlines.
    """
    measuring = measuring or Measuring()
    inputs = {
        "tractogram": in_file,
        "reference": reference,
        "graph": graph,
        "parcellation": parcellation,
    }
    check_result_target(out_dir, force=force, inputs=[*inputs.values(), *measuring.files])
    with running("cluster", num_threads, **inputs) as run:
        method = read_method(settings, graph, parcellation)
        if not use_labels:
            method.check_count()
        profiler = Profiler(measuring, run)
        source = Source(in_file, measuring.grid(reference), coordinates=coordinates)
        profiler.check_fields(source.file)
        with about(in_file), alongside(partial(load_ahead, measuring, output)):
            if use_labels:
                subject = Subject(str(in_file), source.survey(), own_groups(source))
                learnt = learn_own_bundles(subject, method)
            else:
                learnt = method.learn(method.draw(source.survey())[0])
        profiler.check_weights(source.count)
        if use_labels:
            warn_of_unlabelled(source)
            source.set_part(assumed_brain_size(source))
            groups = [subject.groups[name] for name in learnt.names]
            labeller: Labeller = GivenLabels(learnt, Alignment(), groups)
        else:
            labeller = method.labeller(learnt, source.batches)
        return write_clustering(
            out_dir, run, source, learnt, labeller, output, profiler, force=force
        )


def write_clustering(
    out_dir: AnyPath,
    run: Run,
    source: Source,
    learnt: Dictionary,
    labeller: Labeller,
    output: Output,
    profiler: Profiler | None = None,
    *,
    force: bool,
) -> Result:
    """Label the source that the dictionary was learnt from, and write the result folder."""
    with staged_result(out_dir, learnt.names, force=force) as folder:
        labelling, shapes = write_streamlines(folder, source, learnt, labeller)
        lines = Stored(folder / "bundles.trx", len(labelling))
        result = clustering_result(run, lines, learnt, labeller, labelling)
        result.set_shapes(source, shapes)
        finish_result(folder, out_dir, result, output, profiler)
    with open_result(out_dir) as result:
        return result


def clustering_result(
    run: Run, lines: Held | Stored, learnt: Dictionary, labeller: Labeller, labelling: Labelling
) -> Result:
    """Return the result of labelling the streamlines that a dictionary was learnt from."""
    if isinstance(labeller, GivenLabels):
        dictionary, parameters = learnt, labeller.parameters
    else:
        dictionary, parameters = learnt.with_threshold_covering(labelling.scores), {}
    return Result.computed(run, lines, dictionary, labelling, verdicts_by_size, parameters)
