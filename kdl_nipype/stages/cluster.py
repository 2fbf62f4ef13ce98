"""`kdl cluster`: one tractogram to a result folder."""

from kdl_nipype.atomic import AnyPath, staged_folder
from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.bundles.manifold import GraphPrior
from kdl_nipype.bundles.measures import Measure
from kdl_nipype.bundles.partition import covering, draw_training, own_labeller
from kdl_nipype.bundles.training import check_count, learn
from kdl_nipype.io.results import ENTRIES, ResultFolder, check_result_target
from kdl_nipype.options import Learning, Output
from kdl_nipype.stages.outputs import finish_result, write_bundles
from kdl_nipype.stages.priors import read_prior
from kdl_nipype.stages.run import Run, about, running
from kdl_nipype.stages.source import Source


def cluster(
    in_file: AnyPath,
    out_dir: AnyPath,
    settings: Learning,
    output: Output,
    *,
    reference: AnyPath | None = None,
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
    check_count(settings)
    check_result_target(out_dir, force=force, inputs=inputs.values())
    with running("cluster", num_threads, **inputs) as run:
        prior, measure = read_prior(settings.method, graph, parcellation), Measure.of(settings)
        source = Source(in_file, reference)
        with about(in_file):
            sample, n = draw_training(source.survey(), measure, settings)
            prior.check(settings.method, n)
            dictionary = learn(sample, measure, settings, prior)
        return write_clustering(out_dir, run, source, dictionary, settings, prior, output)


def write_clustering(
    out_dir: AnyPath,
    run: Run,
    source: Source,
    dictionary: BundleDictionary,
    settings: Learning,
    prior: GraphPrior,
    output: Output,
) -> ResultFolder:
    """Label the surveyed source that `dictionary` was learnt from."""
    labeller = own_labeller(dictionary, source.batches, settings, prior)
    with staged_folder(out_dir, ENTRIES) as folder:
        labelling = write_bundles(folder, source, dictionary, labeller, output)
        finish_result(folder, run, covering(dictionary, labelling), labelling, output, {})
    return ResultFolder(out_dir)
