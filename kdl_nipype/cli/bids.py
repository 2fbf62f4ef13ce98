"""The parser of `kdl-bids`. The work is imported only once it is asked for."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kdl_nipype.atlases import ATLAS, ATLASES, EXTEND_HELP
from kdl_nipype.cli.arguments import Parser, add_option, add_options
from kdl_nipype.cli.console import run_command
from kdl_nipype.cli.questions import add_controls, add_model, add_test
from kdl_nipype.options import (
    BUNDLES_HELP,
    COORDINATES,
    FIELDS_HELP,
    FILES,
    FOUND_ONLY,
    ID_COLUMN_HELP,
    MAP_KINDS,
    CohortLearning,
    Option,
    Output,
    Pooling,
    Profiling,
    Segmenting,
)

_RESOURCES = {
    "nprocs": Option(int, None, "most threads of all jobs (default: the cores granted)", low=1),
    "omp_nthreads": Option(int, None, "threads of one job (default: a share of --nprocs)", low=1),
    "mem_gb": Option(float, None, "most memory of all jobs (default: 90% of it)", low=0.1),
    "mem_mb": Option(float, None, "the same in megabytes", low=100),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run `kdl-bids`, and return its exit code."""
    args = build_parser().parse_args(argv)
    if args.mem_mb:
        args.mem_gb = args.mem_mb / 1024

    def work() -> int:
        from kdl_nipype.bids.levels import run

        return run(args)

    return run_command("kdl-bids", work, quiet=args.quiet, options=vars(args))


def build_parser() -> Parser:
    """All the flags."""
    parser = Parser(
        prog="kdl-bids",
        usage="%(prog)s BIDS_DIR OUT_DIR participant|group [options]",
        description="Group the whole-brain tractograms of a BIDS dataset into bundles.",
    )
    parser.add_argument("bids_dir", metavar="BIDS_DIR", type=_path, help="dataset to read")
    parser.add_argument("out_dir", metavar="OUT_DIR", type=_path, help="dataset to write")
    parser.add_argument(
        "level",
        choices=("participant", "group"),
        help="participant clusters each tractogram, or segments it with --atlas or --dictionary; "
        "group learns a dictionary unless given one, segments all with it, and tabulates them",
    )

    choice = parser.add_argument_group("input")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    for flags, metavar, kind, text in (
        (_spellings("participant-label"), "LABEL", str, "only these subjects"),
        (_spellings("session-id", "session-label"), "LABEL", str, "only these sessions"),
        (("--derivatives",), "DIR", _path, "more datasets with transforms and images"),
        (("--map",), "NAME", str, "profile these images along each bundle, such as fa or dki-md"),
    ):
        choice.add_argument(*flags, metavar=metavar, type=kind, help=text, default=[], **several)
    choice.add_argument("--field", metavar="NAME", help=FIELDS_HELP, **several)
    choice.add_argument(
        "--weights", choices=["sift2"], help="weigh the streamlines as the pipeline has"
    )
    choice.add_argument(
        "--regions", metavar="NAME", help="tabulate the bundles by this parcellation or lesion mask"
    )
    choice.add_argument(
        "--bids-filter-file", metavar="FILE", help='JSON such as {"tractogram": {"space": "ACPC"}}'
    )
    add_option(choice, "coordinates", COORDINATES)
    choice.add_argument(
        *_spellings("skip-bids-validation", "skip-bids-validator"),
        action="store_true",
        help="accepted as by other BIDS apps; the input is never validated",
    )

    segmenting = parser.add_argument_group("segmenting")
    add_option(segmenting, "atlas", ATLAS)
    segmenting.add_argument(
        "--dictionary", metavar="FILE.npz", type=_path, help=FILES["dictionary"]
    )
    segmenting.add_argument("--bundles", metavar="NAME", help=BUNDLES_HELP, **several)
    segmenting.add_argument(
        "--template",
        metavar="SPACE",
        help="move subjects to this space by the dataset's transforms; none uses no transform "
        "(default: MNI152NLin2009cAsym, where there are transforms to it)",
    )
    add_options(segmenting, Segmenting.options(), skip=["seed"])

    output = parser.add_argument_group("output")
    add_options(output, Output.options() | Profiling.options())
    output.add_argument("--probability-maps", action="store_true", help="write a map per bundle")
    output.add_argument(
        *_spellings("map-kinds"),
        metavar="KIND",
        choices=MAP_KINDS,
        default=[],
        help=f"write these images of each bundle: {', '.join(MAP_KINDS)}",
        **several,
    )
    group = parser.add_argument_group("group level")
    group.add_argument(
        "--participants", metavar="FILE", type=_path, help="table in place of participants.tsv"
    )
    group.add_argument("--id-column", metavar="NAME", help=ID_COLUMN_HELP)
    group.add_argument("--by", metavar="COLUMN", help="its column whose groups the report compares")
    add_option(group, "found_only", FOUND_ONLY)
    asking = parser.add_argument_group("statistics, at the group level")
    add_test(asking, required=False)
    add_controls(asking, required=False)
    add_model(asking)
    learning = parser.add_argument_group("learning")
    learning.add_argument("--extend", metavar="ATLAS", type=_name_or_path, help=EXTEND_HELP)
    add_options(learning, CohortLearning.options() | Pooling.options(), skip=["register"])

    _add_running(parser.add_argument_group("running"))
    return parser


def _add_running(running: Any) -> None:
    add_option(running, "nprocs", _RESOURCES["nprocs"], *_spellings("nprocs", "nthreads", "n-cpus"))
    add_option(running, "omp_nthreads", _RESOURCES["omp_nthreads"], *_spellings("omp-nthreads"))
    memory = running.add_mutually_exclusive_group()
    add_option(memory, "mem_gb", _RESOURCES["mem_gb"], *_spellings("mem-gb"))
    add_option(memory, "mem_mb", _RESOURCES["mem_mb"], *_spellings("mem-mb"))
    running.add_argument(
        "-w",
        *_spellings("work-dir"),
        metavar="DIR",
        type=_path,
        help="cache (default: OUT_DIR/.work)",
    )
    running.add_argument(
        "--use-plugin", metavar="FILE", help="YAML with Nipype's plugin and plugin_args, or a name"
    )
    running.add_argument("--force", action="store_true", help="redo even what is cached")
    running.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    running.add_argument(
        "-v", "--verbose", action="count", default=0, help="also print each subject's input files"
    )
    running.add_argument("--notrack", action="store_true", help="accepted; nothing is ever sent")


def _spellings(*names: str) -> tuple[str, ...]:
    """With hyphens and with underscores, since BIDS apps differ."""
    return tuple(dict.fromkeys(f"--{name.replace('-', mark)}" for name in names for mark in "-_"))


def _path(word: str) -> Path:
    return Path(word).absolute()


def _name_or_path(word: str) -> str | Path:
    return word if word in ATLASES else _path(word)
