"""Each point's trials as statistics need them, read one shard at a time."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foha_dist.plan.point import Point
from foha_dist.results.shards import SCORE_COLUMNS, by_point, read_shards
from foha_dist.statistics.directions import ospa, wrapped
from foha_dist.statistics.sample import Sample
from foha_dist.statistics.scores import SCORE
from foha_dist.statistics.stopping import Goal, Stopper
from foha_dist.statistics.tally import Tally
from foha_dist.trials.probe import probe_id, rule_of

_ROWS_AT_ONCE = 1 << 16


def _flat(column: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray]:
    lists = column.combine_chunks()
    return lists.values.to_numpy(), lists.offsets.to_numpy()


class Samples:
    """What a folder holds of these points."""

    def __init__(self, folder: Path, points: Sequence[Point]) -> None:
        self._points = {point.id: point for point in points if point.runnable}
        self._cutoffs: dict[str, list[float]] = {key: [] for key in self._points}
        self._tallies: dict[str, Tally] = {}
        for point in points:
            if point.runnable and point.ospa_cutoff_deg not in self._cutoffs[point.id]:
                self._cutoffs[point.id].append(point.ospa_cutoff_deg)
            if probe := probe_id(point):
                self._tallies[probe] = Tally()
        for key, cutoffs in self._cutoffs.items():
            more = [("seconds", "f4"), ("wrapped", "?"), ("ospa_deg", "f8", (len(cutoffs),))]
            self._tallies[key] = Tally(np.dtype([*SCORE.descr, *more]))
        wanted = pa.array(list(self._tallies), pa.string())
        for _, table in read_shards(folder):
            for start in range(0, len(table), _ROWS_AT_ONCE):
                self._add(table.slice(start, _ROWS_AT_ONCE), wanted)
            del table  # or it would still be held while the next shard is read

    def _add(self, table: pa.Table, wanted: pa.Array) -> None:
        """Score the wanted rows at once: a shard may hold a few trials each of many points."""
        if not len(table := table.filter(pc.is_in(table["point"], wanted))):
            return
        groups = list(by_point(table))
        most = max(len(self._cutoffs.get(key, ())) for key, _ in groups)
        periods, cutoffs = np.ones(len(table)), np.ones((most, len(table)))
        for key, rows in groups:
            if (point := self._points.get(key)) and point.scene:
                periods[rows] = 1 / (point.scene.spacing * math.gcd(*point.array.positions))
                for index, cutoff in enumerate(self._cutoffs[key]):
                    cutoffs[index, rows] = cutoff
        angles = *_flat(table["truth_deg"]), *_flat(table["estimates_deg"])
        columns = {name: table[name].to_numpy() for name in SCORE_COLUMNS}
        timed = "seconds" in table.column_names
        columns["seconds"] = table["seconds"].to_numpy() if timed else np.full(len(table), np.nan)
        columns["wrapped"] = wrapped(*angles, periods)
        distances, trials = [ospa(*angles, each) for each in cutoffs], table["trial"].to_numpy()
        for key, rows in groups:
            scores = np.empty(len(rows), self._tallies[key].prefix.dtype)
            for name in columns if key in self._points else SCORE_COLUMNS:
                scores[name] = columns[name][rows]
            for index in range(len(self._cutoffs.get(key, ()))):
                scores["ospa_deg"][:, index] = distances[index][rows]
            self._tallies[key].add(trials[rows], scores)

    def goal(self, point: Point) -> Goal:
        """Return what a point with trials still wants, or what stopped it."""
        probe = self._tallies.get(probe_id(point) or "")
        return Stopper(rule_of(point), self._tallies[point.id], probe).goal()

    def sample(self, point: Point, stop: int) -> Sample:
        """Return a point's stored trials before `stop`."""
        trials, scores = self._tallies[point.id].before(stop)
        return Sample(
            trials=trials,
            scores=scores,
            ospa_deg=scores["ospa_deg"][:, self._cutoffs[point.id].index(point.ospa_cutoff_deg)],
            wrapped=scores["wrapped"],
            seconds=scores["seconds"],
            sources=rule_of(point).sources,
            cutoff_deg=point.ospa_cutoff_deg,
            counted=bool(point.scene and not point.scene.sources_known),
        )
