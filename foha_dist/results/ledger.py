"""The books of a run: which trials are done, what is still needed, and writing them down."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from foha_dist.experiment.point import Point
from foha_dist.experiment.schedule import Need
from foha_dist.experiment.trial import Block
from foha_dist.results.shards import (
    SCORE_COLUMNS,
    merged,
    read_shard,
    read_shards,
    to_table,
    write_shard,
)
from foha_dist.statistics.scores import SCORE
from foha_dist.statistics.tally import Tally

FLUSH_SECONDS = 4.0
_FLUSH_BYTES = 32 << 20
_SMALL_BYTES = 4 << 20
_MERGE_COUNT = 16
"""So many shards of like size become one, so a night's run leaves tens and not thousands."""


def _add_stored(table: pa.Table, tallies: dict[str, Tally]) -> bool:
    """Add a shard's trials to the tallies of their points; return whether all were there."""
    points = table["point"].combine_chunks().dictionary_encode()
    owners, trials = points.indices.to_numpy(), table["trial"].to_numpy()
    scores = np.empty(len(table), SCORE)
    for name in SCORE_COLUMNS:
        scores[name] = table[name].to_numpy()
    groups = np.split(np.argsort(owners, kind="stable"), np.bincount(owners).cumsum()[:-1])
    redundant = True
    for point, rows in zip(points.dictionary.to_pylist(), groups, strict=True):
        if point not in tallies or tallies[point].add(trials[rows], scores[rows]).any():
            redundant = False
    return redundant


def load_tallies(
    folder: Path, points: Iterable[Point], *, repair: bool = False
) -> dict[str, Tally]:
    """Read the scores of these points. Only the holder of the folder's lock may `repair`."""
    tallies = {point.id: Tally() for point in points if point.runnable}
    for path, table in read_shards(folder, ["point", "trial", *SCORE_COLUMNS], repair=repair):
        if _add_stored(table, tallies) and repair:
            path.unlink(missing_ok=True)  # left by a merge, whose result has just been read
    return tallies


class Ledger:
    """Takes finished trials, drops duplicates, and is the only writer of shards."""

    def __init__(self, folder: Path, points: Sequence[Point]) -> None:
        self._folder = folder
        self._tallies = load_tallies(folder, points, repair=True)
        self._points: dict[str, list[Point]] = defaultdict(list)
        for point in points:
            if point.runnable:
                self._points[point.id].append(point)
        self._unwritten: list[tuple[Block, np.ndarray]] = []
        self._unwritten_bytes, self._flushed = 0, time.monotonic()
        self._mergeable: dict[int, list[Path]] = defaultdict(list)

    def _need(self, point_id: str) -> Need:
        tally, wanted, most = self._tallies[point_id], 0, 0
        for point in self._points[point_id]:
            count, stopped_by = tally.goal(point)
            wanted, most = max(wanted, count), max(most, count if stopped_by else point.trials)
        done = tally.count(most)
        return Need(wanted, most - done, done)

    def outstanding(self) -> tuple[dict[str, list[range]], dict[str, Need]]:
        """Return, by point id, the missing trials and the need."""
        caps = {key: max(point.trials for point in each) for key, each in self._points.items()}
        missing = {key: self._tallies[key].missing(cap) for key, cap in caps.items()}
        return missing, {key: self._need(key) for key in caps}

    def add(self, blocks: Sequence[Block]) -> dict[str, Need]:
        """Record blocks and return the needs that changed. Call it often: it also flushes."""
        for block in blocks:
            trials = np.arange(block.start, block.start + len(block.scores))
            new = np.flatnonzero(self._tallies[block.point].add(trials, block.scores))
            if len(new):
                self._unwritten.append((block, new))
                self._unwritten_bytes += 2 * block.truth.nbytes + 4 * block.scores.nbytes
        if (
            time.monotonic() - self._flushed >= FLUSH_SECONDS
            or self._unwritten_bytes > _FLUSH_BYTES
        ):
            self.flush()
        return {point: self._need(point) for point in {block.point for block in blocks}}

    def flush(self) -> None:
        """Write what has not been written."""
        if self._unwritten:
            self._store(to_table(self._unwritten), level=0)
            self._unwritten, self._unwritten_bytes, self._flushed = [], 0, time.monotonic()

    def close(self) -> None:
        """Let go of what has not been written."""
        self._unwritten = []

    def _store(self, table: pa.Table, level: int) -> None:
        path = write_shard(self._folder, table)
        if table.nbytes < _SMALL_BYTES:
            self._mergeable[level].append(path)
        if len(self._mergeable[level]) >= _MERGE_COUNT:
            # Only this run's own shards are merged, and they go only once their copy is stored.
            parts = {each: read_shard(each) for each in self._mergeable.pop(level) if each.exists()}
            sound = {each: part for each, part in parts.items() if part is not None}
            if len(sound) > 1:
                self._store(merged(sound), level + 1)
                for each in sound:
                    each.unlink(missing_ok=True)
