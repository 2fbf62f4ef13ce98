"""The report of one result. It holds samples of the lines, which the reader's browser draws."""

import base64
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.analysis.nodes import directions
from kdl_nipype.io.profiles import numbers
from kdl_nipype.io.results import ResultFolder
from kdl_nipype.report import charts, scene
from kdl_nipype.report.methods import CITATION, methods_paragraph
from kdl_nipype.report.rendering import render
from kdl_nipype.report.scene import Picture, Scene

_POINTS = 24
_FIGURES = {
    "length_mm": "Length (mm)",
    "volume_mm3": "Volume (mm³)",
    "span_mm": "Span (mm)",
    "mean_membership": "Membership",
    "mean_score": "Distance (mm)",
}


def result_page(result: ResultFolder) -> bytes:
    """The page, as one file."""
    seen, facts = Scene.of(result, _POINTS), result.provenance
    objective, pairs = result.dictionary.objective, _pairs(seen)
    records = facts.get("profiles", {}).values()
    warnings = [*facts["warnings"], *(text for record in records for text in record["warnings"])]
    return render(
        "result.html",
        title=Path(facts["inputs"].get("tractogram", "Bundles")).name,
        facts=facts,
        inputs={role: Path(path).name for role, path in facts["inputs"].items()},
        warnings=list(dict.fromkeys(warnings)),
        n_labelled=int(np.sum(seen.labelling.labels >= 0)),
        titles=_FIGURES.values(),
        bundles=_bundles(result, seen, pairs),
        pairs=pairs[:50],
        n_pairs=len(pairs),
        sizes=charts.sizes_chart(seen),
        scores=charts.scores_chart(seen),
        objective=objective,
        convergence=charts.convergence_chart(objective),
        transform=result.transform,
        warped=(result.path / "warp.h5").exists(),
        methods=methods_paragraph(facts, len(objective), result.dictionary),
        citation=CITATION,
        style=scene,
        drawing=_drawing(seen, aligned="alignment" in facts),
    )


def _pairs(seen: Scene) -> list[tuple[int, int, int]]:
    """Two labels and how many streamlines they share, the most first."""
    shared = seen.sharing
    pairs = zip(shared.row.tolist(), shared.col.tolist(), shared.data.tolist(), strict=True)
    return sorted(pairs, key=lambda pair: (-pair[2], pair))


def _bundles(result: ResultFolder, seen: Scene, pairs: list[tuple[int, int, int]]) -> list[dict]:
    table, blank = result.table, [""] * len(seen.sizes)
    try:
        figures = np.column_stack([numbers(table.get(title, blank)) for title in _FIGURES])
    except ValueError as error:
        raise result.damaged("bundles.tsv") from error
    ways = directions(result.dictionary)
    bundles: list[dict[str, Any]] = [
        {
            "name": result.dictionary.names[label],
            "color": color,
            "size": int(seen.sizes[label]),
            "status": result.verdicts[label].status,
            "note": result.verdicts[label].note,
            "figures": figures[label].tolist(),
            "partners": [],
            "direction": ways[label],
            "profiles": _profile_charts(result, label, ways[label]),
        }
        for label, color in enumerate(result.dictionary.colors)
    ]
    for one, other, count in pairs:
        bundles[one]["partners"].append((other, count))
        bundles[other]["partners"].append((one, count))
    return bundles


def _profile_charts(result: ResultFolder, label: int, direction: str) -> list[charts.Chart]:
    """Each map, and the streamlines behind the first where their number varies by over 5%."""
    found = result.profiles
    drawn = [charts.profile_chart(name, found[name], label, direction) for name in found]
    counts = next((one.n_streamlines for one in found.values()), None)
    if counts is not None and np.ptp(counts[label]) > 0.05 * counts[label].max():
        drawn.append(charts.counts_chart(counts[label], direction))
    return drawn


def _drawing(seen: Scene, *, aligned: bool) -> dict[str, Any]:
    """The data of viewer.js. Points are int16, in steps that reach 4 boxes from the centre."""
    centre, extent = seen.box.mean(axis=0), np.ptp(seen.box, axis=0)
    step = extent.max() / 8192

    def steps(points: np.ndarray) -> np.ndarray:
        return np.clip(np.round((points - centre) / step), -32767, 32767).astype("<i2")

    def encoded(picture: Picture) -> dict[str, Any]:
        palette, colors = np.unique(picture.colors, return_inverse=True)
        return {
            "points": base64.b64encode(steps(picture.lines).tobytes()).decode(),
            "length": picture.lines.shape[1],
            "palette": palette.tolist(),
            "colors": colors.tolist(),
            "origin": None if picture.origin is None else steps(picture.origin).tolist(),
        }

    pictures = {"context": Picture(seen.context, []), "brain": seen.brain()}
    pictures["outliers"] = seen.outliers()
    if aligned:
        pictures["alignment"] = seen.alignment()
    for label in range(len(seen.sizes)):
        pictures[f"membership-{label}"] = seen.membership(label)
        pictures[f"prototype-{label}"] = seen.prototype(label)
    return {
        "step": step,
        "extent": (extent / step).tolist(),
        "views": [view._asdict() for view in scene.VIEWS],
        "colors": {"background": scene.BACKGROUND, "context": scene.CONTEXT, "ink": scene.INK},
        "brainLabels": seen.brain_sample[1].tolist(),
        "names": seen.dictionary.names,
        "pictures": {name: encoded(picture) for name, picture in pictures.items()},
    }
