"""A paragraph for the methods section of a paper, from a result's provenance."""

from typing import Any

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
_CODED = "each streamline was coded on at most {sparsity} atoms by non-negative kernel orthogonal "
_CODED += "matching pursuit"
_ROUNDS = " ({init} start, {rounds} rounds)"
_METHODS = {
    "auto": "Ward's linkage cut the landmarks into {n_atoms} atoms, " + _CODED + ", and the atoms "
    "were merged into {n_bundles} bundles by their distance and their shared neighbours.",
    "atlas": "The {n_bundles} labelled bundles of an atlas were covered by {n_atoms} atoms, and "
    + _CODED
    + ".",
    "kkm": "Kernel k-means" + _ROUNDS + " gave {n_bundles} bundles.",
    "ksc": "Kernel sparse clustering" + _ROUNDS + " gave {n_bundles} bundles; " + _CODED + ".",
    "gksc": "Kernel sparse clustering with an L1 penalty of {lambda1} and an L2,1 group penalty "
    "of {lambda2}" + _ROUNDS + " gave {n_bundles} bundles.",
    "manifold": "Kernel sparse clustering with an L1 penalty of {lambda1} and a graph penalty "
    "of {lambda_l}" + _ROUNDS + " gave {n_bundles} bundles.",
}
_ALIGNMENTS = {
    "register": "The subject was aligned to the dictionary by affine streamline registration.",
    "transform": "The subject was brought into the dictionary's space by a given transform.",
}


class _Values(dict):
    def __missing__(self, name: str) -> str:
        return f"[{name} not recorded]"


def methods_paragraph(provenance: dict[str, Any], rounds: int) -> str:
    """What was done, with the parameters as resolved."""
    parameters = provenance["parameters"]
    counts = {name: provenance[name] for name in ("n_streamlines", "n_bundles", "n_outliers")}
    values = _Values({name: _text(v) for name, v in (parameters | counts).items()}, rounds=rounds)
    values["version"] = provenance["versions"]["kdl_nipype"]
    values["measure"] = _DISTANCES.get(values["distance"], "a distance given by the user")
    segmented = provenance["command"] == "segment"
    sentences = [
        "The {n_streamlines} streamlines were "
        + ("labelled with a dictionary of bundles" if segmented else "grouped into bundles")
        + " by kdl_nipype {version}, which builds on kernel dictionary learning (Kumar, Siddiqi "
        "and Desrosiers).",
        "Streamlines were resampled to {n_points} points and compared with {n_landmarks} landmark "
        "streamlines by {measure}, under a Gaussian kernel with \N{GREEK SMALL LETTER GAMMA} = "
        "{gamma} mm⁻².",
        _METHODS.get(values["method"], ""),
        _ALIGNMENTS.get(provenance.get("alignment", {}).get("kind"), ""),
        "A streamline's membership of a bundle is that bundle's share of its weights, and its "
        "label is the bundle with the largest share.",
    ]
    if segmented and parameters.get("outlier_threshold") is not None:
        sentences.append(
            "Streamlines further than {outlier_threshold} mm from every landmark "
            "(n = {n_outliers}) were left unlabelled."
        )
    sentences = [sentence.format_map(values) for sentence in sentences if sentence]
    sentences += [_profile(*item) for item in provenance.get("profiles", {}).items()]
    return " ".join(sentences)


def _profile(name: str, record: dict[str, Any]) -> str:
    equal = record["weighting"] == "equal"
    weights = ["membership"] * (not equal) + ["a given streamline weight"] * ("weights" in record)
    average = f"weighted by {' times '.join(weights)}" if weights else "with equal weights"
    return (
        f"The map {name} was sampled by trilinear interpolation at {record['n_nodes']} evenly "
        f"spaced nodes of each streamline, and averaged over each bundle {average}."
    )


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
