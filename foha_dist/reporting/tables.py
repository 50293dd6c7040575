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
from foha_dist.job.options import OPTION_PREFIX
from foha_dist.numerics.threads import one_thread
from foha_dist.plan.point import Plan, Point
from foha_dist.reporting.references import REFERENCES, reference_cells
from foha_dist.statistics.intervals import median_interval
from foha_dist.statistics.metrics import METRICS
from foha_dist.statistics.sample import Sample
from foha_dist.trials.work import EXTRAS

TIMING_COLUMNS = ["seconds", "seconds_lo", "seconds_hi"]

# Every table about points has the first of these lists, and the results table has both.
_NAMING_COLUMNS = ["experiment", "point", "array", "estimator", "sensors"]
_SCENARIO_COLUMNS = ["sources", "snr_db", "snapshots", "signal", "coupling", "separation_deg"]
# Programs may read these by position, so they keep their order. Any newer ones follow them.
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
    *("warned", "raised"),
]
_METRIC_COLUMNS = [
    name for metric in METRICS.values() for name in (metric.column, *metric.interval_columns)
]
_INTEGER_COLUMNS = [
    *("sources", "snapshots", "failed", "misfit", "worst_trial", "wrapped", "warned", "raised")
]
_FLOAT_COLUMNS = ["snr_db", "separation_deg", "redundancy", *REFERENCES, *_METRIC_COLUMNS]
_STRING_COLUMNS = ["reason", "stopped_by", "caveat"]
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
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@lru_cache(maxsize=4096)
def _geometry_cells(positions: Positions, coupling: Coupling) -> dict[str, Any]:
    """Return the cells of the results table that describe an array."""
    return {
        "dof": coarray.dof(positions),
        "dof2": coarray.dof2(positions),
        "aperture": positions[-1],
        "redundancy": coarray.redundancy(positions),
        "leakage": leakage(positions, coupling),
    }


def naming_cells(point: Point) -> dict[str, Any]:
    """Return the cells that say which point a row is about."""
    return {
        "experiment": point.experiment,
        "point": point.id,
        "array": point.array.name,
        "estimator": point.estimator,
        **point.settings,
        "sensors": len(point.array.positions),
    }


def naming_columns(plan: Plan) -> list[str]:
    """Return the columns that tell a plan's points apart."""
    swept = (key for point in plan.points for key in point.swept)
    options = (
        key for point in plan.points for key in point.settings if key.startswith(OPTION_PREFIX)
    )
    return list(dict.fromkeys([*_NAMING_COLUMNS, *swept, *options]))


def results_table(plan: Plan, outcomes: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Return one row for each point, in the job's order, given the cells measured at each."""
    with one_thread():
        rows = [
            {
                **naming_cells(point),
                **_geometry_cells(point.array.positions, point.coupling or PAPER_COUPLING),
                **outcome,
                "provenance": point.array.provenance,
                **reference_cells(point),
            }
            for point, outcome in zip(plan.points, outcomes, strict=True)
        ]
    columns = [*_NAMING_COLUMNS, *_SCENARIO_COLUMNS, *naming_columns(plan)]
    columns += [*_RELEASED_ORDER, *_METRIC_COLUMNS, *REFERENCES]
    columns += [name for outcome in outcomes for name in outcome if name.startswith(EXTRAS)]
    table = pd.DataFrame(rows, columns=list(dict.fromkeys(columns)))
    dtypes = dict.fromkeys(_INTEGER_COLUMNS, "Int64")
    dtypes |= dict.fromkeys(_FLOAT_COLUMNS, "float64")
    dtypes |= dict.fromkeys(_STRING_COLUMNS, "string")
    return table.astype(dtypes)


def timings_table(plan: Plan, measured: Iterable[tuple[Point, Sample]]) -> pd.DataFrame:
    """Return the median time that each point's estimator took for a trial, with its interval.

    A mean would count the time that the first trial spends on compiling.
    """
    rows = []
    for point, sample in measured:
        seconds = sample.seconds[~np.isnan(sample.seconds)].astype(float)
        row = naming_cells(point) | {"trials": len(seconds)}
        if len(seconds):
            low, high = median_interval(seconds)
            row.update(zip(TIMING_COLUMNS, (np.median(seconds), low, high), strict=True))
        rows.append(row)
    table = pd.DataFrame(rows, columns=[*naming_columns(plan), "trials", *TIMING_COLUMNS])
    return table.astype(dict.fromkeys(TIMING_COLUMNS, "float64"))


def arrays_table(plan: Plan) -> pd.DataFrame:
    """Return one row for each array of the job, with the leakage of the paper's coupling."""
    rows = []
    for array in dict.fromkeys(point.array for point in plan.points):
        info = describe(array)
        row = dataclasses.asdict(info)
        row["array"] = info.name
        row["positions"] = " ".join(map(str, info.positions))
        row["weights"] = " ".join(map(str, info.weights))
        rows.append(row)
    return pd.DataFrame(rows, columns=_ARRAY_COLUMNS).astype({"redundancy": "float64"})


def _quoted_if_formula(cell: Any) -> Any:
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def to_csv(table: pd.DataFrame) -> str:
    """Return CSV in which no spreadsheet takes text for a formula."""
    text_columns = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    quoted = table.assign(**{name: table[name].map(_quoted_if_formula) for name in text_columns})
    return quoted.to_csv(index=False, float_format="%.10g", lineterminator="\n")
