"""Each point's trials as statistics need them, read one shard at a time."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from foha_dist.experiment.point import Point
from foha_dist.experiment.probe import probe_id, rule_of
from foha_dist.results.shards import SCORE_COLUMNS, by_point, read_shards
from foha_dist.statistics.directions import ospa, wrapped
from foha_dist.statistics.sample import Sample
from foha_dist.statistics.scores import SCORE
from foha_dist.statistics.stopping import Goal, Stopper
from foha_dist.statistics.tally import Tally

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
        for _, table in read_shards(folder):
            for start in range(0, len(table), _ROWS_AT_ONCE):
                part = table.slice(start, _ROWS_AT_ONCE)
                for key, rows in by_point(part):
                    if key in self._tallies:
                        self._add(key, part.take(rows))

    def _add(self, key: str, table: pa.Table) -> None:
        tally = self._tallies[key]
        scores = np.empty(len(table), tally.prefix.dtype)
        for name in SCORE_COLUMNS:
            scores[name] = table[name].to_numpy()
        if (point := self._points.get(key)) and point.scene:
            angles = *_flat(table["truth_deg"]), *_flat(table["estimates_deg"])
            period = 1 / (point.scene.spacing * math.gcd(*point.array.positions))
            scores["wrapped"] = wrapped(*angles, period)
            for index, cutoff in enumerate(self._cutoffs[key]):
                scores["ospa_deg"][:, index] = ospa(*angles, float(cutoff))
            timed = "seconds" in table.column_names
            scores["seconds"] = table["seconds"].to_numpy() if timed else np.nan
        tally.add(table["trial"].to_numpy(), scores)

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
