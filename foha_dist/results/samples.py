"""Each point's trials as statistics need them, read one shard at a time."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foha_dist.plan.point import Point
from foha_dist.results.shards import SCORE_COLUMNS, by_point, read_shards
from foha_dist.statistics.directions import Ragged, for_each_trial, wrapped
from foha_dist.statistics.metrics import METRICS
from foha_dist.statistics.sample import Sample
from foha_dist.statistics.scores import SCORE
from foha_dist.statistics.stopping import Goal, Stopper
from foha_dist.statistics.tally import Tally
from foha_dist.trials.probe import probe_id, rule_of

_ROWS_AT_ONCE = 1 << 16
_FROM_DIRECTIONS = [metric for metric in METRICS.values() if metric.of_directions]
_SETTINGS = [name for metric in _FROM_DIRECTIONS for name in metric.settings]

_Variant = dict[str, float]
"""A point's values of `_SETTINGS`. Points that share an id and its trials may differ here."""


def _variant(point: Point) -> _Variant:
    return {name: getattr(point, name) for name in _SETTINGS}


def _ragged(column: pa.ChunkedArray) -> Ragged:
    lists = column.combine_chunks()
    return Ragged(lists.values.to_numpy(), lists.offsets.to_numpy())


class Samples:
    """What a folder holds of these points.

    Directions take too much memory to keep, so what depends on them is worked out as they are read.
    """

    def __init__(self, folder: Path, points: Sequence[Point]) -> None:
        self._points = {point.id: point for point in points if point.runnable}
        self._variants: dict[str, list[_Variant]] = {key: [] for key in self._points}
        self._tallies: dict[str, Tally] = {}
        for point in points:
            if point.runnable and _variant(point) not in self._variants[point.id]:
                self._variants[point.id].append(_variant(point))
            probe = probe_id(point)
            if probe:
                self._tallies[probe] = Tally()
        for key, variants in self._variants.items():
            metrics = [(metric.column, "f8", (len(variants),)) for metric in _FROM_DIRECTIONS]
            fields = [*SCORE.descr, ("seconds", "f4"), ("wrapped", "?"), *metrics]
            self._tallies[key] = Tally(np.dtype(fields))
        wanted = pa.array(list(self._tallies), pa.string())
        for _, table in read_shards(folder):
            for start in range(0, len(table), _ROWS_AT_ONCE):
                self._add(table.slice(start, _ROWS_AT_ONCE), wanted)
            del table  # or it would still be held while the next shard is read

    def _from_directions(
        self, table: pa.Table, rows_of: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Return `wrapped` for each row, and rows x variants for each metric of the directions.

        All points are scored at once, since a shard may hold a few trials each of many.
        """
        most = max(len(self._variants.get(key, ())) for key in rows_of)
        periods = np.ones(len(table))
        settings = {name: np.ones((most, len(table))) for name in _SETTINGS}
        for key, rows in rows_of.items():
            point = self._points.get(key)
            if point is None or point.scene is None:  # a probe needs only its stored scores
                continue
            periods[rows] = 1 / (point.scene.spacing * math.gcd(*point.array.positions))
            for index, variant in enumerate(self._variants[key]):
                for name, value in variant.items():
                    settings[name][index, rows] = value
        truth, found = _ragged(table["truth_deg"]), _ragged(table["estimates_deg"])
        columns = {"wrapped": for_each_trial(wrapped, truth, found, periods)}
        for metric in _FROM_DIRECTIONS:
            assert metric.of_directions
            values = columns[metric.column] = np.empty((len(table), most))
            for index in range(most):
                own = [settings[name][index] for name in metric.settings]
                values[:, index] = for_each_trial(metric.of_directions, truth, found, *own)
        return columns

    def _add(self, table: pa.Table, wanted: pa.Array) -> None:
        """Add those rows of a shard whose point is wanted to the tallies."""
        table = table.filter(pc.is_in(table["point"], wanted))
        if not len(table):
            return
        rows_of = dict(by_point(table))
        columns = {name: table[name].to_numpy() for name in ("trial", *SCORE_COLUMNS)}
        timed = "seconds" in table.column_names  # the first release stored no times
        columns["seconds"] = table["seconds"].to_numpy() if timed else np.full(len(table), np.nan)
        columns |= self._from_directions(table, rows_of)
        for key, rows in rows_of.items():
            tally = self._tallies[key]
            scores = np.empty(len(rows), tally.prefix.dtype)
            for name in scores.dtype.names or ():
                values = columns[name][rows]
                scores[name] = values if values.ndim == 1 else values[:, : len(self._variants[key])]
            tally.add(columns["trial"][rows], scores)

    def goal(self, point: Point) -> Goal:
        """Return what a point with trials still wants, or what stopped it."""
        probe = self._tallies.get(probe_id(point) or "")
        return Stopper(rule_of(point), self._tallies[point.id], probe).goal()

    def sample(self, point: Point, stop: int) -> Sample:
        """Return a point's stored trials before `stop`."""
        trials, scores = self._tallies[point.id].before(stop)
        variant = self._variants[point.id].index(_variant(point))
        return Sample(
            trials=trials,
            scores=scores,
            from_directions={
                metric.column: scores[metric.column][:, variant] for metric in _FROM_DIRECTIONS
            },
            wrapped=scores["wrapped"],
            seconds=scores["seconds"],
            sources=rule_of(point).sources,
            cutoff_deg=point.ospa_cutoff_deg,
            counted=bool(point.scene and not point.scene.sources_known),
        )
