"""Figures as SVG files that stand alone, with their title and legend."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from kdl_nipype.report import painting
from kdl_nipype.report.charts import Chart
from kdl_nipype.report.rendering import render
from kdl_nipype.report.scene import VIEWS
from kdl_nipype.report.svg import HEIGHT

# The width of one chart, and of the three views of a brain, in pixels. Chosen.
_CHART, _BRAIN = 540, 1080
# The height of the title and of a line of the legend, and about the width of a letter. Chosen.
_TITLE, _LINE, _LETTER = 30, 18, 6.8
_NOT_IN_XML = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def chart_sheet(title: str, charts: Sequence[Chart]) -> bytes:
    """Return charts side by side, each over its legend."""
    panels = [(chart, _legend(chart)) for chart in charts]
    n_lines = max((y // _LINE + 1 for _, legend in panels for _, _, y in legend), default=0)
    size = max(_CHART * len(charts), 8 * len(title) + 20), _TITLE + HEIGHT + _LINE * n_lines + 8
    return _sheet("charts.svg", title, size, panels=panels, width=_CHART, below=HEIGHT + 12)


def painting_sheet(title: str, picture: painting.Painting) -> bytes:
    """Return three views of a painting, over its scale."""
    sizes = picture.sizes * (scale := _BRAIN / picture.sizes[:, 0].sum())
    views = []
    for view, (width, height), end in zip(VIEWS, sizes, sizes[:, 0].cumsum(), strict=True):
        middle = np.array([end - width / 2, height / 2])
        paths = [
            (
                " ".join(map("{:g}".format, (middle + one.points * (scale, -scale)).round(1).flat)),
                one,
            )
            for one in picture.strokes(view)
        ]
        places = middle + np.array([(-0.46, 0), (0.46, 0), (0, 0.46), (0, -0.46)]) * (width, height)
        views.append((paths, list(zip(view.letters, places.round(1).tolist(), strict=True))))
    below = round(sizes[0, 1]) + 12
    colors = {"shades": painting.SHADES, "missing": painting.MISSING}
    size = _BRAIN, _TITLE + below + 40
    return _sheet("brain.svg", title, size, views=views, picture=picture, below=below, **colors)


def _legend(chart: Chart) -> list[tuple[Any, float, int]]:
    """Return each mark that has a label, and its place in lines that fit under the chart."""
    x, y, placed = 0.0, 0, []
    for mark in (mark for mark in chart.marks if mark.label):
        width = 34 + _LETTER * len(mark.label)
        if x and x + width > _CHART - 80:
            x, y = 0, y + _LINE
        placed.append((mark, round(74 + x, 1), y))
        x += width
    return placed


def _sheet(template: str, title: str, size: tuple[int, int], **values: Any) -> bytes:
    return _NOT_IN_XML.sub(b"?", render(template, title=title, size=size, top=_TITLE, **values))
