"""Reads a folder's shards into a `Sample` for each point: the per-trial values that metrics use.

A trial's scores are stored with it. Other values, such as its OSPA distance, are computed here from
its stored directions, which would take too much memory to keep.

Those values can depend on settings that are no part of a point's id, such as `ospa_cutoff_deg`.
Points that share an id, and so their trials, may differ in them. Each distinct choice of such
settings is called a variant of the id, and a metric is computed once for each variant.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foha_dist.plan.point import Point
from foha_dist.results.shards import SCORE_COLUMNS, read_shards, reported_columns, rows_by_point
from foha_dist.statistics.conventions import TRIALS_EXAMINED, Answer
from foha_dist.statistics.directions import Ragged, for_each_trial, wrapped
from foha_dist.statistics.metrics import METRICS
from foha_dist.statistics.sample import Sample
from foha_dist.statistics.scores import SCORE
from foha_dist.statistics.stopping import Goal, Stopper
from foha_dist.statistics.tally import Tally
from foha_dist.trials.probe import probe_id, rule_of
from foha_dist.trials.work import EXTRAS, RAISED, WARNED

_ROWS_AT_ONCE = 2**16
_DIRECTION_METRICS = [metric for metric in METRICS.values() if metric.of_directions]
_METRIC_SETTINGS = [name for metric in _DIRECTION_METRICS for name in metric.settings]

_Variant = dict[str, float]
"""A point's value of each of `_METRIC_SETTINGS`."""


class _Values(NamedTuple):
    """Some trials' numbers, and the value that each has in one column."""

    trials: np.ndarray
    values: np.ndarray


def _variant(point: Point) -> _Variant:
    return {name: getattr(point, name) for name in _METRIC_SETTINGS}


def _trial_dtype(variant_count: int) -> np.dtype:
    """Return the type of what is kept of a trial, with each metric's value for each variant."""
    metrics = [(metric.column, "f8", (variant_count,)) for metric in _DIRECTION_METRICS]
    return np.dtype([*SCORE.descr, ("seconds", "f4"), ("wrapped", "?"), *metrics])


def _as_ragged(column: pa.ChunkedArray) -> Ragged:
    lists = column.combine_chunks()
    return Ragged(lists.values.to_numpy(), lists.offsets.to_numpy())


