"""Tables with a row for each node: a few cells that many rows repeat, and then numbers.

A study has millions of such rows. They are the same text as `tables` writes, made a column at a
time and without pandas, which `kdl segment` does not load.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.io.text.tables import delimiter_of, encoded_rows, header_line
from kdl_nipype.runtime.atomic import AnyPath

Cells = Mapping[str, Sequence[Any]]

# How many rows are printed at a time. Chosen, so that memory does not grow with a study.
_ROWS_AT_ONCE = 2**14


def rounded(values: np.ndarray) -> list[float]:
    """Round numbers for a table to 7 digits, which is what float32 points and images hold."""
    return list(map(float, _printed(b"%.7g", values)))


def _printed(form: bytes, values: np.ndarray) -> list[bytes]:
    return ((form + b" ") * values.size % tuple(values.ravel().tolist())).split()


def node_lines(
    mark: str, keys: Cells, values: Mapping[str, np.ndarray], last: Cells | None = None
) -> bytes:
    """Return rows of the `keys`, the node, the `values` to 7 digits, and the `last` cells.

    Those have a cell for each row of the keys. Each of the values has a row for each too, and
    a column for each node.
    """
    starts, ends = (
        encoded_rows(zip(*one.values(), strict=True), mark) for one in (keys, last or {})
    )
    n_nodes = next(iter(values.values())).shape[1]
    columns = [
        np.repeat(np.array(starts, object), n_nodes).tolist(),
        [b"%d" % node for node in range(n_nodes)] * len(starts),
        *(_cells(column.tobytes(), column.dtype) for column in values.values()),
        *([np.repeat(np.array(ends, object), n_nodes).tolist()] if ends else []),
    ]
    return b"\n".join([*map(mark.encode().join, zip(*columns, strict=True)), b""])


def append_nodes(
    path: AnyPath,
    keys: Cells,
    node_title: str,
    values: Mapping[str, np.ndarray],
    last: Cells | None = None,
) -> None:
    """Add `node_lines` to a file, under their titles if it is new."""
    mark, (length, n_nodes) = delimiter_of(path), next(iter(values.values())).shape
    step = max(1, _ROWS_AT_ONCE // n_nodes)
    with Path(path).open("ab") as file:
        if not file.tell():
            file.write(header_line([*keys, node_title, *values, *(last or {})], mark))
        for start in range(0, length, step):
            parts = (_sliced(one, slice(start, start + step)) for one in (keys, values, last or {}))
            file.write(node_lines(mark, *parts))


def _sliced(columns: Mapping[str, Any], rows: slice) -> dict[str, Any]:
    return {title: cells[rows] for title, cells in columns.items()}


@lru_cache(8)  # a result's maps share their counts and positions
def _cells(data: bytes, dtype: np.dtype) -> list[bytes]:
    """Return what Python prints for each number once it is `rounded`, and nothing for NaN."""
    values = np.frombuffer(data, dtype)
    if dtype.kind in "iu":
        return _printed(b"%d", values)
    # "%.7g" is much the faster, but differs for whole numbers and for large ones.
    with np.errstate(invalid="ignore"):
        known, nearest = ~np.isnan(values), np.rint(values)
        plain = np.abs(values - nearest) > 1e-6 * np.abs(nearest)
    cells = np.full(len(values), b"", object)
    cells[plain] = _printed(b"%.7g", values[plain])
    cells[known & ~plain] = [b"%r" % value for value in rounded(values[known & ~plain])]
    return cells.tolist()
