"""The chart of a group's bundles by its subjects, coloured by status."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kdl_nipype.labelling.verdicts import ABSENT, DOUBTFUL, FOUND, UNJUDGED, Verdict

COLORS = {FOUND: "#cfe5d8", DOUBTFUL: "#e69f00", ABSENT: "#5c2a27", UNJUDGED: "#eceff4"}
# The most subjects that get a name and tooltips. Chosen: beyond it, a column is too narrow.
_MOST_NAMED = 60
# The greatest width of one column, in pixels. Chosen.
_WIDEST_COLUMN = 24
# The greatest width of all columns together, in pixels. Chosen.
_WIDTH = 800
# The most characters of a subject's name that are shown. Chosen.
_LONGEST_NAME = 32


def status_chart(subjects: Sequence[str], verdicts: Sequence[Sequence[Verdict]]) -> dict[str, Any]:
    """Lay out a row for each bundle and a column for each subject, for statuses.html.

    `verdicts` is subjects x bundles.
    """
    named = subjects if len(subjects) <= _MOST_NAMED else ()
    statuses = np.array([[verdict.status for verdict in own] for own in verdicts]).T
    columns = [
        name if len(name) <= _LONGEST_NAME else f"…{name[-_LONGEST_NAME:]}" for name in named
    ]
    rows = [
        {
            "layers": [(color, _runs(own == key)) for key, color in COLORS.items() if key in own],
            "tips": [
                (x, f"{subject}: {verdict.status}; {verdict.note}")
                for x, subject in enumerate(named)
                if (verdict := verdicts[x][label]).note
            ],
        }
        for label, own in enumerate(statuses)
    ]
    return {
        "rows": rows,
        "columns": columns,
        "width": min(_WIDEST_COLUMN * len(subjects), _WIDTH),
        "key": [
            (status or "not judged, by an earlier release", color)
            for status, color in COLORS.items()
            if status or status in statuses
        ],
    }


def _runs(marked: np.ndarray) -> str:
    """Return an SVG path, in cells, with a rectangle for each run of marked cells."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).tolist()
    return "".join(f"M{start} 0H{stop}V1H{start}z" for start, stop in edges)
