"""A paragraph for the methods section of a paper, from a result's provenance."""

from collections.abc import Iterator
from typing import Any

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.options import METHODS
from kdl_nipype.results.upgrading import TOLERANCES
from kdl_nipype.training.methods import method_class
from kdl_nipype.training.methods.base import CODED

CITATION = (
    "K. Kumar, K. Siddiqi and C. Desrosiers, "
    "\N{LEFT DOUBLE QUOTATION MARK}White matter fiber analysis using kernel dictionary learning "
    "and sparsity priors\N{RIGHT DOUBLE QUOTATION MARK}."
)

_DISTANCES = {
    "mcp": "the mean closest-point distance",
    "hausdorff": "the Hausdorff distance",
    "endpoints": "the distance between their endpoints",
    "mdf": "the minimum average direct-flip distance (MDF)",
    "blend": "the mean of the minimum average direct-flip distance (MDF) and the distance "
    "between matched endpoints",
}
_ATLAS = "The {n_bundles} labelled bundles of an atlas were covered by {n_atoms} atoms, and "
_SYMMETRIC = (
    "Each bundle of the atlas was defined from its own streamlines and the mirror image of its "
    "twin's, so that both hemispheres had one definition."
)
_MIRRORED = (
    "The streamlines of both hemispheres were learnt together, so that each bundle was the mirror "
    "image of its twin."
)
_SHARED = (
    "The bundles were learnt from a sample of the streamlines of {n_subjects} subjects, and the "
    "{n_shared} that these shared best were kept."
)
_EXTENDED = (
    "Further bundles were learnt from a sample of the streamlines that these left in {n_subjects} "
    "subjects, with both hemispheres folded onto one, by {measure} and with "
    "\N{GREEK SMALL LETTER GAMMA} = {gamma} mm⁻²."
)
_IN_TURN = (
    "The {n_shared} that the subjects shared best were kept, and were offered only the streamlines "
    "that no earlier bundle accepted. They took those within {reach} mm of one of their landmarks "
    "at a strictness of 1."
)
_AFFINE = "The subject was aligned to the dictionary by affine streamline registration"
_BENT = ", and the dictionary was then bent to the subject by a smooth warp."
_TRANSFORMED = "The subject was brought into the dictionary's space by a given transform."
_SHARES = "A streamline's membership of a bundle is that bundle's share of its weights"
_FOLLOWED = "Each bundle of the atlas was then fitted to the subject's own streamlines."
_JUDGED = (
    "Each bundle accepted a streamline by its ends, course, length and code, through a model that "
    "was fitted on several people ({rule}; strictness {strictness}), within the fields of view of "
    "both. Streamlines that no bundle accepted (n = {n_outliers}) were left unlabelled."
)
_ACCEPTED = (
    "Each bundle accepted a streamline by its ends, its course and its length, against tolerances "
    "learnt from the atlas (strictness {strictness}), within the fields of view of both."
)
_GIVEN = (
    "The {n_streamlines} streamlines kept the bundles that they came in, and were measured with "
    "kdl_nipype {version}."
)
_MATCHED = "Each bundle was matched by its name to one of a dictionary, which gave it its nodes."
_SHAPE = "Shape was described as by Yeh (NeuroImage 223:117329, 2020)."
_MEANS = (
    "A whole bundle's mean was taken over the length of its streamlines, with the same weights. "
    "Laterality is (left - right) / (left + right)."
)
_WEIGHTINGS = {
    "membership": ["membership"],
    "area": ["the root of membership, over the density of the streamlines across the bundle"],
    "area 2": [
        "the inverse of the density of the other streamlines around each, across the bundle; "
        "streamlines of neighbouring bundles counted by the fourth root of their membership, and "
        "together for at most half"
    ],
    "equal": [],
    "core": ["the inverse Mahalanobis distance from the bundle's core"],
}
_NODES = (
    "Nodes were counted from each bundle's right, anterior or superior end, or from the matching "
    "end in the left one of a mirror pair. A streamline that ran past the dictionary's bundle was "
    "measured only along it, one that was cut short counted only at the nodes that it reached, "
    "and nodes with under a tenth of the streamlines of the fullest were left empty."
)


class _Values(dict):
    def __missing__(self, name: str) -> str:
        return f"[{name} not recorded]"


