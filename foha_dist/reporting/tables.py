"""The tables of results, timings and arrays, and their CSV form."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from foha_dist.arrays import coarray
from foha_dist.arrays.coarray import Positions
from foha_dist.arrays.coupling import PAPER_COUPLING, Coupling, leakage
from foha_dist.arrays.merit import describe
from foha_dist.estimation.methods import METHODS
from foha_dist.job.options import PREFIX
from foha_dist.numerics.threads import one_thread
from foha_dist.plan.point import Plan, Point
from foha_dist.signals.scene import Scene
from foha_dist.statistics.intervals import median_interval
from foha_dist.statistics.metrics import METRICS
from foha_dist.statistics.sample import Sample
from foha_dist.theory.bounds import crb_deg
from foha_dist.theory.large_sample import bound_deg, theory_deg

REFERENCES = {"crb_deg": crb_deg, "bound_deg": bound_deg, "theory_deg": theory_deg}
_WHICH = [
    "experiment",
    "point",
    "array",
    "estimator",
    "sensors",
    "sources",
    "snr_db",
    "snapshots",
    "signal",
    "coupling",
    "separation_deg",
]
# Programs may read these by position, so they keep their order. Newer metrics follow them.
_RELEASED_ORDER = [
    *("status", "reason", "trials", "failed"),
    *("rmse_deg", "rmse_lo_deg", "rmse_hi_deg", "median_rmse_deg", "bias_deg"),
    *("p_resolved", "p_resolved_lo", "p_resolved_hi", "sources_found"),
    *("dof", "aperture", "redundancy", "leakage", "provenance"),
    *("crb_deg", "misfit", "worst_trial", "stopped_by"),
    *("median_rmse_lo_deg", "median_rmse_hi_deg"),
    *("rmse_resolved_deg", "rmse_resolved_lo_deg", "rmse_resolved_hi_deg"),
    *("ospa_deg", "ospa_lo_deg", "ospa_hi_deg"),
    *("wrapped", "caveat", "dof2", "bound_deg", "theory_deg"),
    *("p_count_right", "p_count_right_lo", "p_count_right_hi"),
]
_METRIC_COLUMNS = [name for metric in METRICS.values() for name in (metric.column, *metric.ends)]
_COUNTS = ["sources", "snapshots", "failed", "misfit", "worst_trial", "wrapped"]
_REALS = ["snr_db", "separation_deg", "redundancy", *REFERENCES, *_METRIC_COLUMNS]
_ARRAY_COLUMNS = [
    "array",
    "sensors",
    "dof",
    "max_sources",
    "aperture",
    "min_spacing",
    "redundancy",
    "redundancy_bound",
    "leakage",
    "provenance",
    "positions",
    "dof2",
    "weights",
    "dof_after_failure",
]


@lru_cache(maxsize=16384)
def _reference(column: str, positions: Positions, scene: Scene) -> float | None:
    return REFERENCES[column](positions, scene)


@lru_cache(maxsize=4096)
def _geometry(positions: Positions, coupling: Coupling) -> dict[str, Any]:
    return {
        "dof": coarray.dof(positions),
        "dof2": coarray.dof2(positions),
        "aperture": positions[-1],
        "redundancy": coarray.redundancy(positions),
        "leakage": leakage(positions, coupling),
    }


def _has_theory(point: Point) -> bool:
    method = METHODS.get(point.own_method or "")
    return method is not None and method.has_theory


def naming_cells(point: Point) -> dict[str, Any]:
    """Return the cells that say which point a row is about."""
    row: dict[str, Any] = {"experiment": point.experiment, "point": point.id}
    row |= {"array": point.array.name, "estimator": point.estimator, **point.settings}
    return row | {"sensors": len(point.array.positions)}


def naming_columns(plan: Plan) -> list[str]:
    """Return the columns that tell a plan's points apart."""
    swept = (key for point in plan.points for key in point.swept)
    options = (key for point in plan.points for key in point.settings if key.startswith(PREFIX))
    return list(dict.fromkeys([*_WHICH[:5], *swept, *options]))


def results_table(plan: Plan, outcomes: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Return one row for each point, in the job's order, given what was measured at each."""
    rows = []
    with one_thread():
        for point, outcome in zip(plan.points, outcomes, strict=True):
            array = point.array
            row = naming_cells(point) | _geometry(array.positions, point.coupling or PAPER_COUPLING)
            row |= {**outcome, "provenance": array.provenance}
            for column in REFERENCES:
                applies = column != "theory_deg" or _has_theory(point)
                if applies and point.scene and point.scene.angles_deg and not point.infeasible:
                    row[column] = _reference(column, array.positions, point.scene)
            rows.append(row)
    columns = dict.fromkeys([*_WHICH, *naming_columns(plan), *_RELEASED_ORDER, *_METRIC_COLUMNS])
    table = pd.DataFrame(rows, columns=list(columns))
    kinds = dict.fromkeys(_COUNTS, "Int64") | dict.fromkeys(_REALS, "float64")
    for name in ("reason", "stopped_by", "caveat"):
        table[name] = table[name].astype("string")
    return table.astype(kinds)


def timings_table(plan: Plan, measured: Iterable[tuple[Point, Sample]]) -> pd.DataFrame:
    """Return each estimator's median time for a trial. A mean would count its compiling."""
    rows, figures = [], ["seconds", "seconds_lo", "seconds_hi"]
    for point, sample in measured:
        times = sample.seconds[~np.isnan(sample.seconds)].astype(float)
        rows.append(naming_cells(point) | {"trials": len(times)})
        if len(times):
            rows[-1] |= zip(figures, (np.median(times), *median_interval(times)), strict=True)
    table = pd.DataFrame(rows, columns=[*naming_columns(plan), "trials", *figures])
    return table.astype(dict.fromkeys(figures, "float64"))


def arrays_table(plan: Plan) -> pd.DataFrame:
    """Return one row for each array of the job, with the leakage of the paper's coupling."""
    rows = [
        dataclasses.asdict(info)
        | {key: " ".join(map(str, getattr(info, key))) for key in ("positions", "weights")}
        | {"array": info.name}
        for info in map(describe, dict.fromkeys(point.array for point in plan.points))
    ]
    return pd.DataFrame(rows, columns=_ARRAY_COLUMNS).astype({"redundancy": "float64"})


def to_csv(table: pd.DataFrame) -> str:
    """Return CSV in which no spreadsheet takes text for a formula."""

    def plain(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{cell}" if risky else cell

    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    guarded = table.assign(**{name: table[name].map(plain) for name in texts})
    return guarded.to_csv(index=False, float_format="%.10g", lineterminator="\n")
