"""The chart of a group's bundles by its subjects, coloured by status."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kdl_nipype.labelling.verdicts import ABSENT, DOUBTFUL, FOUND, Verdict

COLORS = {FOUND: "#a6cee8", DOUBTFUL: "#e69f00", ABSENT: "#3b4252", "": "#eceff4"}
_MOST_NAMED = 60  # subjects; beyond, a column is too narrow for a name or a tip
_ROW, _WIDEST_COLUMN, _WIDTH, _LETTER = 13, 24, 800, 6.2  # pixels
_LONGEST_NAME = 56  # characters


def status_chart(
    subjects: Sequence[str], bundles: Sequence[str], verdicts: Sequence[Sequence[Verdict]]
) -> dict[str, Any]:
    """A row for each bundle and a column for each subject, from subjects x bundles."""
    named = len(subjects) <= _MOST_NAMED
    statuses = np.array([[verdict.status for verdict in own] for own in verdicts]).T
    rows, columns = _shortened(bundles), _shortened(subjects) if named else []
    column = min(_WIDEST_COLUMN, _WIDTH / len(subjects))
    left, top = (8 + _LETTER * max(map(len, names), default=2) for names in (rows, columns))
    tips = [
        (x, y, f"{subject}, {bundles[y]}: {verdict.status}; {verdict.note}")
        for x, subject in enumerate(subjects if named else ())
        for y, verdict in enumerate(verdicts[x])
        if verdict.note
    ]
    return {
        "rows": rows,
        "columns": columns,
        "cell": (column, _ROW),
        "corner": (left, top),
        "size": (left + column * len(subjects), top + _ROW * len(rows)),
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
    """An SVG path, in cells, with a rectangle for each run of marked cells in a row."""
    edges = np.argwhere(np.diff(marked, prepend=False, append=False)).reshape(-1, 4).tolist()
    return "".join(f"M{start} {row}H{stop}v.92H{start}z" for row, start, _, stop in edges)
