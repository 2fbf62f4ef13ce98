"""A paragraph for the methods section of a paper, and what it cites."""

from typing import Any

from kdl_nipype import __version__
from kdl_nipype.errors import counted
from kdl_nipype.report.methods import CITATION, Methods
from kdl_nipype.statistics.bootstrap import WINDOWS
from kdl_nipype.statistics.design import Design
from kdl_nipype.statistics.normative import WIDTH, Controls
from kdl_nipype.statistics.windows import ALPHA
from kdl_nipype.study.answers import words
from kdl_nipype.study.answers.measurements import LATERALITY

_CR2 = (
    "R. M. Bell and D. F. McCaffrey, Bias reduction in standard errors for linear regression with "
    "multi-stage samples. Survey Methodology 28:169-181, 2002."
)
_BOOTSTRAP = (
    "A. C. Cameron, J. B. Gelbach and D. L. Miller, Bootstrap-based improvements for inference "
    "with clustered errors. Review of Economics and Statistics 90:414-427, 2008."
)
_MAXIMUM = (
    "T. E. Nichols and A. P. Holmes, Nonparametric permutation tests for functional neuroimaging: "
    "a primer with examples. Human Brain Mapping 15:1-25, 2002."
)
_SINGLE_CASE = (
    "J. R. Crawford and P. H. Garthwaite, Comparing patients' predicted test scores from a "
    "regression equation with their obtained scores: a significance test and point estimate of "
    "abnormality with accompanying confidence limits. Neuropsychology 20:259-271, 2006."
)
_LEVEL = "the scan's overall level (the median of its z scores over all bundles)"
_SOFTWARE = f"The analysis was made with kdl_nipype {__version__} (Kumar et al., 2018)."


def of_comparison(design: Design, record: dict[str, Any], has_statuses: bool) -> Methods:
    """Describe `kdl compare`."""
    given = record["parameters"]
    terms = [":".join(term) for term in design.others]
    n_contrasts = len(given["contrasts"])
    widths = " and ".join(f"{width:.0%}" for width in WINDOWS)
    sentences = [
        f"The effect of {':'.join(design.tested)} on {_measures(given)} was estimated by least "
        f"squares{_adjusted(terms, given)}, in {words.sample(design.people)}",
        _gaps(given, has_statuses),
        "Standard errors were robust to unequal variances and clustered by person (CR2), with "
        "Satterthwaite's degrees of freedom (Bell and McCaffrey, 2002).",
        f"Uncorrected p values and intervals allow for the {n_contrasts} contrasts by Bonferroni's "
        "bound." * (n_contrasts > 1),
        f"The family-wise error over all of these tests was held at {ALPHA} by their largest "
        f"statistic (Nichols and Holmes, 2002) in {given['n_resamples']:,} resamples of a wild "
        "bootstrap, which flipped the sign of each person's residuals under the null model "
        f"(Cameron et al., 2008; seed {given['seed']}).",
        "The statistic was t as a normal score, with the larger of that error and a pooled one"
        + f", or, if larger, its average in Gaussian windows with SDs of {widths} of the bundle"
        * (not given["whole"])
        + ".",
        _SOFTWARE,
    ]
    return Methods(" ".join(filter(None, sentences)), [_CR2, _BOOTSTRAP, _MAXIMUM, CITATION])


def of_deviations(controls: Controls, record: dict[str, Any], has_statuses: bool) -> Methods:
    """Describe `kdl deviations`."""
    given = record["parameters"]
    profiles = [
        f"The controls' {_measures(given)} gave an expected value by least squares"
        f"{_adjusted(given['adjust'], given)}, and a scan's distance from it was divided by the "
        "standard error of that prediction (Crawford and Garthwaite, 2006).",
        _gaps(given, has_statuses),
        "A bundle's score was that distance, on a logarithmic scale unless values were negative"
        + f", at its largest after smoothing with a Gaussian whose SD was {WIDTH:.0%} of the "
        "bundle, and with each node's variance shrunk towards the bundle's"
        * (not given["whole"])
        + ".",
        "The controls were scored in the same way, each without their own scans, and p is the "
        "share of their scores, pooled over bundles, that were as high.",
    ]
    sentences = [
        f"Each scan was compared with {controls.n_people} controls "
        f"({words.rule(given['controls'])}).",
        *(profiles if given["maps"] else ()),
        "For a bundle that a scan lacked, p is how often a control lacked one that as many others "
        "had, and at least the share of the controls that lacked it.",
        "The corrected p is the share of the controls with anything as rare in any bundle or map. "
        "No correction was made for the number of scans.",
        _SOFTWARE,
    ]
    references = [_SINGLE_CASE] * bool(given["maps"]) + [CITATION]
    return Methods(" ".join(filter(None, sentences)), references)


def _measures(given: dict[str, Any]) -> str:
    bundles = counted(len(given["bundles"]), "bundle")
    place = f"over the whole of {bundles}" if given["whole"] else f"at each node of {bundles}"
    return f"{_joined(given['maps'])} {place}"


def _adjusted(terms: list[str], given: dict[str, Any]) -> str:
    terms = terms + [_LEVEL] * given["adjust_global"]
    return f", adjusted for {_joined(terms)}" if terms else ""


def _gaps(given: dict[str, Any], has_statuses: bool) -> str:
    unit = "measure" if given["whole"] else "node"
    found = ", and a scan's bundle counted only if its status was found" * has_statuses
    has_index = any(name.startswith(LATERALITY) for name in given["maps"])
    index = " A laterality index is (left - right) / (left + right)." * has_index
    return f"Each {unit} was fitted on the scans that had it, with no imputation{found}.{index}"


def _joined(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))
