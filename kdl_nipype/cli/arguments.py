"""Flags from the shared option definitions. Nothing here may import NumPy."""

import argparse
from collections.abc import Collection, Mapping
from typing import Any, NoReturn

from kdl_nipype import __version__
from kdl_nipype.cli.streams import guarded_streams
from kdl_nipype.options import NUM_THREADS, Option


class Parser(argparse.ArgumentParser):
    """Reports bad usage in one line. Flags are never abbreviated, so a new one breaks no script."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, **kwargs)
        self.add_argument("--version", action="version", version=f"kdl_nipype {__version__}")

    def parse_args(self, *args: Any, **kwargs: Any) -> Any:
        with guarded_streams():  # for the help, which is often piped
            return super().parse_args(*args, **kwargs)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}; see {self.prog} --help\n")


def add_option(parser: Any, name: str, option: Option, *flags: str) -> None:
    """Add `option` as --its-name, or under `flags`."""
    flags = flags or ("--" + name.replace("_", "-"),)
    text = option.help.replace("%", "%%")
    if option.kind is bool:
        parser.add_argument(*flags, dest=name, action="store_true", help=text)
        return

    def convert(word: str) -> Any:
        try:
            return option.check(name, option.kind(word))
        except ValueError:
            raise argparse.ArgumentTypeError(f"must be {option.expected}, not {word!r}") from None

    parser.add_argument(
        *flags,
        dest=name,
        type=convert,
        default=option.default,
        metavar="|".join(option.choices) or ("N" if option.kind is int else "X"),
        help=text if option.default is None else f"{text} (default: {option.default})",
    )


def add_options(parser: Any, options: Mapping[str, Option], skip: Collection[str] = ()) -> None:
    """Add a group of options."""
    for name, option in options.items():
        if name not in skip:
            add_option(parser, name, option)


def add_common(parser: argparse.ArgumentParser) -> None:
    """Add the flags that every `kdl` command has."""
    group = parser.add_argument_group("running")
    add_option(group, "num_threads", NUM_THREADS, "--nthreads")
    group.add_argument("--force", action="store_true", help="replace an existing result")
    group.add_argument("--quiet", action="store_true", help="print only warnings and errors")