def methods_paragraph(
    provenance: dict[str, Any], rounds: int, dictionary: Dictionary | None = None
) -> str:
    """Describe what was done, with the values that the parameters finally took."""
    parameters = provenance["parameters"]
    counts = {name: provenance[name] for name in ("n_streamlines", "n_bundles", "n_outliers")}
    values = _Values({name: _text(v) for name, v in (parameters | counts).items()}, rounds=rounds)
    values["n_kept"] = values["n_bundles"]
    # The first sentences count the bundles that were learnt, which the result may not all hold.
    if parameters.get("bundles") or parameters.get("extensions") or "n_learnt" in parameters:
        learnt = parameters.get("n_learnt") or parameters.get("n_bundles")
        values["n_bundles"] = _text(learnt or "several")
    values["version"] = provenance["versions"]["kdl_nipype"]
    values["measure"] = _DISTANCES.get(values["distance"], "a distance given by the user")
    segmented = provenance["command"] == "segment"
    credit = "The bundles come from the {credit}." if "credit" in parameters else ""
    given = [_GIVEN, *([_MATCHED, credit, _alignment(provenance)] if segmented else [])]
    found = [
        "The {n_streamlines} streamlines were "
        + ("labelled with a dictionary of bundles" if segmented else "grouped into bundles")
        + " by kdl_nipype {version}, which builds on kernel dictionary learning (Kumar, Siddiqi "
        "and Desrosiers).",
        "Streamlines were resampled to {n_points} points and compared with {n_landmarks} landmark "
        "streamlines by {measure}, under a Gaussian kernel with \N{GREEK SMALL LETTER GAMMA} = "
        "{gamma} mm⁻².",
        method_class(name).summary
        if (name := values["method"]) in METHODS
        else f"{_ATLAS}{CODED}.",
        _SHARED * ("n_shared" in parameters),
        credit,
        (_MIRRORED if name in METHODS else _SYMMETRIC) * bool(parameters.get("symmetric")),
        *map(_extension, parameters.get("extensions", ())),
        _alignment(provenance),
        *_labelling(provenance, dictionary),
    ]
    texts = given if parameters.get("use_labels") else found
    sentences = [text.format_map(values) for text in [*texts, _SHAPE] if text]
    sentences += [_profile(*item) for item in provenance.get("profiles", {}).items()]
    if dictionary and dictionary.centrelines is not None and provenance.get("profiles"):
        sentences.append(_NODES)
    if provenance.get("profiles"):
        sentences.append(_MEANS)
    return " ".join(sentences)


def _extension(record: dict[str, Any]) -> str:
    """Describe the bundles that were added to a dictionary. The text holds no braces."""
    values = _Values({name: _text(value) for name, value in record.items()})
    values |= {"n_bundles": values["n_learnt"], "measure": _DISTANCES[record["distance"]]}
    summary = method_class(record["method"]).summary
    return " ".join([_EXTENDED, summary[0].upper() + summary[1:], _IN_TURN]).format_map(values)


def _alignment(provenance: dict[str, Any]) -> str:
    kind = provenance.get("alignment", {}).get("kind")
    if kind == "register":
        return _AFFINE + (_BENT if provenance["alignment"].get("bent", True) else ".")
    return _TRANSFORMED if kind == "transform" else ""


def _labelling(provenance: dict[str, Any], dictionary: Dictionary | None) -> Iterator[str]:
    parameters = provenance["parameters"]
    far = "further than {outlier_threshold} mm from every landmark (n = {n_outliers})"
    if provenance.get("followed", True) and dictionary and dictionary.model_bundles:
        yield _FOLLOWED
    if parameters.get("by_extents") and parameters["rule"] != TOLERANCES:
        yield _JUDGED
    elif parameters.get("by_extents"):
        yield _ACCEPTED
        yield f"Streamlines that no bundle accepted or that lay {far} were left unlabelled."
    elif provenance["command"] == "segment" and parameters.get("outlier_threshold") is not None:
        yield f"Streamlines {far} were left unlabelled."
    if dictionary is None or dictionary.model_bundles is None:
        yield f"{_SHARES}, and its label is the bundle with the largest share."
    else:
        yield (
            f"{_SHARES}. Its label is the accepting bundle with the largest share, or one nested "
            "in that, and takes over any larger share."
        )
    if provenance.get("n_overlaps"):
        yield "Where bundles overlap or nest, a streamline counted in each that held it."
    if parameters.get("bundles"):
        yield "All bundles competed, and {n_kept} of them were kept."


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
        f"{source} interpolation at {record['n_nodes']} evenly spaced nodes of each streamline, "
        f"and averaged over each bundle {average}."
    ) + zeros * bool(record.get("ignore_zeros"))


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
