"""`kdl compare` and `kdl deviations`: from the folder of a study to that of its answer."""

from typing import Any

from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.run import about
from kdl_nipype.study.answers.answer import check_answer_target
from kdl_nipype.study.answers.comparison import Comparison
from kdl_nipype.study.answers.deviations import Deviations
from kdl_nipype.study.study import load_study


def compare(study: AnyPath, out_dir: AnyPath, *, force: bool = False, **given: Any) -> Comparison:
    """Save `Study.compare` of a folder, with the keywords `given`."""
    check_answer_target(out_dir, force=force)
    with about(study):
        answer = load_study(study).compare(**given)
    answer.save(out_dir, force=force)
    return answer


def deviations(
    study: AnyPath, out_dir: AnyPath, *, force: bool = False, **given: Any
) -> Deviations:
    """Save `Study.deviations` of a folder, with the keywords `given`."""
    check_answer_target(out_dir, force=force)
    with about(study):
        answer = load_study(study).deviations(**given)
    answer.save(out_dir, force=force)
    return answer
