"""Each command of `kdl`: from parsed flags to its stage, and back to a summary."""

import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

from kdl_nipype.errors import counted, some_of
from kdl_nipype.labelling.verdicts import FOUND, STATUSES
from kdl_nipype.options import (
    CohortLearning,
    Exporting,
    Imaging,
    Learning,
    Output,
    Pooling,
    Profiling,
    Scoring,
    Segmenting,
)
from kdl_nipype.results.folder import ResultFolder
from kdl_nipype.results.measuring import Measuring
from kdl_nipype.results.result import Result, open_result
from kdl_nipype.runtime.atomic import exclusive
from kdl_nipype.stages import cluster as cluster_stage
from kdl_nipype.stages import demo as demo_stage
from kdl_nipype.stages import export as export_stage
from kdl_nipype.stages import learn as learn_stage
from kdl_nipype.stages import maps as maps_stage
from kdl_nipype.stages import prepare as prepare_stage
from kdl_nipype.stages import profile as profile_stage
from kdl_nipype.stages import regions as regions_stage
from kdl_nipype.stages import report as report_stage
from kdl_nipype.stages import segment as segment_stage
from kdl_nipype.study.summary import group_summary
from kdl_nipype.study.visits import named_after_folders

_MODEL = "adjust", "adjust_global", "maps", "whole", "bundles"


def demo(args: Namespace) -> str:
    with prepare_stage.first_run_shortened("segment", args.num_threads):
        made = demo_stage.demo(args.out, **_passed(args))
    dataset, study = (shlex.quote(str(path)) for path in (made.dataset, made.clusters / "study"))
    return (
        "Clustered the first of DIPY's five example subjects. To label all five alike, run:\n"
        f"  kdl-bids {dataset} {study} group --n-bundles 3 --register\n"
        f"{_summary(made.clusters)}\n\n"
        "Learnt named bundles from the first four subjects, and labelled the fifth with them.\n"
        f"{made.n_correct} of its {made.n_streamlines} streamlines got their true name.\n"
        f"Dictionary: {made.dictionary}\n"
        f"Result: {made.named}\n"
        f"Report: {made.named / 'report.html'}"
    )


def cluster(args: Namespace) -> str:
    settings, output = Learning.picked_from(vars(args)), Output.picked_from(vars(args))
    passed = _passed(args, "reference", "coordinates", "graph", "parcellation", "use_labels")
    passed["measuring"] = Measuring.picked_from(vars(args))
    with prepare_stage.first_run_shortened("cluster", args.num_threads):
        cluster_stage.cluster(args.in_file, args.out, settings, output, **passed)
    return _summary(Path(args.out))


def learn(args: Namespace) -> str:
    pooling, settings = Pooling.picked_from(vars(args)), CohortLearning.picked_from(vars(args))
    passed = _passed(args, "transforms", "names", "reference", "coordinates", "parcellation")
    passed["extend"] = args.extend
    dictionary = learn_stage.learn(args.in_files, args.out, pooling, settings, **passed)
    if args.extend:
        n_added = dictionary.for_labelling.n_bundles - (n_kept := dictionary.extensions[-1].first)
        credit = dictionary.parameters.get("credit")
        return (
            f"{counted(n_kept, 'bundle')} of the atlas, and {n_added:,} that the subjects share "
            f"besides.\nDictionary: {args.out}" + f"\nPlease credit: {credit}" * bool(credit)
        )
    chosen = ""
    if dictionary.parameters.get("raw") and not args.method:
        method = dictionary.parameters["method"]
        chosen = f"The subjects are raw whole brains, so the method is {method}.\n"
    return (
        f"{chosen}{counted(dictionary.n_bundles, 'bundle')} on "
        f"{counted(len(dictionary.landmarks), 'landmark')}; "
        f"outliers lie beyond {dictionary.outlier_threshold:.3g} mm.\nDictionary: {args.out}"
    )


def rename(args: Namespace) -> str:
    learn_stage.rename(args.in_file, args.names, args.out, force=args.force)
    return f"Dictionary: {args.out}"


def segment(args: Namespace) -> str:
    settings, output = Segmenting.picked_from(vars(args)), Output.picked_from(vars(args))
    passed = _passed(args, "atlas", "bundles", "transform", "invert_transform", "names")
    passed |= _passed(args, "reference", "coordinates", "use_labels")
    passed["measuring"] = Measuring.picked_from(vars(args))
    files = args.in_file, args.dictionary, args.out
    with prepare_stage.first_run_shortened("segment", args.num_threads):
        segment_stage.segment(*files, settings, output, **passed)
    return _summary(Path(args.out))


def prepare(args: Namespace) -> str:
    compiled, dictionary = prepare_stage.prepare(args.atlas, num_threads=args.num_threads)
    return "\n".join([*(f"Compiled code: {one}" for one in compiled), f"Dictionary: {dictionary}"])


