"""The text for the methods section of a paper, and what it cites, from a result's provenance."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from kdl_nipype.atlases import atlas_of
from kdl_nipype.dictionary.merging import parts_of_merged
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.options import METHODS
from kdl_nipype.results.upgrading import TOLERANCES
from kdl_nipype.training.methods import method_class
from kdl_nipype.training.methods.base import CODED

CITATION = (
    "K. Kumar, K. Siddiqi and C. Desrosiers, White matter fiber analysis using kernel dictionary "
    "learning and sparsity priors. arXiv:1804.05427, 2018."
)
_OF_SHAPE = (
    "F.-C. Yeh, Shape analysis of the human association pathways. NeuroImage 223:117329, 2020."
)

_DISTANCES = {
    "mcp": "the mean closest-point distance",
    "hausdorff": "the Hausdorff distance",
    "endpoints": "the distance between their endpoints",
    "mdf": "the minimum average direct-flip distance (MDF)",
    "blend": "the mean of the minimum average direct-flip distance (MDF) and the distance "
    "between matched endpoints",
}
_FOUND = (
    "{The_streamlines} were {found} with kdl_nipype {version}, which builds on kernel dictionary "
    "learning (Kumar et al., 2018)."
)
_GIVEN = (
    "{The_streamlines} kept the bundles that they came in, and were measured with kdl_nipype "
    "{version} (Kumar et al., 2018)."
)
_COMPARED = (
    "Streamlines were resampled to {n_points} points and compared with {n_landmarks} reference "
    "streamlines by {measure}, under a Gaussian kernel with \N{GREEK SMALL LETTER GAMMA} = "
    "{gamma} mm⁻²."
)
_ATLAS = "The {n_bundles} labelled bundles were represented by {n_atoms} prototypes, and "
_SYMMETRIC = (
    "Each bundle of the atlas was defined from its own streamlines and the mirror image of its "
    "contralateral counterpart, so that both hemispheres had one definition."
)
_MIRRORED = (
    "The streamlines of both hemispheres were learnt together, so that each bundle was the mirror "
    "image of its contralateral counterpart."
)
_SHARED = (
    "The bundles were learnt from a sample of the streamlines of {n_subjects} subjects, and the "
    "{n_shared} that these shared best were kept."
)
_EXTENDED = (
    "Further bundles were learnt from a sample of the streamlines that these left in {n_subjects} "
    "subjects, with both hemispheres mirrored onto one, by {measure} and with "
    "\N{GREEK SMALL LETTER GAMMA} = {gamma} mm⁻²."
)
_IN_TURN = (
    "The {n_shared} that the subjects shared best were kept, and were offered only the streamlines "
    "that no earlier bundle accepted. By default they took those within {reach} mm of one of their "
    "reference streamlines."
)
_AFFINE = "{The_tractogram} was aligned to the {atlas} by affine streamline registration"
_BENT = ", followed by a smooth non-linear deformation of the {atlas}."
_TRANSFORMED = "{The_tractogram} was brought into the {atlas}'s space by a given transform."
_SHARES = (
    "A streamline's membership of a bundle was the share of its weights on that bundle's prototypes"
)
_FOLLOWED = "Each bundle of the atlas was then locally deformed to fit the subject's streamlines."
_JUDGED = (
    "Each bundle accepted a streamline by its ends, course, length and similarity to the "
    "prototypes, within the fields of view of both the scan and the atlas, through the software's "
    "classifier, which was trained on the scans of several people{strict}. Streamlines that no "
    "bundle accepted{outliers} were left unlabelled."
)
_ACCEPTED = (
    "Each bundle accepted a streamline by its ends, its course and its length, against tolerances "
    "learnt from the atlas{strict}, within the fields of view of both the scan and the atlas."
)
_MATCHED = (
    "Each bundle was matched by its name to one of the {atlas}, whose course defined the positions "
    "along it."
)
_SHAPE = "The shape of each bundle was described as by Yeh (2020)."
_WEIGHT = "The given streamline weights were summed over each bundle."
_MEANS = (
    "A whole bundle's mean was taken over the length of its streamlines, with the same weights. "
    "The laterality index was (left \N{MINUS SIGN} right) / (left + right)."
)
_WEIGHTINGS = {
    "membership": ["membership"],
    "area": ["the root of membership, over the density of the streamlines across the bundle"],
    "area 2": [
        "the inverse of the local density of streamlines in the bundle's cross-section; "
        "streamlines of neighbouring bundles counted by the fourth root of their membership, and "
        "together for at most half"
    ],
    "equal": [],
    "core": ["the inverse Mahalanobis distance from the bundle's core"],
}
_NODES = (
    "Nodes were counted from each bundle's right, anterior or superior end, and from the matching "
    "end in the left hemisphere. A streamline that ran past the ends of its bundle in the {atlas} "
    "was measured only between them, one that was cut short counted only at the nodes that it "
    "reached, and nodes with under a tenth of the streamlines of the fullest were left empty."
)


class Methods(NamedTuple):
    """A paragraph, and its references."""

    text: str
    references: list[str]


class _Values(dict):
    def __missing__(self, name: str) -> str:
        return f"[{name} not recorded]"


def methods_of(
    provenance: dict[str, Any], dictionary: Dictionary, *, of_study: bool = False
) -> Methods:
    """Describe what was done, with the values that the parameters finally took.

    With `of_study`, the text is of all scans that were treated alike, and has no scan's own counts.
    """
    parameters, values = provenance["parameters"], _values(provenance, dictionary, of_study)
    atlas = atlas_of(parameters)
    origin = atlas.origin if atlas else ""
    if not parameters.get("use_labels"):
        name = values["method"]
        texts = [
            _FOUND,
            origin,
            _COMPARED,
            method_class(name).summary if name in METHODS else f"{_ATLAS}{CODED}.",
            _SHARED * ("n_shared" in parameters),
            (_MIRRORED if name in METHODS else _SYMMETRIC) * bool(parameters.get("symmetric")),
            *map(_extension, parameters.get("extensions", ())),
            _alignment(provenance),
            *_labelling(provenance, dictionary),
        ]
    elif provenance["command"] == "segment":
        texts = [_GIVEN, _MATCHED, origin, _alignment(provenance)]
    else:
        texts = [_GIVEN]
    sentences = [text.format_map(values) for text in texts if text]
    sentences += [
        f"The bundle {name} was the union of {len(parts)} bundles ({', '.join(parts)})."
        for name, parts in parts_of_merged(dictionary).items()
    ]
    sentences += [_SHAPE, *[_WEIGHT] * ("weights" in provenance)]
    if profiles := provenance.get("profiles"):
        sentences += [_profile(*item) for item in profiles.items()]
        sentences += [*[_NODES.format_map(values)] * (dictionary.centrelines is not None), _MEANS]
    references = [CITATION, *(atlas.references if atlas else ()), _OF_SHAPE]
    return Methods(" ".join(sentences), references)


def _values(provenance: dict[str, Any], dictionary: Dictionary, of_study: bool) -> _Values:
    """Return what the sentences leave open, as text."""
    parameters, n_bundles = provenance["parameters"], _text(provenance["n_bundles"])
    values = _Values({name: _text(value) for name, value in parameters.items()})
    # The first sentences count the bundles that were learnt, which the result may not all hold.
    learnt = parameters.get("n_learnt") or parameters.get("n_bundles") or "several"
    is_other = parameters.get("bundles") or dictionary.extensions or dictionary.unmerged
    strictness, segmented = parameters.get("strictness", 1), provenance["command"] == "segment"
    values |= {
        "n_kept": n_bundles,
        "n_bundles": _text(learnt) if is_other or "n_learnt" in parameters else n_bundles,
        "rounds": len(dictionary.objective),
        "version": provenance["versions"]["kdl_nipype"],
        "measure": _DISTANCES.get(values["distance"], "a distance given by the user"),
        "atlas": "dictionary of bundles" if values["method"] in METHODS else "atlas",
        "found": "assigned to white matter bundles" if segmented else "grouped into bundles",
        "strict": f", with the option strictness set to {_text(strictness)}" * (strictness != 1),
        "The_streamlines": f"The {provenance['n_streamlines']:,} streamlines",
        "The_tractogram": "The tractogram",
        "outliers": f" (n = {provenance['n_outliers']:,})",
    }
    if of_study:
        values["The_streamlines"], values["outliers"] = "The streamlines of each scan", ""
        values["The_tractogram"] = "Each tractogram"
    return values


def _extension(record: dict[str, Any]) -> str:
    """Describe the bundles that were added to a dictionary. The text holds no braces."""
    values = _Values({name: _text(value) for name, value in record.items()})
    values |= {"n_bundles": values["n_learnt"], "measure": _DISTANCES[record["distance"]]}
    summary = method_class(record["method"]).summary
    return " ".join([_EXTENDED, summary, _IN_TURN]).format_map(values)


def _alignment(provenance: dict[str, Any]) -> str:
    kind = provenance.get("alignment", {}).get("kind")
    if kind == "register":
        return _AFFINE + (_BENT if provenance["alignment"].get("bent", True) else ".")
    return _TRANSFORMED if kind == "transform" else ""


def _labelling(provenance: dict[str, Any], dictionary: Dictionary) -> Iterator[str]:
    parameters = provenance["parameters"]
    far = "further than {outlier_threshold} mm from every reference streamline{outliers}"
    if provenance.get("followed", True) and dictionary.model_bundles:
        yield _FOLLOWED
    if parameters.get("by_extents") and parameters["rule"] != TOLERANCES:
        yield _JUDGED
    elif parameters.get("by_extents"):
        yield _ACCEPTED
        yield f"Streamlines that no bundle accepted or that lay {far} were left unlabelled."
    elif provenance["command"] == "segment" and parameters.get("outlier_threshold") is not None:
        yield f"Streamlines {far} were left unlabelled."
    if dictionary.model_bundles is None:
        yield f"{_SHARES}, and it was assigned to the bundle with the largest share."
    else:
        yield (
            f"{_SHARES}. It was assigned to the accepting bundle with the largest share, or to one "
            "nested in that, and any larger share was added to that bundle's."
        )
    if provenance.get("n_overlaps"):
        yield "Where bundles overlap or nest, a streamline counted in each that held it."
    if parameters.get("bundles"):
        yield "All bundles competed for the streamlines, and {n_kept} of them were kept."


def _profile(name: str, record: dict[str, Any]) -> str:
    given = ["a given streamline weight"] * ("weights" in record)
    corrected = f"{record['weighting']} {record.get('weighting_version')}"
    weights = given + _WEIGHTINGS.get(corrected, _WEIGHTINGS[record["weighting"]])
    average = f"weighted by {' times '.join(weights)}" if weights else "with equal weights"
    if "field" in record:
        source, zeros = f"The stored value {name} was sampled by linear", ""
    else:
        source = f"The map {name} was sampled by trilinear"
        zeros = " Voxels of 0 were left out, unless the map was a mask."
    return (
        f"{source} interpolation at {record['n_nodes']} evenly spaced positions (nodes) along each "
        f"streamline, and averaged over each bundle, {average}."
    ) + zeros * bool(record.get("ignore_zeros"))


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
