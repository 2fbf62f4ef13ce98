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
    # If a signal interrupts a bar's construction, tqdm 4.66 still closes it, and reads this.
    disable = True


@contextmanager
def show_progress(shown: bool = True) -> Iterator[None]:
    """Draw bars on standard error for the work inside, where that is a terminal."""
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def progress(title: str, total: int | None = None, unit: str = "streamlines") -> tqdm:
    """Return a progress bar that appears only once its work has taken a second."""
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
    """Yield the items, and count them on a `progress` bar."""
    with progress(title, len(items), unit) as bar:
        for item in items:
            yield item
            bar.update()