class SampleReader:
    """Reads the trials of these points and their probes from `folder`, one shard at a time.

    A probe is a harder copy of a point (trials/probe.py), and only decides when that point stops.
    """

    def __init__(self, folder: Path, points: Sequence[Point]) -> None:
        self._points = {point.id: point for point in points if point.runnable}
        self._variants: dict[str, list[_Variant]] = {point_id: [] for point_id in self._points}
        for point in points:
            if point.runnable and _variant(point) not in self._variants[point.id]:
                self._variants[point.id].append(_variant(point))

        self._tallies = {probe: Tally() for probe in map(probe_id, points) if probe}
        for point_id, variants in self._variants.items():
            self._tallies[point_id] = Tally(_trial_dtype(len(variants)))

        self._reported: dict[str, dict[str, list[_Values]]] = defaultdict(lambda: defaultdict(list))
        self._first_answers: dict[str, dict[int, Answer]] = {
            point_id: {} for point_id, point in self._points.items() if not point.own_method
        }

        wanted_ids = pa.array(list(self._tallies), pa.string())
        for _, table in read_shards(folder):
            for start in range(0, len(table), _ROWS_AT_ONCE):
                self._add_rows(table.slice(start, _ROWS_AT_ONCE), wanted_ids)
            del table  # or it would still be held while the next shard is read

    def _score_directions(
        self, table: pa.Table, rows_of: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Return `wrapped` for each row, and rows x variants for each metric of the directions.

        `rows_of` has the indices of each id's rows. All points are scored at once, since a shard
        may hold a few trials each of many. Where a row has no such variant, or is a probe's, its
        settings are left at 1 and its values are never used.
        """
        max_variants = max(len(self._variants.get(point_id, ())) for point_id in rows_of)
        sine_periods = np.ones(len(table))
        settings = {name: np.ones((max_variants, len(table))) for name in _METRIC_SETTINGS}
        for point_id, rows in rows_of.items():
            point = self._points.get(point_id)
            if point is None or point.scene is None:  # a probe needs only its stored scores
                continue
            # With sensors at multiples of d wavelengths, steering repeats every 1/d in sin(theta).
            sine_periods[rows] = 1 / (point.scene.spacing * math.gcd(*point.array.positions))
            for index, variant in enumerate(self._variants[point_id]):
                for name, value in variant.items():
                    settings[name][index, rows] = value

        truth = _as_ragged(table["truth_deg"])
        estimates = _as_ragged(table["estimates_deg"])
        columns = {"wrapped": for_each_trial(wrapped, truth, estimates, sine_periods)}
        for metric in _DIRECTION_METRICS:
            assert metric.of_directions
            values = np.empty((len(table), max_variants))
            for index in range(max_variants):
                arguments = [settings[name][index] for name in metric.settings]
                values[:, index] = for_each_trial(
                    metric.of_directions, truth, estimates, *arguments
                )
            columns[metric.column] = values
        return columns

    def _add_rows(self, table: pa.Table, wanted_ids: pa.Array) -> None:
        """Add those rows of a shard whose id is wanted to the tallies."""
        table = table.filter(pc.is_in(table["point"], wanted_ids))
        if not len(table):
            return
        rows_of = dict(rows_by_point(table))
        columns = {name: table[name].to_numpy() for name in ("trial", *SCORE_COLUMNS)}
        if "seconds" in table.column_names:
            columns["seconds"] = table["seconds"].to_numpy()
        else:  # the first release stored no times
            columns["seconds"] = np.full(len(table), np.nan)
        columns |= self._score_directions(table, rows_of)

        for point_id, rows in rows_of.items():
            tally = self._tallies[point_id]
            scores = np.empty(len(rows), tally.prefix.dtype)
            assert scores.dtype.names
            for name in scores.dtype.names:
                values = columns[name][rows]
                if values.ndim == 2:  # trials x variants, of which this id may have fewer
                    values = values[:, : len(self._variants[point_id])]
                scores[name] = values
            tally.add(columns["trial"][rows], scores)
        self._add_plugins_rows(table, rows_of)

    def _add_plugins_rows(self, table: pa.Table, rows_of: dict[str, np.ndarray]) -> None:
        """Keep what plugins' estimators reported, and the directions of their first trials."""
        trials = table["trial"].to_numpy()
        for point_id in rows_of.keys() & self._first_answers.keys():
            rows = rows_of[point_id]
            for name in reported_columns(table):
                column = table[name].take(rows)
                given = column.is_valid().to_numpy()
                if given.any():
                    values = _Values(trials[rows][given], column.drop_null().to_numpy())
                    self._reported[point_id][name].append(values)
            for row in rows[trials[rows] < TRIALS_EXAMINED]:
                truth, found = (table[name][row].as_py() for name in ("truth_deg", "estimates_deg"))
                answer = Answer(np.array(truth), np.array(found))
                self._first_answers[point_id][int(trials[row])] = answer

    def _reported_before(self, point: Point, name: str, stop: int) -> _Values:
        """Return one reported column's values in the trials before `stop`, each trial once."""
        pieces = self._reported[point.id].get(name)
        if not pieces:
            return _Values(np.zeros(0, int), np.zeros(0))
        trials, values = map(np.concatenate, zip(*pieces, strict=True))
        distinct, places = np.unique(trials, return_index=True)
        return _Values(distinct[distinct < stop], values[places[distinct < stop]])

    def first_exception(self, point: Point) -> tuple[int, str] | None:
        """Return the first trial that is stored as having raised, with its exception."""
        trials, exceptions = self._reported_before(point, RAISED, point.trials)
        return (int(trials[0]), exceptions[0]) if len(trials) else None

    def goal(self, point: Point) -> Goal:
        """Return how many trials a runnable point wants and, if it has them, what stopped it."""
        probe = probe_id(point)
        probe_tally = self._tallies[probe] if probe else None
        return Stopper(rule_of(point), self._tallies[point.id], probe_tally).goal()

    def sample(self, point: Point, stop: int) -> Sample:
        """Return a point's stored trials whose numbers are below `stop`."""
        trials, scores = self._tallies[point.id].before(stop)
        variant = self._variants[point.id].index(_variant(point))
        extras = sorted(name for name in self._reported[point.id] if name.startswith(EXTRAS))
        answers = self._first_answers.get(point.id, {})
        return Sample(
            trials=trials,
            scores=scores,
            from_directions={
                metric.column: scores[metric.column][:, variant] for metric in _DIRECTION_METRICS
            },
            wrapped=scores["wrapped"],
            seconds=scores["seconds"],
            sources=rule_of(point).sources,
            cutoff_deg=point.ospa_cutoff_deg,
            counted=point.scene is not None and not point.scene.sources_known,
            warned=len(self._reported_before(point, WARNED, stop).trials),
            raised=len(self._reported_before(point, RAISED, stop).trials),
            extras={name: self._reported_before(point, name, stop).values for name in extras},
            first_answers=[answers[trial] for trial in sorted(answers) if trial < stop],
        )
