"""A study's mean profiles, which are kept on disk so that memory does not grow with it."""

from collections.abc import Iterator
from typing import IO

import numpy as np


class Spool:
    """One map's profiles as bundles x scans x nodes of float64, in a temporary file.

    A scan's values are NaN until they are set.
    """

    def __init__(self, file: IO[bytes], n_scans: int, n_bundles: int, n_nodes: int) -> None:
        self._file, self.shape = file, (n_bundles, n_scans, n_nodes)
        self._given = np.zeros(n_scans, bool)
        self.known = np.zeros((n_bundles, n_nodes), bool)  # where any scan has a value
        file.truncate(8 * n_bundles * n_scans * n_nodes)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, label: int) -> np.ndarray:
        """One bundle's scans x nodes."""
        self._seek(label, 0)
        values = np.frombuffer(self._file.read(8 * self.shape[1] * self.shape[2]))
        return np.where(self._given[:, None], values.reshape(self.shape[1:]), np.nan)

    def of_scan(self, scan: int) -> np.ndarray:
        """One scan's bundles x nodes."""
        values = np.full(self.known.shape, np.nan)
        for label in range(len(self) if self._given[scan] else 0):
            self._seek(label, scan)
            values[label] = np.frombuffer(self._file.read(8 * self.shape[2]))
        return values

    def set_scan(self, scan: int, values: np.ndarray) -> None:
        """The inverse of `of_scan`."""
        for label, profile in enumerate(np.ascontiguousarray(values, float)):
            self._seek(label, scan)
            self._file.write(profile.data)
        self._given[scan] = True
        self.known |= np.isfinite(values)

    def _seek(self, label: int, scan: int) -> None:
        self._file.seek(8 * self.shape[2] * (label * self.shape[1] + scan))
