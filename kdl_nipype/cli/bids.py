"""The parser of `kdl-bids`. The work is imported only once it is asked for."""

from collections.abc import Sequence
from pathlib import Path

from kdl_nipype.cli.arguments import Parser, add_option, add_options
from kdl_nipype.cli.console import run_command
from kdl_nipype.options import FILES, Learning, Option, Output, Pooling, Profiling, Segmenting

_RESOURCES = {
    "nprocs": Option(int, None, "most threads of all jobs (default: the cores granted)", low=1),
    "omp_nthreads": Option(int, None, "threads of one job (default: a share of --nprocs)", low=1),
    "mem_gb": Option(float, None, "most memory of all jobs (default: 90% of it)", low=0.1),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run `kdl-bids`, and return its exit code."""
    args = build_parser().parse_args(argv)

    def work() -> int:
        from kdl_nipype.cli.bids_levels import run

        return run(args)

    return run_command("kdl-bids", work, quiet=args.quiet)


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
        help="participant clusters each tractogram, or segments it with --dictionary; group "
        "learns one dictionary unless given one, segments all with it, and tabulates them",
    )

    choice = parser.add_argument_group("input")
    labels = {"nargs": "+", "action": "extend", "default": []}
    for flags, metavar, kind, text in (
        (("--participant-label", "--participant_label"), "LABEL", str, "only these subjects"),
        (("--session-id",), "LABEL", str, "only these sessions"),
        (("--derivatives",), "DIR", _path, "more datasets with transforms and images"),
        (("--map",), "NAME", str, "profile these images along each bundle, such as fa or dki-md"),
    ):
        choice.add_argument(*flags, metavar=metavar, type=kind, help=text, **labels)  # type: ignore[arg-type]
    choice.add_argument(
        "--bids-filter-file", metavar="FILE", help='JSON such as {"tractogram": {"space": "ACPC"}}'
    )
    choice.add_argument("--dictionary", metavar="FILE.npz", type=_path, help=FILES["dictionary"])
    choice.add_argument(
        "--template",
        metavar="SPACE",
        help="move subjects to this space by the dataset's transforms; none uses no transform "
        "(default: MNI152NLin2009cAsym, where there are transforms to it)",
    )

    output = parser.add_argument_group("output")
    add_options(output, Output.options() | Profiling.options())
    output.add_argument("--probability-maps", action="store_true", help="write a map per bundle")
    add_options(parser.add_argument_group("segmenting"), Segmenting.options(), skip=["seed"])
    learning = parser.add_argument_group("learning")
    add_options(learning, Learning.options() | Pooling.options(), skip=["register"])

    running = parser.add_argument_group("running")
    add_option(running, "nprocs", _RESOURCES["nprocs"], "--nprocs", "--nthreads", "--n_cpus")
    add_options(running, _RESOURCES, skip=["nprocs"])
    running.add_argument(
        "-w", "--work-dir", metavar="DIR", type=_path, help="cache (default: OUT_DIR/.work)"
    )
    running.add_argument(
        "--use-plugin", metavar="FILE", help="YAML with Nipype's plugin and plugin_args, or a name"
    )
    running.add_argument("--force", action="store_true", help="redo even what is cached")
    running.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    return parser


def _path(word: str) -> Path:
    return Path(word).absolute()
