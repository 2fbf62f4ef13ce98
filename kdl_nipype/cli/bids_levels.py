"""The participant and group levels of `kdl-bids`."""

import logging
import warnings
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.bundles.training import check_count
from kdl_nipype.cli.bids_engine import Engine, Outcome
from kdl_nipype.cli.bids_subjects import Subject, find_subjects, short_names
from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.interfaces import GroupReport
from kdl_nipype.interfaces.screening import ScreenSubject
from kdl_nipype.io.bids_dataset import Dataset
from kdl_nipype.io.bids_derivatives import Derivatives
from kdl_nipype.io.results import ResultFolder
from kdl_nipype.options import Learning, Option, Output, Pooling, Profiling, Segmenting
from kdl_nipype.workflows import init_clustering_wf, init_dictionary_wf, init_segmentation_wf
from kdl_nipype.workflows.nodes import stage_node

_log = logging.getLogger(__name__)


def run(args: Namespace) -> int:
    """Run the level that `args` names, and return the exit code."""
    _check_options(args)
    study = _Study(args)
    study.out.describe()
    try:
        learning = args.level == "group" and not args.dictionary
        results = study.label(study.learn() if learning else args.dictionary)
        summary = study.summarise(results) if args.level == "group" and results else {}
    finally:
        failed = [subject for subject in study.subjects if subject.error]
        for subject in failed:
            _log.error("kdl-bids: error: %s: %s", subject.name, subject.error)
    if results and not args.quiet:
        print(f"{len(results)} of {len(study.subjects)} tractograms done.\nResult: {args.out_dir}")
        if "report.html" in summary:
            print(f"Report: {args.out_dir / 'group' / 'report.html'}")
    if not failed:
        return 0
    return 2 if all(isinstance(subject.error, InputError) for subject in failed) else 1


def _check_options(args: Namespace) -> None:
    """Refuse what cannot work, and name the flags that this run does not read."""
    if args.register and args.template not in (None, "none"):
        raise InputError("--register and --template both align the subjects: give only one")
    learning, segmenting = Learning.options() | Pooling.options(), Segmenting.options()
    if args.dictionary:
        BundleDictionary.load(args.dictionary)
        read, where = segmenting, "with --dictionary"
    else:
        check_count(Learning.picked_from(vars(args)))
        read = learning | segmenting if args.level == "group" else Learning.options()
        where = "at the participant level without --dictionary"
    for name, option in (learning | segmenting).items():
        if name not in read and getattr(args, name) != option.default:
            _warn(f"--{name.replace('_', '-')} has no effect {where}")


