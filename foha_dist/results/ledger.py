"""`Ledger`: records a run's finished trials, writes them to disk, and says what is still needed.

Trials are stored under an id, which is a point's or a probe's. A probe is a harder copy of a point
that is run to reveal rare misses (trials/probe.py). Several points can share one id, and so their
trials, yet differ in how many they want. Each id has a `Tally` of the trials that are done, and
each point has a `Stopper` that decides when it has enough; both are in statistics/.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from foha_dist.plan.point import Point
from foha_dist.results.shards import (
    SCORE_COLUMNS,
    merge_shards,
    read_shard,
    read_shards,
    rows_by_point,
    to_table,
    write_shard,
)
from foha_dist.statistics.scores import SCORE
from foha_dist.statistics.stopping import PROBE_TRIALS, Stopper
from foha_dist.statistics.tally import Tally
from foha_dist.trials.probe import probe_id, rule_of
from foha_dist.trials.work import Block, Need

# New trials are written after this long, or once they take this much memory. So a run that is
# killed loses about FLUSH_SECONDS of work.
FLUSH_SECONDS = 4.0
_FLUSH_BYTES = 32 * 2**20
_SMALL_SHARD_BYTES = 4 * 2**20
_MERGE_COUNT = 16
"""This many small shards of like size become one, so a night's run leaves tens, not thousands."""


def _add_to_tallies(table: pa.Table, tallies: dict[str, Tally]) -> bool:
    """Add a shard's trials to their tallies. Return whether every one was in a tally already."""
    trials = table["trial"].to_numpy()
    scores = np.empty(len(table), SCORE)
    for name in SCORE_COLUMNS:
        scores[name] = table[name].to_numpy()
    redundant = True
    for point_id, rows in rows_by_point(table):
        if point_id not in tallies:
            redundant = False
            continue
        is_new = tallies[point_id].add(trials[rows], scores[rows])
        if is_new.any():
            redundant = False
    return redundant


def load_tallies(
    folder: Path, points: Sequence[Point], *, repair: bool = False
) -> dict[str, Tally]:
    """Read the scores of these points and their probes from a folder of shards, by id.

    With `repair`, damaged shards are set aside and redundant ones are deleted. Only the holder of
    the results folder's lock may ask for that.
    """
    tallies = {point.id: Tally() for point in points if point.runnable}
    tallies |= {probe: Tally() for probe in map(probe_id, points) if probe}
    for path, table in read_shards(folder, ["point", "trial", *SCORE_COLUMNS], repair=repair):
        redundant = _add_to_tallies(table, tallies)
        if redundant and repair:
            path.unlink(missing_ok=True)  # left by a merge, whose result has just been read
    return tallies


class _ShardWriter:
    """Holds new trials in memory until they are due, writes them, and merges its small shards."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._unwritten: list[tuple[Block, np.ndarray]] = []
        self._unwritten_bytes = 0
        self._last_flush = time.monotonic()
        self._small_shards: dict[int, list[Path]] = defaultdict(list)
        """By level, which is the number of merges that a shard's trials have been through."""

    def add(self, block: Block, rows: np.ndarray) -> None:
        """Keep these rows of a block for the next shard."""
        self._unwritten.append((block, rows))
        # A rough size. The factors allow for the estimates and the other columns.
        self._unwritten_bytes += 2 * block.truth.nbytes + 4 * block.scores.nbytes

    def flush_is_due(self) -> bool:
        waited_seconds = time.monotonic() - self._last_flush
        return waited_seconds >= FLUSH_SECONDS or self._unwritten_bytes > _FLUSH_BYTES

    def flush(self) -> None:
        if self._unwritten:
            self._write(to_table(self._unwritten), level=0)
            self._unwritten = []
            self._unwritten_bytes = 0
            self._last_flush = time.monotonic()

    def discard(self) -> None:
        self._unwritten = []

    def _write(self, table: pa.Table, level: int) -> None:
        path = write_shard(self._folder, table)
        if table.nbytes < _SMALL_SHARD_BYTES:
            self._small_shards[level].append(path)
        if len(self._small_shards[level]) >= _MERGE_COUNT:
            self._merge(level)

    def _merge(self, level: int) -> None:
        """Replace the small shards of one level by a single shard of the next.

        Only this run's own shards are merged, and they are deleted only once their copy is stored.
        """
        tables = {path: read_shard(path) for path in self._small_shards.pop(level) if path.exists()}
        intact = {path: table for path, table in tables.items() if table is not None}
        if len(intact) > 1:
            self._write(merge_shards(intact), level + 1)
            for path in intact:
                path.unlink(missing_ok=True)


