"""The questions that `kdl-bids` asks of its study at the group level."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any

from kdl_nipype.errors import InputError, warn
from kdl_nipype.interfaces import CompareGroups, FindDeviations
from kdl_nipype.options import Resampling

_SHARED = "adjust", "adjust_global", "maps", "whole"
# By the folder under group/: the interface, and its flags, of which the first asks the question.
_QUESTIONS: Mapping[str, tuple[Any, tuple[str, ...]]] = {
    "compare": (CompareGroups, ("test", "baseline", "n_resamples", *_SHARED)),
    "deviations": (FindDeviations, ("controls", *_SHARED)),
}


def warn_of_unread_flags(args: Namespace) -> None:
    """Name the flags of a question that this run does not ask."""
    read = {name for _, flags in _asked(args).values() for name in flags}
    for name in dict.fromkeys(name for _, flags in _QUESTIONS.values() for name in flags):
        if name not in read and getattr(args, name) not in (None, False, Resampling.n_resamples):
            askers = " or ".join(f"--{own[0]}" for _, own in _QUESTIONS.values() if name in own)
            where = f"without {askers}" if args.level == "group" else "at the participant level"
            warn(f"--{name.replace('_', '-')} has no effect {where}")


def check_questions(args: Namespace, titles: Sequence[str]) -> None:
    """Refuse, before any subject is segmented, what the participants' columns cannot answer."""
    if not _asked(args):
        return
    # These bring in pandas, which a run without a question need not wait for.
    from kdl_nipype.study.answers.controls import rule_of
    from kdl_nipype.study.answers.terms import term_of

    if args.test is not None and not (args.map or args.field or args.whole):
        raise InputError("--test needs something to test: give --map, --field or --whole")
    for term in [args.test] * (args.test is not None) + (args.adjust or []):
        term_of(term, titles)
    if args.controls:
        rule_of(args.controls, list(titles))


def questions(args: Namespace, study: str) -> dict[str, Any]:
    """Return the interface of each question that was asked, under the name of its folder."""
    stages = {}
    for name, (interface, flags) in _asked(args).items():
        inputs = {flag: getattr(args, flag) for flag in (*flags, "seed")}
        known = interface.input_spec.class_trait_names()
        inputs = {flag: one for flag, one in inputs.items() if one is not None and flag in known}
        stages[name] = interface(in_file=study, **inputs)
    return stages


def _asked(args: Namespace) -> dict[str, tuple[Any, tuple[str, ...]]]:
    return {
        name: (interface, flags)
        for name, (interface, flags) in _QUESTIONS.items()
        if args.level == "group" and getattr(args, flags[0]) is not None
    }
