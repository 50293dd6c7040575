"""Snapshots that are too many to hold, and are read a piece at a time wherever they are used.

The functions here take sensors x snapshots either as a NumPy array or as a `Streamed`. Code that
reaches its snapshots only through them works on a recording of any length.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, cast

import numpy as np

PIECE_SNAPSHOTS = 20 * 2048
"""The snapshots in a piece. It is a multiple of every length that sums are taken over."""

SnapshotReader = Callable[[int, int], np.ndarray]
"""Takes `start` and `stop`, and returns those columns of sensors x snapshots."""


class Streamed:
    """Stands in for sensors x snapshots. It has their shape and dtype, and slices as [:, a:b].

    It reads at least a piece at a time, and holds only what it read last.
    """

    def __init__(self, read: SnapshotReader, count: int) -> None:
        first_snapshot = read(0, 1)
        self.shape = (len(first_snapshot), count)
        self.dtype = first_snapshot.dtype
        self._read = read
        self._held = first_snapshot
        self._held_start = 0

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        rows, columns = key
        start, stop, _ = columns.indices(self.shape[1])
        held_stop = self._held_start + self._held.shape[1]
        if not self._held_start <= start <= stop <= held_stop:
            read_stop = min(max(stop, start + PIECE_SNAPSHOTS), self.shape[1])
            self._held = self._read(start, read_stop)
            self._held_start = start
        return self._held[rows, start - self._held_start : stop - self._held_start]


def streamed(read: SnapshotReader, count: int) -> np.ndarray:
    """Return a `Streamed` of `count` snapshots, typed as the array that it stands in for."""
    return cast(Any, Streamed(read, count))


def pieces(snapshots: np.ndarray, size: int = PIECE_SNAPSHOTS) -> Iterator[np.ndarray]:
    """Yield the snapshots in order, as arrays of `size` columns. The last may have fewer."""
    return (snapshots[:, start : start + size] for start in range(0, snapshots.shape[1], size))


def transformed(snapshots: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Apply a function that treats each column alone: now to an array, or else at every read."""
    if isinstance(snapshots, np.ndarray):
        return function(snapshots)
    return streamed(lambda start, stop: function(snapshots[:, start:stop]), snapshots.shape[1])


def blocks_of(snapshots: np.ndarray, count: int) -> list[np.ndarray]:
    """Split the snapshots into `count` consecutive blocks of nearly equal length."""
    if isinstance(snapshots, np.ndarray):
        return np.array_split(snapshots, count, axis=1)

    def block(begin: int, end: int) -> np.ndarray:
        return streamed(lambda start, stop: snapshots[:, begin + start : begin + stop], end - begin)

    edges = [snapshots.shape[1] * number // count for number in range(count + 1)]
    return [block(begin, end) for begin, end in pairwise(edges)]
