"""The report of one result. It holds samples of the lines, which the reader's browser draws."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.atlases.lookup import lookup
from kdl_nipype.atlases.record import Title
from kdl_nipype.atlases.titles import in_plain_words, major_labels, titles
from kdl_nipype.report import charts, scene
from kdl_nipype.report.bundles import measures_of, panels_of
from kdl_nipype.report.drawing import Drawing
from kdl_nipype.report.methods import methods_of
from kdl_nipype.report.rendering import as_json, load_template, render
from kdl_nipype.report.scene import Scene
from kdl_nipype.results.folder import scan_name
from kdl_nipype.results.result import Result
from kdl_nipype.runtime.atomic import AnyPath

# The number of points with which a streamline is drawn. Chosen.
_POINTS = 24
# The bytes that the pictures and the bundles' panels may take. Chosen, to keep the page under 8 MB.
_BYTE_BUDGET = 7.8e6
# The most pairs of bundles that are listed as sharing streamlines. Chosen.
_MOST_PAIRS = 50


def load_page(names: Sequence[str]) -> None:
    """Load the page's template, and the spellings of these bundles, ahead of their use."""
    load_template("result.html")
    lookup(names).table()


def result_page(result: Result, folder: AnyPath | None = None) -> bytes:
    """Return the report of a result as one HTML file.

    Its title is the name of the `folder` that it goes in if that is a subject's, such as sub-01,
    and else that of the tractogram.
    """
    result_scene, facts, names = (
        Scene.of(result, _POINTS),
        result.provenance,
        titles(result.dictionary),
    )
    objective, shared, measures = (
        result.dictionary.objective,
        _shared(result_scene),
        measures_of(result),
    )
    records = facts.get("profiles", {}).values()
    warnings = [*facts["warnings"], *(text for record in records for text in record["warnings"])]
    placed = (one.positions for one in result.sampled.values() if one.positions is not None)
    positions = next(placed, None)
    data = Drawing(result_scene).data(
        [title.text for title in names], positions, result.background, aligned="alignment" in facts
    )
    drawing = as_json(data)
    spellings = as_json(lookup(result.dictionary.names).table())
    budget = _BYTE_BUDGET - len(drawing) - len(spellings)
    panels = panels_of(result, result_scene.pairs, names, measures, budget)
    scan = scan_name(folder) if folder else ""
    tractogram = Path(facts["inputs"].get("tractogram", "")).name
    return render(
        "result.html",
        title=scan if scan.startswith("sub-") else tractogram or "Bundles",
        tractogram=tractogram,
        major=major_labels(result.dictionary),
        spellings=spellings,
        facts=facts,
        inputs={role: Path(path).name for role, path in facts["inputs"].items()},
        warnings=list(dict.fromkeys(warnings)),
        n_labelled=int(np.sum(result_scene.labelling.labels >= 0)),
        bundles=_bundles(result, result_scene, names, shared),
        measures=measures,
        panels=panels,
        families=[(name, list(own)) for name, own in groupby(panels, lambda panel: panel.family)],
        profiled=bool(result.sampled),
        background=result.background,
        pairs=shared[:_MOST_PAIRS],
        n_pairs=len(shared),
        sizes=charts.sizes_chart(result_scene),
        scores=charts.scores_chart(result_scene),
        objective=objective,
        convergence=charts.convergence_chart(objective),
        transform=np.eye(4) if result.transform is None else result.transform,
        warped=result.is_warped,
        methods=methods_of(facts, result.dictionary),
        style=scene,
        drawing=drawing,
    )


def _shared(result_scene: Scene) -> list[tuple[int, int, int]]:
    """Return pairs of labels with the number of streamlines that they share, largest first."""
    shared = result_scene.sharing
    pairs = zip(shared.row.tolist(), shared.col.tolist(), shared.data.tolist(), strict=True)
    return sorted(pairs, key=lambda pair: (-pair[2], pair))


def _bundles(
    result: Result,
    result_scene: Scene,
    names: list[Title],
    shared: list[tuple[int, int, int]],
) -> list[dict]:
    bundles: list[dict[str, Any]] = [
        {
            "label": label,
            "name": result.dictionary.names[label],
            "title": names[label].text,
            "color": color,
            "size": int(result_scene.sizes[label]),
            "status": result.verdicts[label].status,
            "note": in_plain_words(result.verdicts[label].note, result.dictionary),
            "partners": [],
        }
        for label, color in enumerate(result.dictionary.colors)
    ]
    for one, other, count in shared:
        bundles[one]["partners"].append((other, count))
        bundles[other]["partners"].append((one, count))
    return bundles
