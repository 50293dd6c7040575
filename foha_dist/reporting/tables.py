"""The results table and the table of arrays, and their CSV form."""

import dataclasses
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import pandas as pd

from foha_dist.arrays import coarray
from foha_dist.arrays.coarray import Positions
from foha_dist.arrays.coupling import PAPER_COUPLING, Coupling, leakage
from foha_dist.arrays.merit import describe
from foha_dist.estimation.bound import crb_deg
from foha_dist.experiment.point import Plan, Point
from foha_dist.experiment.trial import one_thread
from foha_dist.results.folder import Run
from foha_dist.statistics.scores import summarise
from foha_dist.statistics.tally import Tally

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
_ACCURACY = ["rmse_deg", "rmse_lo_deg", "rmse_hi_deg", "median_rmse_deg", "bias_deg"]
_RESOLUTION = ["p_resolved", "p_resolved_lo", "p_resolved_hi", "sources_found"]
_GEOMETRY = ["dof", "aperture", "redundancy", "leakage", "provenance"]
_MEASURED = [
    "status",
    "reason",
    "trials",
    "failed",
    *_ACCURACY,
    *_RESOLUTION,
    *_GEOMETRY,
    "crb_deg",
    "misfit",
    "worst_trial",
    "stopped_by",
]
_COUNTS = ["sources", "snapshots", "failed", "misfit", "worst_trial"]
_REALS = ["snr_db", "separation_deg", *_ACCURACY, *_RESOLUTION, "redundancy", "crb_deg"]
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
]
_UNFINISHED = {
    "max_time": "the time budget ran out",
    "interrupt": "the run was interrupted",
    "failed": "the run failed",
}

_bound = lru_cache(maxsize=8192)(crb_deg)


@lru_cache(maxsize=4096)
def _geometry(positions: Positions, coupling: Coupling) -> dict[str, Any]:
    return {
        "sensors": len(positions),
        "dof": coarray.dof(positions),
        "aperture": positions[-1],
        "redundancy": coarray.redundancy(positions),
        "leakage": leakage(positions, coupling),
    }


def _outcome(point: Point, tally: Tally | None, run: Run) -> dict[str, Any]:
    if point.infeasible:
        return {"status": "infeasible", "reason": point.infeasible, "trials": 0}
    if tally is None or point.scene is None or not point.trials:
        return {"status": "complete", "trials": 0}
    count, stopped_by = tally.goal(point)
    row: dict[str, Any] = {"status": "complete", "stopped_by": stopped_by}
    if not stopped_by and run.errors.get(point.id, [point.trials])[0] < point.trials:
        # Trials after the one that raised depend on timing, so they are left out.
        count, cause = run.errors[point.id]
        row = {"status": "error", "reason": f"trial {count}: {cause}", "stopped_by": "error"}
    elif not stopped_by:
        count, known = point.trials, run.state in _UNFINISHED
        cause = _UNFINISHED.get(run.state, "the rest are not stored")
        reason = f"{tally.count(count)} of {count} trials; {cause}"
        row = {"status": "partial", "reason": reason, "stopped_by": run.state if known else None}
    return row | summarise(*tally.before(count), len(point.scene.angles_deg))


def results_table(plan: Plan, tallies: Mapping[str, Tally], run: Run) -> pd.DataFrame:
    """Return one row for each point, in the job's order."""
    rows = []
    with one_thread():
        for point in plan.points:
            array = point.array
            row: dict[str, Any] = {"experiment": point.experiment, "point": point.id}
            row |= {"array": array.name, "estimator": point.estimator, **point.settings}
            row |= _geometry(array.positions, point.coupling or PAPER_COUPLING)
            row |= _outcome(point, tallies.get(point.id), run)
            row["provenance"] = array.provenance
            if point.scene and not point.infeasible:
                row["crb_deg"] = _bound(array.positions, point.scene)
            rows.append(row)
    swept = (key for point in plan.points for key in point.swept)
    table = pd.DataFrame(rows, columns=[*dict.fromkeys([*_WHICH, *swept]), *_MEASURED])
    kinds = dict.fromkeys(_COUNTS, "Int64") | dict.fromkeys(_REALS, "float64")
    for name in ("reason", "stopped_by"):
        table[name] = table[name].astype("string")
    return table.astype(kinds)


def arrays_table(plan: Plan) -> pd.DataFrame:
    """Return one row for each array of the job, with the leakage of the paper's coupling."""
    rows = [
        dataclasses.asdict(describe(array))
        | {"array": array.name, "positions": " ".join(map(str, array.positions))}
        for array in dict.fromkeys(point.array for point in plan.points)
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
