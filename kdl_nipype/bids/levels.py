"""The participant and group levels of `kdl-bids`."""

import logging
import warnings
from argparse import Namespace
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from kdl_nipype.atlases import named_atlas
from kdl_nipype.atlases.lookup import chosen_labels
from kdl_nipype.bids.answers import check_questions, questions, warn_of_unread_flags
from kdl_nipype.bids.cohort import Tables, session_ids, short_names, subject_ids, usable_tables
from kdl_nipype.bids.dataset import Dataset
from kdl_nipype.bids.derivatives import Derivatives, report_of
from kdl_nipype.bids.engine import Engine, Outcome
from kdl_nipype.bids.subjects import Subject, atlas_named_in, find_subjects
from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.bundles.loading import load_atlas
from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.interfaces import GroupReport
from kdl_nipype.interfaces.screening import ScreenSubject
from kdl_nipype.io.tractograms import open_tractogram
from kdl_nipype.options import (
    USE_LABELS,
    CohortLearning,
    Learning,
    Output,
    Pooling,
    Profiling,
    Segmenting,
)
from kdl_nipype.runtime.run import about
from kdl_nipype.runtime.threads import limit_threads
from kdl_nipype.stages.extend import atlas_to_extend
from kdl_nipype.training.methods import method_for
from kdl_nipype.workflows import init_clustering_wf, init_dictionary_wf, init_segmentation_wf
from kdl_nipype.workflows.nodes import stage_node

_log = logging.getLogger(__name__)
_SOURCES = "dictionary", "atlas", "extend"  # the flags that say where the bundles come from


def run(args: Namespace) -> int:
    """Run the level that `args` names, and return the exit code."""
    _check_options(args)
    study = _Study(args)
    study.check_dictionary()
    study.out.describe(args.work_dir)
    try:
        with study.engine.claim([one.name for one in study.active], group=args.level == "group"):
            learning = args.level == "group" and not (args.dictionary or args.atlas)
            results = study.label(study.learn() if learning else args.dictionary)
            summary = study.summarise(results) if args.level == "group" and results else {}
            answers = study.answer(summary["bundles.tsv"].parent) if summary else []
    finally:
        failed = [subject for subject in study.subjects if subject.error]
        _report_failures(failed)
    if results and not args.quiet:
        print(f"{len(results)} of {len(study.subjects)} tractograms done.\nResult: {args.out_dir}")
        if "report.html" in summary:
            print(f"Report: {args.out_dir / 'group' / 'report.html'}")
        for folder in answers:
            print(f"Answer: {folder / 'report.html'}")
        if atlas := atlas_named_in(args):
            print(f"Please credit: {named_atlas(atlas).credit}")
    if not failed:
        return 0
    return 2 if all(isinstance(subject.error, InputError) for subject in failed) else 1


def _report_failures(failed: Iterable[Subject]) -> None:
    """Log a line for each failed subject, but only one for all that a full disk stopped."""
    alike: dict[object, list[Subject]] = {}
    for subject in failed:
        reason = str(subject.error).partition(": cannot be written ")[2]
        alike.setdefault(reason or id(subject), []).append(subject)
    for subjects in alike.values():
        names = some_of(subject.name for subject in subjects)
        _log.error("kdl-bids: error: %s: %s", names, subjects[0].error)


def _check_options(args: Namespace) -> None:
    """Refuse what cannot work, and name the flags that this run does not read."""
    if args.register and args.template not in (None, "none"):
        raise InputError("--register and --template both align the subjects: give only one")
    if len(sources := [f"--{name}" for name in _SOURCES if getattr(args, name)]) > 1:
        raise InputError(f"{sources[0]} and {sources[1]} both give the bundles: give only one")
    if args.extend and args.level != "group":
        raise InputError(
            "--extend learns from all the subjects: run the group level, and give its "
            "group/dictionary.npz to later participants with --dictionary"
        )
    learning, segmenting = CohortLearning.options() | Pooling.options(), Segmenting.options()
    if args.dictionary or args.atlas:
        read = segmenting | {"use_labels": USE_LABELS}
        where = "with --atlas" if args.atlas else "with --dictionary"
    else:
        method_for(CohortLearning.picked_from(vars(args))).check_count()
        clustering = Learning.options() | {"use_labels": USE_LABELS}
        read = learning | segmenting if args.level == "group" else clustering
        where = "at the participant level without --dictionary or --atlas"
    for name, option in (learning | segmenting).items():
        if name not in read and getattr(args, name) != option.default:
            warn(f"--{name.replace('_', '-')} has no effect {where}")
    if args.bundles and not segmenting.keys() <= read.keys():
        warn(f"--bundles has no effect {where}")
    for name in ("participants", "id_column", "by", "found_only") if args.level != "group" else ():
        if getattr(args, name) not in (None, False):
            warn(f"--{name.replace('_', '-')} has no effect at the participant level")
    warn_of_unread_flags(args)