class _Demand(NamedTuple):
    """What one point asks of the trials under its id."""

    max_trials: int
    stopper: Stopper


class Ledger:
    """Takes finished trials, drops duplicates, and is the only writer of shards.

    `folder` is the trials/ of a results folder whose lock the run holds.
    """

    def __init__(self, folder: Path, points: Sequence[Point]) -> None:
        self._tallies = load_tallies(folder, points, repair=True)
        self._demands: dict[str, list[_Demand]] = defaultdict(list)
        self._probe_of_point: dict[str, str] = {}
        self._point_of_probe: dict[str, str] = {}
        for point in points:
            if point.runnable:
                self._register(point)
        self._writer = _ShardWriter(folder)

    def _register(self, point: Point) -> None:
        probe = probe_id(point)
        probe_tally = None
        if probe:
            self._probe_of_point[point.id] = probe
            self._point_of_probe[probe] = point.id
            probe_tally = self._tallies[probe]
        stopper = Stopper(rule_of(point), self._tallies[point.id], probe_tally)
        self._demands[point.id].append(_Demand(point.trials, stopper))

    def _needs(self, point_ids: Iterable[str]) -> dict[str, Need]:
        """Return the needs of these points and of their probes, by id.

        An id needs as much as the most demanding of the points that share it.
        """
        needs = {}
        for point_id in point_ids:
            wanted = probe_wanted = limit = 0
            for max_trials, stopper in self._demands[point_id]:
                goal = stopper.goal()
                wanted = max(wanted, goal.wanted)
                probe_wanted = max(probe_wanted, goal.probe_wanted)
                limit = max(limit, goal.wanted if goal.stopped_by else max_trials)
            done = self._tallies[point_id].count(limit)
            needs[point_id] = Need(wanted=wanted, remaining=limit - done, done=done)
            probe = self._probe_of_point.get(point_id)
            if probe:
                # A probe's trials are work to do, but do not count among the job's finished trials.
                remaining = probe_wanted - self._tallies[probe].count(probe_wanted)
                needs[probe] = Need(wanted=probe_wanted, remaining=remaining, done=0)
        return needs

    def outstanding(self) -> tuple[dict[str, list[range]], dict[str, Need]]:
        """Return the ranges of missing trials, and the needs, each by a point's or probe's id."""
        missing = {}
        for point_id, demands in self._demands.items():
            max_trials = max(demand.max_trials for demand in demands)
            missing[point_id] = self._tallies[point_id].missing(max_trials)
        _, max_probe_trials = PROBE_TRIALS
        for probe in self._point_of_probe:
            missing[probe] = self._tallies[probe].missing(max_probe_trials)
        return missing, self._needs(self._demands)

    def add(self, blocks: Sequence[Block]) -> dict[str, Need]:
        """Record blocks of trials, and return the needs that may have changed.

        Call it often, even with no blocks: it also writes the trials that have waited long enough.
        """
        for block in blocks:
            trials = np.arange(block.start, block.start + len(block.scores))
            new_rows = np.flatnonzero(self._tallies[block.point].add(trials, block.scores))
            if len(new_rows):
                self._writer.add(block, new_rows)
        if self._writer.flush_is_due():
            self.flush()
        return self._needs({self._point_of_probe.get(block.point, block.point) for block in blocks})

    def flush(self) -> None:
        """Write the trials that have not been written."""
        self._writer.flush()

    def close(self) -> None:
        """Forget the trials that have not been written."""
        self._writer.discard()
