"""Snapshots that are too many to hold, and are read a piece at a time wherever they are used."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

PIECE = 20 << 11
"""Snapshots; a whole number of every block that sums are taken in."""


class Streamed:
    """Stands in for sensors x snapshots. It has their shape and dtype, and slices as [:, a:b]."""

    def __init__(self, read: Callable[[int, int], np.ndarray], count: int) -> None:
        sample = read(0, 1)
        self.shape, self.dtype, self._read = (len(sample), count), sample.dtype, read
        self._start, self._held = 0, sample

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        start, stop, _ = key[1].indices(self.shape[1])
        if not self._start <= start <= stop <= self._start + self._held.shape[1]:
            ahead = min(max(stop, start + PIECE), self.shape[1])
            self._start, self._held = start, self._read(start, ahead)
        return self._held[key[0], start - self._start : stop - self._start]


def streamed(read: Callable[[int, int], np.ndarray], count: int) -> np.ndarray:
    """Return a `Streamed`, under the type of the snapshots that it stands in for."""
    return cast(Any, Streamed(read, count))


def pieces(snapshots: np.ndarray, size: int = PIECE) -> Iterator[np.ndarray]:
    """Yield consecutive snapshots as arrays."""
    return (snapshots[:, start : start + size] for start in range(0, snapshots.shape[1], size))


def transformed(snapshots: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Apply a function of each snapshot: now to an array, or else whenever a piece is read."""
    if isinstance(snapshots, np.ndarray):
        return function(snapshots)
    return streamed(lambda start, stop: function(snapshots[:, start:stop]), snapshots.shape[1])


def blocks_of(snapshots: np.ndarray, count: int) -> list[np.ndarray]:
    """Split into `count` runs of nearly equal length."""
    if isinstance(snapshots, np.ndarray):
        return np.array_split(snapshots, count, axis=1)

    def run(first: int, last: int) -> np.ndarray:
        return streamed(
            lambda start, stop: snapshots[:, first + start : first + stop], last - first
        )

    edges = [snapshots.shape[1] * part // count for part in range(count + 1)]
    return list(map(run, edges[:-1], edges[1:]))