class _Study:
    """The steps of a run. A subject that fails in one is left out of the rest."""

    def __init__(self, args: Namespace) -> None:
        self.args = args
        dataset = Dataset(args.bids_dir, args.derivatives)
        self.out = Derivatives(args.out_dir, dataset.root)
        self.engine = Engine(args)
        self.subjects = find_subjects(dataset, args)
        for subject in self.active if args.verbose else ():
            for role, path in subject.files.items():
                _log.info("%s: its %s is %s", subject.name, role, path)
        self.tables = Tables()
        if args.level == "group":
            self.tables = usable_tables(dataset, [one.source for one in self.subjects], args)
            with about(self.tables.participants or dataset.root):
                check_questions(args, self.tables.titles)

    @property
    def active(self) -> list[Subject]:
        """The subjects that have not failed."""
        return [subject for subject in self.subjects if not subject.error]

    def check_dictionary(self) -> None:
        """Open the dictionary or the atlas that was given, and check `--bundles` against it.

        An atlas is fetched here, since the nodes of a cluster may be offline.
        """
        if self.args.atlas:
            with limit_threads(self.engine.threads(1)):
                self._check_bundles(load_atlas(self.args.atlas), f"atlas {self.args.atlas}")
        elif self.args.extend:
            with limit_threads(self.engine.threads(1)):
                atlas_to_extend(self.args.extend)
        elif self.args.dictionary:
            self._check_bundles(BundleDictionary.load(self.args.dictionary), self.args.dictionary)

    def learn(self) -> Path | None:
        """Learn the group's dictionary from the subjects that can be read."""
        threads = self.engine.threads(len(self.subjects))
        jobs = {}
        for subject in self.active:
            inputs = self._reading(subject) | _defined(transform=subject.transform)
            stage = ScreenSubject(use_labels=self.args.use_labels, **inputs)
            jobs[subject.name] = stage_node(stage, "screen", threads, None)
        self._run_subjects("screening", jobs)
        if not (subjects := self.active):
            return None
        workflow = init_dictionary_wf(
            num_threads=self.engine.threads(1),
            in_files=[subject.source.path for subject in subjects],
            transforms=[subject.transform for subject in subjects],
            references=[subject.reference for subject in subjects],
            **self._options([*Learning.options(), *Pooling.options(), "coordinates", "extend"]),
        )
        path = Path(self._run_group("learning", workflow)["learn"]["out_file"])
        learnt = BundleDictionary.load(path)
        facts = {"Parameters": learnt.parameters}
        self.out.add_group("dictionary", {"dictionary.npz": path}, facts)
        self._check_bundles(learnt, self.out.root / "group/dictionary.npz")
        return path

    def label(self, dictionary: Path | None) -> dict[str, Outcome]:
        """Segment each subject by a dictionary or the atlas, or else cluster it, and publish."""
        jobs = {subject.name: self._workflow(subject, dictionary) for subject in self.active}
        step = "segmentation" if dictionary or self.args.atlas else "clustering"
        outcomes = self._run_subjects(step, jobs)
        for subject in self.active:
            for message in outcomes[subject.name].warnings:
                warn(f"{subject.name}: {message}")
            try:
                self.out.add_subject(subject, outcomes[subject.name].outputs, dictionary)
            except InputError as error:
                subject.error = error
        return {subject.name: outcomes[subject.name] for subject in self.active}

    def summarise(self, results: Mapping[str, Outcome]) -> dict[str, Path]:
        """Publish the tables and the report across subjects."""
        scans = [subject.source for subject in self.active]
        names = short_names(scans)
        outputs = [outcome.outputs for outcome in results.values()]
        folders = [nodes["segment"]["out_dir"] for nodes in outputs]
        inputs = _defined(participants=self.tables.participants) | self._options(
            ["id_column", "by", "found_only"]
        )
        inputs["session_tables"] = [self.tables.sessions.get(scan.path) for scan in scans]
        inputs |= {"subject_ids": subject_ids(scans), "session_ids": session_ids(scans)}
        for table in ("profiles", "regions"):
            inputs[table] = [nodes.get(table, {}).get("out_file") for nodes in outputs]
        if not self.args.no_report:
            inputs["reports"] = [f"../{report_of(scan).as_posix()}" for scan in scans]
        stage = GroupReport(subjects=names, in_files=folders, **inputs)
        node = stage_node(stage, "summarise", self.engine.threads(1), None)
        made = self._run_group("summary", node)["summarise"]
        paths = [Path(path) for key, path in made.items() if key not in ("out_dir", "warnings")]
        files = {path.name.removeprefix("group_"): path for path in paths}
        if self.args.no_report:
            del files["report.html"]
        failed = [subject.name for subject in self.subjects if subject.error]
        facts = {"Subjects": names, "Failed": failed} | _defined(IDColumn=self.tables.id_column)
        self.out.add_group("bundles", files, facts)
        return files

    def answer(self, study: Path) -> list[Path]:
        """Run the comparison and the deviations that were asked for, and publish their folders."""
        folders = []
        for name, stage in questions(self.args, str(study)).items():
            node = stage_node(stage, name, self.engine.threads(1), None)
            made = Path(self._run_group(name, node)[name]["out_dir"])
            folders.append(self.out.add_answer(name, made))
        return folders

    def _workflow(self, subject: Subject, dictionary: Path | None) -> Any:
        keywords: dict[str, Any] = self._options([*Output.options(), *Profiling.options()]) | {
            "num_threads": self.engine.threads(len(self.active)),
            "probability_maps": self.args.probability_maps,
            "map_kinds": self.args.map_kinds,
            "use_labels": self._keeps_labels(subject),
            **self._reading(subject),
            **_defined(regions=subject.regions, region_names=subject.region_names),
            **_defined(weights=subject.weights),
        }
        if maps := [image.path for image in subject.maps.values()]:
            keywords |= {"maps": maps, "map_names": list(subject.maps)}
        if maps or self.args.field:
            keywords |= _defined(profiles=True, fields=self.args.field)
        if not (dictionary or self.args.atlas):
            workflow = init_clustering_wf(**keywords, **self._options(Learning.options()))
        else:
            keywords |= _defined(dictionary=dictionary, transform=subject.transform)
            keywords |= self._options([*Segmenting.options(), "atlas", "bundles"])
            workflow = init_segmentation_wf(**keywords)
        # The derivatives take each node's own files, so nothing would read the assembled result.
        workflow.remove_nodes(list(filter(None, [workflow.get_node("result")])))
        return workflow

    def _keeps_labels(self, subject: Subject) -> bool:
        """Whether a subject keeps its own bundles under `--use-labels`.

        It does not if the group's dictionary is learnt from the labels, since that then labels
        everyone.
        """
        args = self.args
        if not args.use_labels or (args.level == "group" and not (args.dictionary or args.atlas)):
            return False
        with (
            suppress(InputError),
            warnings.catch_warnings(action="ignore"),
        ):  # its node reports these
            if open_tractogram(subject.source.path).groups:
                return True
        warn(f"{subject.name}: --use-labels has no effect on it, since it has no bundles")
        return False

    def _reading(self, subject: Subject) -> dict[str, Any]:
        """The inputs of any node that reads its streamlines."""
        files = _defined(in_file=subject.source.path, reference=subject.reference)
        return files | self._options(["coordinates"])

    def _options(self, names: Iterable[str]) -> dict[str, Any]:
        return _defined(**{name: getattr(self.args, name) for name in names})

    def _check_bundles(self, dictionary: BundleDictionary, origin: Path | str) -> None:
        if self.args.bundles:
            with about(origin):
                chosen_labels(dictionary.names, self.args.bundles)

    def _run_subjects(self, step: str, jobs: Mapping[str, Any]) -> dict[str, Outcome]:
        outcomes = self.engine.run(step, jobs)
        for subject in self.active:
            subject.error = outcomes[subject.name].error
        return outcomes

    def _run_group(self, step: str, job: Any) -> dict[str, dict[str, Any]]:
        outcome = self.engine.run(step, {"group": job})["group"]
        if outcome.error:
            raise InputError(f"group: {outcome.error}")
        for message in outcome.warnings:
            warn(f"group: {message}")
        return outcome.outputs


def _defined(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
