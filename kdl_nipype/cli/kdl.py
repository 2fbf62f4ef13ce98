"""The parser of `kdl`. The work is imported only once it is asked for, so --help is instant."""

import argparse
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from kdl_nipype.atlases import ATLAS, EXTEND_HELP, PREPARED_ATLAS
from kdl_nipype.cli.arguments import Parser, add_common, add_option, add_options
from kdl_nipype.cli.console import run_command
from kdl_nipype.cli.questions import add_controls, add_model, add_test
from kdl_nipype.options import (
    BUNDLES_HELP,
    COORDINATES,
    EXPORTED_HELP,
    FIELDS_HELP,
    FILES,
    FOUND_ONLY,
    ID_COLUMN_HELP,
    INVERT_TRANSFORM,
    QUESTIONS,
    SPACE,
    USE_LABELS,
    CohortLearning,
    Exporting,
    Imaging,
    Learning,
    Output,
    Pooling,
    Profiling,
    Resampling,
    Scoring,
    Segmenting,
)
from kdl_nipype.runtime.heap import reserve_heap
from kdl_nipype.runtime.threads import granted_cores

_EVERYDAY = ("n_bundles", "method", "distance", "seed")
_TRACTOGRAM = "TRK, TCK (both also .gz), TRX, .tt.gz, VTK or VTP"


def main(argv: Sequence[str] | None = None) -> int:
    """Run `kdl`, and return its exit code."""
    args = build_parser().parse_args(argv)

    def work() -> None:
        if args.command in ("cluster", "segment") and (args.num_threads or granted_cores()) > 1:
            reserve_heap()
        summary = getattr(import_module("kdl_nipype.cli.commands"), args.command)(args)
        if summary and not args.quiet:
            print(summary)

    return run_command("kdl", work, quiet=args.quiet, options=vars(args))


