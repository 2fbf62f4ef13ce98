"""The chart of a group's bundles by its subjects, coloured by status."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kdl_nipype.labelling.verdicts import ABSENT, DOUBTFUL, FOUND, UNJUDGED, Verdict

COLORS = {FOUND: "#a6cee8", DOUBTFUL: "#e69f00", ABSENT: "#3b4252", UNJUDGED: "#eceff4"}
# The most subjects that get a name and tooltips. Chosen: beyond it, a column is too narrow.
_MOST_NAMED = 60
# The height of a row, in pixels. Chosen.
_ROW_HEIGHT = 13
# The greatest width of one column, in pixels. Chosen.
_WIDEST_COLUMN = 24
# The greatest width of all columns together, in pixels. Chosen.
_WIDTH = 800
# The width that is allowed for each letter of a name, in pixels. Chosen.
_LETTER_WIDTH = 6.2
# The most characters of a name that are shown. Chosen.
_LONGEST_NAME = 56


def status_chart(
    subjects: Sequence[str], bundles: Sequence[str], verdicts: Sequence[Sequence[Verdict]]
) -> dict[str, Any]:
    """Lay out a row for each bundle and a column for each subject, for group.html.

    `verdicts` is subjects x bundles.
    """
    named = len(subjects) <= _MOST_NAMED
    statuses = np.array([[verdict.status for verdict in own] for own in verdicts]).T
    rows, columns = _shortened(bundles), _shortened(subjects) if named else []
    column = min(_WIDEST_COLUMN, _WIDTH / len(subjects))
    left, top = (8 + _LETTER_WIDTH * max(map(len, names), default=2) for names in (rows, columns))
    tips = [
        (x, y, f"{subject}, {bundles[y]}: {verdict.status}; {verdict.note}")
        for x, subject in enumerate(subjects if named else ())
        for y, verdict in enumerate(verdicts[x])
        if verdict.note
    ]
    return {
        "rows": rows,
        "columns": columns,
        "cell": (column, _ROW_HEIGHT),
        "corner": (left, top),
        "size": (left + column * len(subjects), top + _ROW_HEIGHT * len(rows)),
        "layers": [
            (status or "not judged, by an earlier release", color, _runs(statuses == status))
            for status, color in COLORS.items()
            if status or np.any(statuses == status)
        ],
        "tips": tips,
    }


def _shortened(names: Sequence[str]) -> list[str]:
    return [name if len(name) <= _LONGEST_NAME else f"…{name[-_LONGEST_NAME:]}" for name in names]


def _runs(marked: np.ndarray) -> str:
    """Return an SVG path, in cells, with a rectangle for each run of marked cells in a row."""
    edges = np.argwhere(np.diff(marked, prepend=False, append=False)).reshape(-1, 4).tolist()
    return "".join(f"M{start} {row}H{stop}v.92H{start}z" for row, start, _, stop in edges)
