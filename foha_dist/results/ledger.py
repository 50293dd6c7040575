"""The books of a run: which trials are done, what is still needed, and writing them down."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from foha_dist.plan.point import Point
from foha_dist.results.shards import (
    SCORE_COLUMNS,
    by_point,
    merged,
    read_shard,
    read_shards,
    to_table,
    write_shard,
)
from foha_dist.statistics.scores import SCORE
from foha_dist.statistics.stopping import PROBE_TRIALS, Stopper
from foha_dist.statistics.tally import Tally
from foha_dist.trials.probe import probe_id, rule_of
from foha_dist.trials.work import Block, Need

FLUSH_SECONDS = 4.0
_FLUSH_BYTES = 32 << 20
_SMALL_BYTES = 4 << 20
_MERGE_COUNT = 16
"""So many shards of like size become one, so a night's run leaves tens and not thousands."""


def _add_stored(table: pa.Table, tallies: dict[str, Tally]) -> bool:
    """Add a shard's trials to the tallies of their points; return whether all were there."""
    trials, scores = table["trial"].to_numpy(), np.empty(len(table), SCORE)
    for name in SCORE_COLUMNS:
        scores[name] = table[name].to_numpy()
    redundant = True
    for point, rows in by_point(table):
        if point not in tallies or tallies[point].add(trials[rows], scores[rows]).any():
            redundant = False
    return redundant


def load_tallies(
    folder: Path, points: Sequence[Point], *, repair: bool = False
) -> dict[str, Tally]:
    """Read the scores of these points and their probes. Only the lock's holder may `repair`."""
    tallies = {point.id: Tally() for point in points if point.runnable}
    tallies |= {key: Tally() for key in map(probe_id, points) if key}
    for path, table in read_shards(folder, ["point", "trial", *SCORE_COLUMNS], repair=repair):
        if _add_stored(table, tallies) and repair:
            path.unlink(missing_ok=True)  # left by a merge, whose result has just been read
    return tallies


class Ledger:
    """Takes finished trials, drops duplicates, and is the only writer of shards."""

    def __init__(self, folder: Path, points: Sequence[Point]) -> None:
        self._folder = folder
        self._tallies = load_tallies(folder, points, repair=True)
        self._stoppers: dict[str, list[tuple[int, Stopper]]] = defaultdict(list)
        self._probes = {point.id: key for point in points if (key := probe_id(point))}
        self._probed = {probe: point for point, probe in self._probes.items()}
        for point in points:
            if point.runnable:
                tallies = self._tallies[point.id], self._tallies.get(probe_id(point) or "")
                self._stoppers[point.id].append((point.trials, Stopper(rule_of(point), *tallies)))
        self._unwritten: list[tuple[Block, np.ndarray]] = []
        self._unwritten_bytes, self._flushed = 0, time.monotonic()
        self._mergeable: dict[int, list[Path]] = defaultdict(list)

    def _needs(self, ids: Iterable[str]) -> dict[str, Need]:
        """Return the needs of these points and of their probes."""
        needs = {}
        for key in ids:
            goals = [(cap, stopper.goal()) for cap, stopper in self._stoppers[key]]
            most = max(goal.wanted if goal.stopped_by else cap for cap, goal in goals)
            done = self._tallies[key].count(most)
            needs[key] = Need(max(goal.wanted for _, goal in goals), most - done, done)
            if probe := self._probes.get(key):  # whose trials are work, but not the job's
                wanted = max(goal.probe_wanted for _, goal in goals)
                needs[probe] = Need(wanted, wanted - self._tallies[probe].count(wanted), 0)
        return needs

    def outstanding(self) -> tuple[dict[str, list[range]], dict[str, Need]]:
        """Return, by the id of a point or a probe, the missing trials and the need."""
        caps = {key: max(cap for cap, _ in each) for key, each in self._stoppers.items()}
        caps |= dict.fromkeys(self._probed, PROBE_TRIALS[1])
        missing = {key: self._tallies[key].missing(cap) for key, cap in caps.items()}
        return missing, self._needs(self._stoppers)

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
        return self._needs({self._probed.get(block.point, block.point) for block in blocks})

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
