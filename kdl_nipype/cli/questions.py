"""The flags of `kdl compare` and `kdl deviations`, which `kdl-bids` has too."""

import argparse
from typing import Any

from kdl_nipype.cli.arguments import add_option
from kdl_nipype.options import ADJUST_GLOBAL, QUESTIONS, Resampling


class _Whole(argparse.Action):
    """Gives the measures that were named, or True for none."""

    def __call__(self, _: Any, args: argparse.Namespace, values: Any, flag: Any = None) -> None:
        earlier = args.whole if isinstance(args.whole, list) else []
        args.whole = [*earlier, *values] or True


def add_test(parser: Any, *, required: bool) -> None:
    """Add the flags of a comparison, but for its seed."""
    parser.add_argument("--test", metavar="TERM", required=required, help=QUESTIONS["test"])
    parser.add_argument("--baseline", metavar="LEVEL", help=QUESTIONS["baseline"])
    add_option(parser, "n_resamples", Resampling.options()["n_resamples"])


def add_controls(parser: Any, *, required: bool) -> None:
    """Add the flag that names the controls."""
    parser.add_argument(
        "--controls", metavar="COLUMN=VALUE", action="append", required=required,
        help=QUESTIONS["controls"],
    )  # fmt: skip


def add_model(parser: Any) -> None:
    """Add the flags that choose the covariates and the measures."""
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument("--adjust", metavar="TERM", help=QUESTIONS["adjust"], **several)
    add_option(parser, "adjust_global", ADJUST_GLOBAL)
    parser.add_argument("--maps", metavar="NAME", help=QUESTIONS["maps"], **several)
    parser.add_argument(
        "--whole", metavar="MEASURE", nargs="*", action=_Whole, default=False,
        help=QUESTIONS["whole"],
    )  # fmt: skip
