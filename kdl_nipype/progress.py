"""Progress bars. The library is silent until a command turns them on."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")

_shown = ContextVar("progress_shown", default=False)


class _Bar(tqdm):
    monitor_interval = 0  # no background thread to outlive the bar
    disable = True  # for one that a signal interrupts as it is made, which tqdm 4.66 still closes


@contextmanager
def show_progress(shown: bool = True) -> Iterator[None]:
    """Draw bars on standard error for the work inside, where that is a terminal."""
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def progress(title: str, total: int | None = None, unit: str = "streamlines") -> tqdm:
    """A bar that appears only once its work has taken a second."""
    return _Bar(
        desc=title,
        total=total,
        unit=f" {unit}",
        unit_scale=unit == "streamlines",
        delay=1,
        leave=False,
        disable=None if _shown.get() else True,
    )


def tracked(title: str, items: Collection[T], unit: str) -> Iterator[T]:
    """The items, with such a bar."""
    with progress(title, len(items), unit) as bar:
        for item in items:
            yield item
            bar.update()
