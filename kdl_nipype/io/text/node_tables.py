"""Tables with a row for each node: a few cells that many rows repeat, and then numbers.

A study has millions of such rows. They are the same text as `tables` writes and reads.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kdl_nipype.errors import InputError
from kdl_nipype.io.text.decoding import decode
from kdl_nipype.io.text.digits import WIDEST, get_number, put_rounded, put_whole
from kdl_nipype.io.text.tables import delimiter_of, encoded_rows, split_table, write_table
from kdl_nipype.runtime.arrays import Bytes1, Doubles2, Doubles3, Flags1, Longs1, Longs2
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.jit import inlined, jit

_TAB, _NEWLINE = b"\t\n"


class NodeTable(NamedTuple):
    """A table in which row i of `keys` stands for a run of `counts[i]` rows of `numbers`."""

    keys: dict[str, list[str]]
    counts: np.ndarray
    numbers: dict[str, np.ndarray]


def append_nodes(
    path: AnyPath,
    keys: Mapping[str, Sequence[Any]],
    node_title: str,
    values: Mapping[str, np.ndarray],
    last: Mapping[str, Sequence[Any]] | None = None,
) -> None:
    """Add rows of the `keys`, the node, the `values` to 7 digits, and the `last` cells.

    Those have a cell for each row of the keys. Each of the values has a row for each too, and
    a column for each node.
    """
    last, mark = last or {}, delimiter_of(path)
    write_table(path, {title: [] for title in (*keys, node_title, *values, *last)}, append=True)
    starts, ends = (encoded_rows(zip(*one.values(), strict=True), mark) for one in (keys, last))
    pieces = starts + ([mark.encode() + end + b"\n" for end in ends] or [b"\n"] * len(starts))
    bounds = np.cumsum([0, *map(len, pieces)])
    numbers = np.ascontiguousarray(np.stack(list(values.values()), axis=2), float)
    whole = np.array([column.dtype.kind in "iu" for column in values.values()])
    bytes_per_node = bounds[-1] + len(numbers) * (1 + len(values)) * (1 + WIDEST)
    text = np.empty(bytes_per_node * numbers.shape[1], np.uint8)
    size = _join(_bytes(b"".join(pieces)), bounds, numbers, whole, ord(mark), text)
    with Path(path).open("ab") as file:
        file.write(text[:size].data)


def read_nodes(path: AnyPath, titles: Sequence[str], n_keys: int) -> NodeTable | None:
    """Read a TSV whose columns are the first few of `titles`, of which `n_keys` hold text.

    Returns None unless the text is just as `append_nodes` writes it.
    """
    head, _, body = decode(path).encode().partition(b"\n")
    found = head.decode().split("\t")
    if len(found) <= n_keys or found != list(titles[: len(found)]) or not body.endswith(b"\n"):
        return None
    numbers = np.empty((len(found) - n_keys, body.count(b"\n")))
    runs = np.empty((numbers.shape[1], 3), np.int64)
    runs = runs[: _split(_bytes(body), numbers, runs)]
    lines = [body[start:stop].decode() for _, start, stop in runs.tolist()]
    try:
        keys = split_table(path, "\n".join(["\t".join(found[:n_keys]), *lines]))
    except InputError:
        return None
    if not len(runs) or len(keys[found[0]]) != len(runs):
        return None
    counts = np.diff(runs[:, 0], append=numbers.shape[1])
    return NodeTable(keys, counts, dict(zip(found[n_keys:], numbers, strict=True)))


def _bytes(text: bytes) -> np.ndarray:
    return np.frombuffer(bytearray(text), np.uint8)


@inlined
def _copy(source: np.ndarray, start: int, stop: int, text: np.ndarray, at: int) -> int:
    for n in range(np.uint64(stop - start)):
        text[np.uint64(at) + n] = source[np.uint64(start) + n]
    return at + stop - start


@jit
def _join(
    pieces: Bytes1, bounds: Longs1, numbers: Doubles3, whole: Flags1, mark: int, text: Bytes1
) -> int:
    """Write the rows into `text`, and return its length. `pieces` start the rows, then end them."""
    at = 0
    for row in range(len(numbers)):
        for node in range(numbers.shape[1]):
            at = _copy(pieces, bounds[row], bounds[row + 1], text, at)
            text[at] = mark
            at = put_whole(node, 1, text, at + 1)
            for column in range(len(whole)):
                text[at], value = mark, numbers[row, node, column]
                if whole[column] and value >= 0:
                    at = put_whole(int(value), 1, text, at + 1)
                else:
                    at = put_rounded(value, text, at + 1)
            at = _copy(pieces, bounds[len(numbers) + row], bounds[len(numbers) + row + 1], text, at)
    return at


@jit
def _split(text: Bytes1, numbers: Doubles2, runs: Longs2) -> int:
    """Parse the rows into `numbers`, and return the count of runs of rows with the same keys.

    `runs` gets each run's first row, and where its keys start and stop in `text`. The count is 0 if
    the text is not as expected. A row is read from its end, since only the keys can hold a quoted
    tab.
    """
    n_runs = start = 0
    for row in range(numbers.shape[1]):
        end = start
        while text[np.uint64(end)] != _NEWLINE:
            end += 1
        stop = end
        for column in range(len(numbers) - 1, -1, -1):
            at = stop
            while at > start and text[np.uint64(at - 1)] != _TAB:
                at -= 1
            numbers[column, row] = get_number(text, at, stop)
            if at == start or numbers[column, row] == np.inf:
                return 0
            stop = at - 1
        same = n_runs > 0 and runs[n_runs - 1, 2] - runs[n_runs - 1, 1] == stop - start
        before = np.uint64(runs[n_runs - 1, 1])
        for n in range(np.uint64((stop - start) * same)):
            same &= text[np.uint64(start) + n] == text[before + n]
        if not same:
            runs[n_runs, 0], runs[n_runs, 1], runs[n_runs, 2] = row, start, stop
            n_runs += 1
        start = end + 1
    return n_runs