class _Study:
    """The steps of a run. A subject that fails in one is left out of the rest."""

    def __init__(self, args: Namespace) -> None:
        self.args = args
        dataset = Dataset(args.bids_dir, args.derivatives)
        self.out = Derivatives(args.out_dir, dataset.root)
        self.engine = Engine(args)
        self.subjects = find_subjects(dataset, args)

    @property
    def sound(self) -> list[Subject]:
        """The subjects that have not failed."""
        return [subject for subject in self.subjects if not subject.error]

    def learn(self) -> Path | None:
        """Learn the group's dictionary from the subjects that can be read."""
        threads = self.engine.threads(len(self.subjects))
        jobs = {}
        for subject in self.sound:
            inputs = _defined(in_file=subject.source.path, transform=subject.transform)
            stage = ScreenSubject(use_labels=self.args.use_labels, **inputs)
            jobs[subject.name] = stage_node(stage, "screen", threads, None)
        self._run_subjects("screening", jobs)
        if not (subjects := self.sound):
            return None
        workflow = init_dictionary_wf(
            num_threads=self.engine.threads(1),
            in_files=[subject.source.path for subject in subjects],
            transforms=[subject.transform for subject in subjects],
            **self._options(Learning.options() | Pooling.options()),
        )
        path = Path(self._run_group("learning", workflow)["learn"]["out_file"])
        parameters = BundleDictionary.load(path).parameters
        self.out.add_group("dictionary", {"dictionary.npz": path}, {"Parameters": parameters})
        return path

    def label(self, dictionary: Path | None) -> dict[str, Outcome]:
        """Segment each subject, or without a dictionary cluster it, and publish the results."""
        jobs = {subject.name: self._workflow(subject, dictionary) for subject in self.sound}
        outcomes = self._run_subjects("segmentation" if dictionary else "clustering", jobs)
        for subject in self.sound:
            outputs = outcomes[subject.name].outputs
            for message in _warnings(outcomes[subject.name]):
                _warn(f"{subject.name}: {message}")
            try:
                self.out.add_subject(
                    subject.source,
                    subject.metadata,
                    ResultFolder(outputs["segment" if dictionary else "cluster"]["out_dir"]),
                    dictionary=dictionary,
                    report=_out_file(outputs, "report"),
                    profiles=_out_file(outputs, "profiles"),
                    maps=[
                        Path(p) for p in outputs.get("probability_maps", {}).get("out_files", [])
                    ],
                )
            except InputError as error:
                subject.error = error
        return {subject.name: outcomes[subject.name] for subject in self.sound}

    def summarise(self, results: Mapping[str, Outcome]) -> dict[str, Path]:
        """Publish the tables and the report across subjects."""
        names = short_names(self.sound)
        stage = GroupReport(
            subjects=names,
            in_files=[outcome.outputs["segment"]["out_dir"] for outcome in results.values()],
            profiles=[_out_file(outcome.outputs, "profiles") for outcome in results.values()],
        )
        node = stage_node(stage, "summarise", self.engine.threads(1), None)
        made = self._run_group("summary", node)["summarise"]
        wanted = {"table": "bundles.tsv", "profiles": "profiles.tsv"}
        wanted |= {} if self.args.no_report else {"report": "report.html"}
        files = {name: Path(made[key]) for key, name in wanted.items() if key in made}
        failed = [subject.name for subject in self.subjects if subject.error]
        self.out.add_group("bundles", files, {"Subjects": names, "Failed": failed})
        return files

    def _workflow(self, subject: Subject, dictionary: Path | None) -> Any:
        keywords: dict[str, Any] = self._options(Output.options() | Profiling.options()) | {
            "num_threads": self.engine.threads(len(self.sound)),
            "probability_maps": self.args.probability_maps,
            **_defined(in_file=subject.source.path, reference=subject.reference),
        }
        if maps := subject.maps:
            keywords |= {"profiles": True, "maps": list(maps.values()), "map_names": list(maps)}
        if not dictionary:
            return init_clustering_wf(**keywords, **self._options(Learning.options()))
        keywords |= _defined(dictionary=dictionary, transform=subject.transform)
        return init_segmentation_wf(**keywords, **self._options(Segmenting.options()))

    def _options(self, options: Mapping[str, Option]) -> dict[str, Any]:
        return _defined(**{name: getattr(self.args, name) for name in options})

    def _run_subjects(self, step: str, jobs: Mapping[str, Any]) -> dict[str, Outcome]:
        outcomes = self.engine.run(step, jobs)
        for subject in self.sound:
            subject.error = outcomes[subject.name].error
        return outcomes

    def _run_group(self, step: str, job: Any) -> dict[str, dict[str, Any]]:
        outcome = self.engine.run(step, {"group": job})["group"]
        if outcome.error:
            raise InputError(f"group: {outcome.error}")
        for message in _warnings(outcome):
            _warn(f"group: {message}")
        return outcome.outputs


def _defined(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _out_file(outputs: Mapping[str, dict[str, Any]], node: str) -> Path | None:
    return Path(outputs[node]["out_file"]) if node in outputs else None


def _warnings(outcome: Outcome) -> list[str]:
    """Those of every node, cached ones too."""
    said = (text for outputs in outcome.outputs.values() for text in outputs.get("warnings", ()))
    return list(dict.fromkeys(said))


def _warn(message: str) -> None:
    warnings.warn(message, KdlWarning, stacklevel=2)