def build_parser() -> Parser:
    """All the commands and their flags."""
    parser = Parser(prog="kdl", description="Group streamlines into white matter bundles.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    labelling = _demo, _cluster, _learn, _rename, _segment
    measuring = _profile, _maps, _regions, _export, _report
    studying = _group, _compare, _deviations
    for add in (*labelling, *measuring, *studying, _evaluate, _prepare):
        command = commands.add_parser(add.__name__[1:], help=add.__doc__, description=add.__doc__)
        add(command)
        add_common(command)
    return parser


def _demo(parser: argparse.ArgumentParser) -> None:
    """Cluster one of the five subjects that DIPY ships, and find named bundles in another."""
    parser.add_argument("out", metavar="OUT", nargs="?", default="demo", help="result folder")


def _cluster(parser: argparse.ArgumentParser) -> None:
    """Group one tractogram into bundles."""
    parser.add_argument("in_file", metavar="IN", help=_TRACTOGRAM)
    parser.add_argument("-o", "--out", required=True, help="result folder")
    add_options(parser, {"use_labels": USE_LABELS} | Output.options())
    _add_measuring(parser.add_argument_group("measuring"))
    _add_learning(parser)
    _add_files(parser, "reference", "parcellation", "graph")
    add_option(parser, "coordinates", COORDINATES)


def _learn(parser: argparse.ArgumentParser) -> None:
    """Learn a dictionary from several subjects, or from a labelled atlas."""
    parser.add_argument(
        "in_files",
        metavar="IN",
        nargs="+",
        help=f"{_TRACTOGRAM}; or a folder with a file per bundle",
    )
    parser.add_argument(
        "-o", "--out", metavar="FILE.npz", required=True, help="dictionary to write"
    )
    parser.add_argument("--transforms", metavar="FILE", nargs="+", help=FILES["transforms"])
    parser.add_argument("--extend", metavar="ATLAS", help=EXTEND_HELP)
    add_options(parser, Pooling.options())
    _add_learning(parser, CohortLearning)
    _add_files(parser, "names", "reference", "parcellation")
    add_option(parser, "coordinates", COORDINATES)


def _rename(parser: argparse.ArgumentParser) -> None:
    """Give the bundles of a dictionary names."""
    parser.add_argument("in_file", metavar="DICTIONARY", help=FILES["dictionary"])
    parser.add_argument("--names", metavar="FILE", required=True, help=FILES["names"])
    parser.add_argument(
        "-o", "--out", metavar="FILE.npz", required=True, help="dictionary to write"
    )


def _segment(parser: argparse.ArgumentParser) -> None:
    """Label a tractogram with a dictionary's bundles."""
    parser.add_argument("in_file", metavar="IN", help=_TRACTOGRAM)
    origin = parser.add_mutually_exclusive_group(required=True)
    add_option(origin, "atlas", ATLAS)
    origin.add_argument("--dictionary", metavar="FILE.npz", help=FILES["dictionary"])
    parser.add_argument("-o", "--out", required=True, help="result folder")
    parser.add_argument("--bundles", metavar="NAME", nargs="+", action="extend", help=BUNDLES_HELP)
    add_options(parser, {"use_labels": USE_LABELS} | Segmenting.options() | Output.options())
    _add_measuring(parser.add_argument_group("measuring"))
    _add_files(parser, "transform", "names", "reference")
    add_options(parser, {"invert_transform": INVERT_TRANSFORM, "coordinates": COORDINATES})


def _profile(parser: argparse.ArgumentParser) -> None:
    """Sample scalar maps along each bundle, and over the whole of it."""
    parser.add_argument("result", metavar="OUT", help="result folder")
    _add_measuring(parser)
    parser.add_argument("-o", "--out", metavar="FILE.tsv", help="write here, and leave OUT alone")


def _maps(parser: argparse.ArgumentParser) -> None:
    """Write an image of each bundle, as NIfTI."""
    parser.add_argument("result", metavar="OUT", help="result folder")
    add_options(parser, Imaging.options())
    parser.add_argument(
        "--reference",
        metavar="IMAGE",
        help="image that gives the grid (default: the result's, or the atlas's)",
    )
    parser.add_argument("-o", "--out", metavar="FOLDER", help="write here (default: in OUT/maps)")


def _regions(parser: argparse.ArgumentParser) -> None:
    """Give the share of each bundle that runs through, and ends in, each region of an image."""
    parser.add_argument("result", metavar="OUT", help="result folder")
    parser.add_argument("--regions", metavar="IMAGE", required=True, help=FILES["regions"])
    parser.add_argument("--names", metavar="FILE", help=FILES["region_names"])
    add_option(parser, "space", SPACE)
    parser.add_argument(
        "-o", "--out", metavar="FILE.tsv", help="write here (default: OUT/regions.tsv)"
    )


def _export(parser: argparse.ArgumentParser) -> None:
    """Write the bundles of a result for mrview, TrackVis, DSI Studio or Slicer."""
    parser.add_argument("result", metavar="OUT", help="result folder")
    parser.add_argument("-o", "--out", metavar="FOLDER", required=True, help="folder to write to")
    add_options(parser, Exporting.options())
    parser.add_argument("--bundles", metavar="NAME", nargs="+", action="extend", help=EXPORTED_HELP)


def _report(parser: argparse.ArgumentParser) -> None:
    """Make the report of a result."""
    parser.add_argument("result", metavar="OUT", help="result folder")
    parser.add_argument(
        "--profiles", metavar="FILE.tsv", help="profiles to plot (default: OUT/profiles.tsv)"
    )
    parser.add_argument(
        "-o", "--out", metavar="FILE.html", help="write here (default: OUT/report.html)"
    )


def _group(parser: argparse.ArgumentParser) -> None:
    """Gather the results of a study into tables for statistics, and a report."""
    parser.add_argument(
        "results",
        metavar="RESULT",
        nargs="+",
        help="result folder, named like sub-01, sub-01_ses-pre or sub-01/ses-pre",
    )
    parser.add_argument("-o", "--out", required=True, help="folder to write to")
    _add_files(parser, "participants")
    parser.add_argument("--id-column", metavar="NAME", help=ID_COLUMN_HELP)
    parser.add_argument(
        "--by", metavar="COLUMN", help="column of --participants whose groups the report compares"
    )
    add_option(parser, "found_only", FOUND_ONLY)


def _compare(parser: argparse.ArgumentParser) -> None:
    """Test where groups differ, or where a map goes with a score."""
    add_test(parser, required=True)
    add_option(parser, "seed", Resampling.options()["seed"])
    _add_question(parser)


def _deviations(parser: argparse.ArgumentParser) -> None:
    """Find where each scan lies outside the range of the controls. For research only."""
    add_controls(parser, required=True)
    _add_question(parser)


def _evaluate(parser: argparse.ArgumentParser) -> None:
    """Score a result: silhouette and overlap, and against true labels RI, ARI and NARI."""
    parser.add_argument("result", metavar="OUT", help="result folder")
    parser.add_argument("-o", "--out", metavar="FILE.json", help="also save the scores")
    _add_files(parser, "truth")
    add_options(parser, Scoring.options())


def _prepare(parser: argparse.ArgumentParser) -> None:
    """Compile, and fetch and learn an atlas, so that no later run has to."""
    add_option(parser, "atlas", PREPARED_ATLAS)


def _add_question(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help=QUESTIONS["study"])
    parser.add_argument("-o", "--out", required=True, help="folder to write to")
    add_model(parser)
    parser.add_argument(
        "--bundles", metavar="NAME", nargs="+", action="extend", help=QUESTIONS["bundles"]
    )


def _add_learning(parser: argparse.ArgumentParser, group: type[Learning] = Learning) -> None:
    tuning = parser.add_argument_group("tuning")
    for name, option in group.options().items():
        add_option(parser if name in _EVERYDAY else tuning, name, option)


def _add_measuring(parser: Any) -> None:
    for flag, metavar, text in (
        ("--map", "IMAGE", FILES["maps"]),
        ("--map-name", "NAME", "name of each --map in the tables (default: its file's)"),
        ("--field", "NAME", FIELDS_HELP),
    ):
        plural = flag[2:].replace("-", "_") + "s"
        parser.add_argument(flag, dest=plural, metavar=metavar, action="append", help=text)
    _add_files(parser, "weights")
    add_options(parser, Profiling.options())


def _add_files(parser: Any, *names: str) -> None:
    for name in names:
        parser.add_argument(f"--{name}", metavar="FILE", help=FILES[name])