def profile(args: Namespace) -> str:
    settings = Profiling.picked_from(vars(args))
    passed = _passed(args, "map_names", "fields", "weights")
    table = profile_stage.profile(args.result, args.maps, settings, out_file=args.out, **passed)
    if not (args.maps or args.fields):
        return f"Weights: {table}"
    with exclusive(args.result):
        means = ResultFolder(args.result).files_beside(table)["means.tsv"]
    page = table.with_name("report.html")
    report = f"\nReport: {page}" if page.exists() and not args.out else ""
    return f"Profiles: {table}\nMeans: {means}{report}"


def maps(args: Namespace) -> str:
    settings, passed = Imaging.picked_from(vars(args)), _passed(args, "reference")
    files = maps_stage.probability_maps(args.result, settings, out_dir=args.out, **passed)
    return f"{counted(len(files), f'{settings.kind} map')}: {files[0].parent}"


def regions(args: Namespace) -> str:
    passed = _passed(args, "regions", "names", "space")
    return f"Regions: {regions_stage.bundle_regions(args.result, out_file=args.out, **passed)}"


def export(args: Namespace) -> str:
    settings, passed = Exporting.picked_from(vars(args)), _passed(args, "bundles")
    files = export_stage.export(args.result, args.out, settings, **passed)
    return f"{counted(len(files), 'file')}, in the {settings.space}'s space: {args.out}"


def report(args: Namespace) -> str:
    page = report_stage.report(args.result, out_file=args.out, **_passed(args, "profiles"))
    return f"Report: {page}"


def group(args: Namespace) -> str:
    passed = _passed(args, "participants", "id_column", "by", "found_only")
    files = group_summary(named_after_folders(args.results), args.out, **passed)
    return "\n".join(
        f"{kind.capitalize().replace('_', ' ')}: {path}" for kind, path in files.items()
    )


def compare(args: Namespace) -> str:
    from kdl_nipype.stages import answers  # pandas is slow to import

    passed = _passed(args, "test", "baseline", "n_resamples", "seed", *_MODEL)
    return _answered(answers.compare(args.study, args.out, **passed), args.out)


def deviations(args: Namespace) -> str:
    from kdl_nipype.stages import answers  # pandas is slow to import

    answer = answers.deviations(args.study, args.out, **_passed(args, "controls", *_MODEL))
    return f"This is for research, and is no diagnosis.\n{_answered(answer, args.out)}"


def evaluate(args: Namespace) -> None:
    from kdl_nipype.stages.evaluate import evaluate  # scikit-learn is slow to import

    scores = evaluate(
        args.result, Scoring.picked_from(vars(args)), out_file=args.out, **_passed(args, "truth")
    )
    if not (args.quiet and args.out):  # the scores are the output, not a remark
        print(*(f"{name}\t{value:.4f}" for name, value in scores.items()), sep="\n")


def _passed(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in (*names, "force", "num_threads")}


def _answered(answer: object, folder: str) -> str:
    return f"{answer}\nTables and figures: {folder}\nReport: {Path(folder, 'report.html')}"


def _summary(folder: Path) -> str:
    with open_result(folder) as result:
        return _described(result, folder)


def _described(result: Result, folder: Path) -> str:
    facts, counts = result.provenance, list(map(int, result.columns["n_streamlines"]))
    sizes, total = [size for size in counts if size], counted(facts["n_streamlines"], "streamline")
    lines = [f"{(result.labels >= 0).sum():,} of {total} in {counted(len(sizes), 'bundle')}"]
    lines[0] += f" of {min(sizes):,} to {max(sizes):,} each." if len(sizes) > 1 else "."
    if others := facts.get("n_not_chosen"):
        lines.append(f"{counted(others, 'streamline')} went to bundles that were not asked for.")
    outliers = 0 if facts["parameters"].get("use_labels") else facts["n_outliers"]
    if outliers == 1:
        lines.append("1 is an outlier; --keep-outliers labels it too.")
    elif outliers:
        lines.append(f"{outliers:,} are outliers; --keep-outliers labels them too.")
    if facts["command"] == "segment" or not all(counts):
        lines += _verdicts(result)
    if (
        facts["parameters"].get("use_labels")
        and facts.get("alignment", {}).get("kind") == "register"
    ):
        lines.append(
            "The nodes depend on all the bundles that were registered, unless you give --transform."
        )
    if credit := facts["parameters"].get("credit"):
        lines.append(f"Please credit: {credit}")
    lines.append(f"Result: {folder}")
    if facts.get("profiles"):
        lines += [f"{kind.title()}: {folder / kind}.tsv" for kind in ("profiles", "means")]
    if (report := folder / "report.html").exists():
        lines.append(f"Report: {report}")
    return "\n".join(lines)


def _verdicts(result: Result) -> list[str]:
    """Three counts, and the first few names of those that were not found."""
    names: dict[str, list[str]] = {status: [] for status in STATUSES}
    for name, verdict in zip(result.columns["name"], result.verdicts, strict=True):
        names[verdict.status].append(name)
    counts = ", ".join(f"{len(own)} {status}" for status, own in names.items())
    del names[FOUND]
    lines = [f"  {status}: {some_of(own)}" for status, own in names.items() if own]
    return [f"Bundles: {counts}" + ("; bundles.tsv says why." if lines else "."), *lines]
