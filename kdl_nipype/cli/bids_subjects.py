"""What `kdl-bids` knows of each tractogram before any work starts."""

import warnings
from argparse import Namespace
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io.bids_dataset import Dataset
from kdl_nipype.io.bids_derivatives import output_entities
from kdl_nipype.io.bids_filters import read_filters
from kdl_nipype.io.bids_names import BidsFile, join_entities

_TEMPLATE = "MNI152NLin2009cAsym"


@dataclass
class Subject:
    """One tractogram and the files that go with it. With an `error`, it takes no further part."""

    source: BidsFile
    metadata: dict[str, Any] = field(default_factory=dict)
    transform: Path | None = None
    reference: Path | None = None
    maps: dict[str, Path] = field(default_factory=dict)
    error: Exception | None = None

    @property
    def name(self) -> str:
        """Its entities, which no other has."""
        return join_entities(self.source.entities)


def find_subjects(dataset: Dataset, args: Namespace) -> list[Subject]:
    """The tractograms that the flags choose."""
    filters = read_filters(args.bids_filter_file) if args.bids_filter_file else {}
    files = dataset.tractograms(args.participant_label, args.session_id, filters)
    subjects = [Subject(file) for file in files]
    segmenting = args.dictionary or args.level == "group"
    moving = segmenting and not args.register and args.template != "none"
    template = (args.template or _TEMPLATE) if moving else None
    targets = [join_entities(output_entities(file, "")) for file in files]
    clashes = {target for target, count in Counter(targets).items() if count > 1}
    for subject, target in zip(subjects, targets, strict=True):
        try:
            if target in clashes:
                raise InputError(
                    f"{subject.source.path}: another tractogram's results would have the same "
                    "names; rename one, or choose with --bids-filter-file"
                )
            _gather(subject, dataset, template, args)
        except InputError as error:
            subject.error = error

    if template and (args.template or any(subject.transform for subject in subjects)):
        for subject in subjects:
            space = subject.source.entities.get("space", "T1w")
            if not (subject.error or subject.transform or space == template):
                subject.error = InputError(
                    f"{subject.source.path}: has no from-{template}_to-{space}_mode-image_xfm "
                    "file; name its dataset with --derivatives, or use --register"
                )
    _check_maps([subject for subject in subjects if not subject.error], dataset, args.map)
    return subjects


def _gather(subject: Subject, dataset: Dataset, template: str | None, args: Namespace) -> None:
    source = subject.source
    subject.metadata = dataset.metadata(source)
    subject.transform = dataset.transform(source, template) if template else None
    subject.reference = dataset.reference(source) if args.probability_maps else None
    subject.maps = {name: path for name in args.map if (path := dataset.scalar_map(source, name))}
    for path in (source.path, subject.transform, subject.reference, *subject.maps.values()):
        if path and not path.exists():
            raise InputError(f"{path}: is a link to nothing; fetch it, as with datalad get")


def _check_maps(subjects: list[Subject], dataset: Dataset, names: list[str]) -> None:
    for name in names:
        lacking = [subject for subject in subjects if name not in subject.maps]
        if subjects and len(lacking) == len(subjects):
            raise InputError(
                f"{dataset.root}: no image for --map {name} in the space of a tractogram; looked "
                "for param-NAME, mdp-NAME and *_NAME.nii.gz; name its dataset with --derivatives"
            )
        for subject in lacking:
            message = f"{subject.name}: has no image for --map {name}, and so no such profile"
            warnings.warn(message, KdlWarning, stacklevel=2)


def short_names(subjects: list[Subject]) -> list[str]:
    """For the group's table: the subject, the session, and whatever else tells them apart."""
    entities = [subject.source.entities for subject in subjects]
    varying = {key for one in entities for key in one if len({e.get(key) for e in entities}) > 1}
    for keys in ({"sub", "ses"}, {"sub", "ses", *varying}):
        names = [join_entities({k: v for k, v in one.items() if k in keys}) for one in entities]
        if len(set(names)) == len(names):
            return names
    return [subject.name for subject in subjects]
