"""What the readers of all formats share: their interface, limits and messages."""

import gzip
import lzma
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib

from kdl_nipype.errors import InputError, unreadable, warn
from kdl_nipype.io.tractograms.chunk import Chunk
from kdl_nipype.io.tractograms.grid import Grid

# The most points in one chunk, by default. Chosen.
CHUNK_POINTS = 2_000_000
# The most streamlines that a file may have. Chosen, like the next two, to catch a damaged count.
MAX_STREAMLINES = 200_000_000
# The most points that one streamline may have. Chosen.
MAX_LENGTH = 1_000_000
# The most values that a file may store with one point or streamline. Chosen.
MAX_WIDTH = 1_000

_BROKEN_ARCHIVE: tuple[Any, ...] = (
    gzip.BadGzipFile,
    zipfile.BadZipFile,
    zlib.error,
    isal_zlib.error,
    lzma.LZMAError,
)


class TractogramFile(ABC):
    """An opened tractogram. It holds no file descriptor between passes.

    Attributes
    ----------
    path : Path
    grid : Grid or None
        From the header, else from the reference.
    count : int or None
        The number of streamlines that the header claims, which may be wrong.
    point_fields, streamline_fields : dict
        The number of columns of each field that the chunks carry.
    """

    may_be_lps = False
    is_in_memory = False

    def __init__(
        self,
        path: Path,
        reference: Grid | None,
        coordinates: str | None = None,
        warned: dict[str, set[Path]] | None = None,
    ) -> None:
        self.path = path
        self._coordinates = coordinates
        self.grid = reference
        self.count: int | None = None
        self.point_fields: dict[str, int] = {}
        self.streamline_fields: dict[str, int] = {}
        self._groups: dict[str, np.ndarray] = {}
        self._warned = {} if warned is None else warned  # the files of a folder share it
        with self._clear_errors():
            if path.is_file() and not path.stat().st_size:
                raise self.error("the file is empty; copy or export it again")
            self._read_header(reference)
        if coordinates == "lps" and not self.may_be_lps:
            self.warn("its format fixes its axes, so --coordinates lps was not applied")
        if self.count is not None:
            self._check_count(self.count)

    @property
    def groups(self) -> dict[str, np.ndarray]:
        """The indices of the streamlines in each named group."""
        return self._groups

    def origin(self, group: str) -> str:
        """Where a group comes from, for messages."""
        return f"{self.path}, group {group!r}"

    def chunks(self, max_points: int = CHUNK_POINTS) -> Iterator[Chunk]:
        """Yield every streamline in order, with at most `max_points` points at a time.

        A longer streamline comes alone. Damage further on raises when it is reached.
        """
        if max_points < 1:
            raise ValueError(f"max_points must be positive, not {max_points}")
        n_read = 0
        with self._clear_errors():
            for chunk in self._read_chunks(max_points):
                n_read += len(chunk)
                self._check_count(n_read)
                yield from chunk.split(max_points)
        if self.count is not None and self.count != n_read:
            self.warn(
                f"the header says {self.count:,} streamlines but the file holds {n_read:,}; "
                "the header was ignored"
            )

    @abstractmethod
    def _read_header(self, reference: Grid | None) -> None:
        """Set the attributes that the format records."""

    @abstractmethod
    def _read_chunks(self, max_points: int) -> Iterator[Chunk]:
        """Yield the streamlines, holding about `max_points` points at a time."""

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")

    def damaged(self, cause: str) -> InputError:
        return self.error(f"the file is damaged ({cause}); copy or export it again")

    def cut_short(self, cause: str) -> InputError:
        return self.error(
            f"the file is cut short or still being written ({cause}); "
            "let its writer finish, or copy it again"
        )

    def too_long(self) -> InputError:
        return self.error(
            f"a streamline passes the limit of {MAX_LENGTH:,} points; "
            "if it is not damaged, resample it"
        )

    def too_wide(self, fields: str, width: int) -> InputError:
        return self.error(
            f"{width:,} columns in {fields} pass the limit of {MAX_WIDTH:,}; "
            "if it is not damaged, save it without them"
        )

    def warn_unplaced(self, cause: str, reference: Grid | None) -> None:
        """Ask for the reference that would place the streamlines."""
        self.warn(
            f"{cause}, so the position is unknown; pass the image that it was tracked on as "
            f"--reference{' (this one has another grid)' if reference else ''}"
        )

    def warn(self, message: str) -> None:
        """Warn once for this file, and once more for all the others in its folder."""
        paths = self._warned.setdefault(message, set())
        if self.path not in paths and len(paths) < 2:
            subject = f"{self.path.parent}, in more files" if paths else self.path
            paths.add(self.path)
            warn(f"{subject}: {message}")

    def _check_count(self, count: int) -> None:
        if count < 0:
            raise self.damaged(f"it claims {count:,} streamlines")
        if count > MAX_STREAMLINES:
            raise self.error(
                f"it claims {count:,} streamlines, past the limit of {MAX_STREAMLINES:,}; "
                "if it is not damaged, split it"
            )

    @contextmanager
    def _clear_errors(self) -> Iterator[None]:
        try:
            yield
        except EOFError as error:
            raise self.cut_short("it ends in the middle of its data") from error
        except _BROKEN_ARCHIVE as error:
            raise self.damaged(f"it does not unpack: {error}") from error
        except MemoryError:
            raise self.error("it does not fit in memory; if it is not damaged, split it") from None
        except FileNotFoundError as error:
            raise unreadable(error.filename or self.path, error) from error
        except OSError as error:
            raise self.error(
                f"cannot be read ({error.strerror or error}); check the file and its permissions"
            ) from error
