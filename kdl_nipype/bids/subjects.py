"""What `kdl-bids` knows of each tractogram before any work starts."""

import warnings
from argparse import Namespace
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.atlases import ATLASES, named_atlas
from kdl_nipype.bids.companions import Companions, both_fit, map_terms, region_names
from kdl_nipype.bids.dataset import Dataset
from kdl_nipype.bids.filters import read_filters
from kdl_nipype.bids.names import BidsFile, join_entities, output_entities
from kdl_nipype.bids.templates import named_template, unreachable, usual_template
from kdl_nipype.bids.tree import check_present
from kdl_nipype.errors import InputError, warn
from kdl_nipype.io.images import open_image


@dataclass
class Subject:
    """One tractogram and the files that go with it. With an `error`, it takes no further part."""

    source: BidsFile
    metadata: dict[str, Any] = field(default_factory=dict)
    transform: Path | None = None
    reference: Path | None = None
    maps: dict[str, BidsFile] = field(default_factory=dict)
    weights: Path | None = None
    regions: Path | None = None
    region_names: Path | None = None
    error: Exception | None = None

    @property
    def name(self) -> str:
        """Its entities, which no other subject without an error has."""
        return join_entities(self.source.entities)

    @property
    def files(self) -> dict[str, Path]:
        """What it is read from, by role."""
        files = {"tractogram": self.source.path, "transform": self.transform}
        files |= {"reference": self.reference, "table of weights": self.weights}
        files |= {"image of regions": self.regions, "table of regions": self.region_names}
        files |= {f"map {name}": image.path for name, image in self.maps.items()}
        return {role: path for role, path in files.items() if path}


def find_subjects(dataset: Dataset, args: Namespace) -> list[Subject]:
    """The tractograms that the flags choose."""
    filters = read_filters(args.bids_filter_file) if args.bids_filter_file else {}
    files = dataset.tractograms(args.participant_label, args.session_id, filters)
    scans = [dataset.companions(file) for file in files]
    template = _template(scans, args)
    subjects = [Subject(file) for file in files]
    targets = [join_entities(output_entities(file, "")) for file in files]
    clashes = {target for target, count in Counter(targets).items() if count > 1}
    for subject, scan, target in zip(subjects, scans, targets, strict=True):
        try:
            dataset.check_label(subject.source)
            if target in clashes:
                raise InputError(
                    f"{subject.source.path}: another tractogram's results would have the same "
                    "names; rename one, or choose with --bids-filter-file"
                )
            subject.metadata = dataset.metadata(subject.source)
            _gather(subject, scan, template, args)
        except InputError as error:
            subject.error = error
    _check_maps([subject for subject in subjects if not subject.error], dataset, args.map)
    _check_regions([subject for subject in subjects if not subject.error], dataset, args.regions)
    _check_weights([subject for subject in subjects if not subject.error])
    return subjects


def atlas_named_in(args: Namespace) -> str | None:
    """The named atlas that the run labels with, or extends."""
    return args.atlas or (args.extend if args.extend in ATLASES else None)


def _template(scans: list[Companions], args: Namespace) -> str | None:
    segmenting = args.dictionary or args.atlas or args.level == "group"
    if not segmenting or args.register or args.template == "none":
        return None
    atlas = atlas_named_in(args)
    of_atlas = named_atlas(atlas).space if atlas else None
    if not args.template:
        return of_atlas or usual_template(scans)
    template = named_template(args.template, scans)
    if of_atlas not in (None, template):
        warn(f"atlas {atlas} lies in {of_atlas}, not {template}; --register may fit better")
    return template


def _gather(subject: Subject, scan: Companions, template: str | None, args: Namespace) -> None:
    if template and subject.source.space != template:
        subject.transform = scan.transform(template)
        can_register = (args.atlas or args.extend) and not args.template
        if not (subject.transform or can_register):
            raise unreachable(scan, template)
    subject.maps = {name: image for name in args.map if (image := scan.scalar_map(name))}
    if args.weights:
        subject.weights = scan.weights(args.weights)
        if not subject.weights:  # its profiles would be weighted unlike the other subjects'
            raise InputError(
                f"{subject.source.path}: no *_model-{args.weights}_streamlineweights.csv lies "
                "beside it; put its weights there, or leave out --weights"
            )
    if args.regions and (regions := scan.regions(args.regions)):
        subject.regions, subject.region_names = regions.path, region_names(regions)
    for path in subject.files.values():
        check_present(path)
    try:
        subject.reference = _reference(scan.references())
    except InputError as error:
        if args.probability_maps or args.map_kinds:
            raise
        warn(f"{subject.name}: goes without a reference image: {error}")


def _reference(candidates: list[BidsFile]) -> Path | None:
    """Return a reference image. Only its grid is used, so any of several on one grid will do."""
    grids = []
    for file in candidates:
        with warnings.catch_warnings(action="ignore"):  # the stage that reads it warns
            image = open_image(file.path)
        if file.suffix == "dwi" and len(image.shape) > 3:  # a series, not pyAFQ's mean
            return None
        grids.append(np.append(image.affine, image.shape[:3]))
    if not all(np.allclose(grid, grids[0], atol=1e-3) for grid in grids):
        raise both_fit(candidates, "move one of them away")
    return candidates[0].path if candidates else None


def _check_maps(subjects: list[Subject], dataset: Dataset, names: list[str]) -> None:
    for name in names:
        lacking = [subject for subject in subjects if name not in subject.maps]
        if subjects and len(lacking) == len(subjects):
            raise InputError(
                f"{dataset.root}: no image for --map {name} in the space of a tractogram; looked "
                "for param-NAME, mdp-NAME, desc-NAME_dwi and *_NAME.nii.gz; name its dataset with "
                "--derivatives"
            )
        for subject in lacking:
            warn(f"{subject.name}: has no image for --map {name}, and so no such profile")
        images = [subject.maps[name] for subject in subjects if name in subject.maps]
        kinds = {frozenset(map_terms(image)[1]): image.path.name for image in images}
        if len(kinds) > 1:
            first, second, *_ = kinds.values()
            warn(f"--map {name} mixes {first} and {second}; name the model, as in dti-fa")


def _check_regions(subjects: list[Subject], dataset: Dataset, name: str | None) -> None:
    lacking = [subject for subject in subjects if name and not subject.regions]
    if subjects and len(lacking) == len(subjects):
        raise InputError(
            f"{dataset.root}: no image for --regions {name} in the space of a tractogram; looked "
            "for atlas-NAME, seg-NAME, label-NAME and desc-NAME with _dseg, _mask or _roi; name "
            "its dataset with --derivatives"
        )
    for subject in lacking:
        warn(f"{subject.name}: has no image for --regions {name}, and so no table of regions")


def _check_weights(subjects: list[Subject]) -> None:
    """Fail the subjects whose tractograms would share one file of weights.

    Weights belong to one tractogram, and a later check could not tell two of equal size apart.
    """
    claims = Counter(subject.weights for subject in subjects)
    for subject in subjects:
        if subject.weights and claims[subject.weights] > 1:
            subject.error = InputError(
                f"{subject.weights}: fits {claims[subject.weights]} tractograms; choose the one "
                "that it belongs to with --bids-filter-file"
            )
