"""A plan with its stored trials: what every table, comparison and figure is made from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from foha_dist.plan.point import Plan, Point
from foha_dist.reporting.doubts import grid_caveat, wrong_conventions
from foha_dist.reporting.tables import results_table
from foha_dist.results.folder import Folder, Run
from foha_dist.results.samples import SampleReader
from foha_dist.statistics.sample import Sample
from foha_dist.statistics.summary import summarise
from foha_dist.trials.work import ON_ERROR_HINT

# Why a point lacks trials, by the state in which its run ended.
_UNFINISHED_CAUSES = {
    "max_time": "the time budget ran out",
    "interrupt": "the run was interrupted",
    "failed": "the run failed",
}


class MeasuredPoint(NamedTuple):
    """A point that has trials, with those that count for it."""

    point: Point
    sample: Sample


@dataclass(frozen=True, eq=False)
class Study:
    """A plan, and what its stored trials show."""

    plan: Plan
    table: pd.DataFrame
    """The results table, with a row for each of the plan's points."""
    measured: list[MeasuredPoint]
    unranked: frozenset[str]
    """The ids of the points on which no verdict may rest, since their angles are misread."""


def _status_and_sample(
    point: Point, stored: SampleReader, run: Run
) -> tuple[dict[str, Any], Sample]:
    """Return the cells that say how far a runnable point got, and the trials that count for it."""
    goal = stored.goal(point)
    errors = [] if goal.stopped_by or point.id not in run.errors else [run.errors[point.id]]
    counted = stored.first_exception(point) if point.on_error == "stop" else None
    if counted:  # by a run with `on_error: count`, where this one would have stopped
        errors.append((counted[0], counted[1] + ON_ERROR_HINT))
    # An error past the point's last trial belongs to another point that shares the id.
    trial, exception = min(errors, default=(point.trials, ""))
    if trial < (goal.wanted if goal.stopped_by else point.trials):
        cells = {"status": "error", "reason": f"trial {trial}: {exception}", "stopped_by": "error"}
        # Which later trials were stored depends on timing, so they are left out.
        return cells, stored.sample(point, trial)
    if goal.stopped_by:
        cells = {"status": "complete", "stopped_by": goal.stopped_by}
        return cells, stored.sample(point, goal.wanted)
    sample = stored.sample(point, point.trials)
    cause = _UNFINISHED_CAUSES.get(run.state, "the rest are not stored")
    reason = f"{len(sample.trials)} of {point.trials} trials; {cause}"
    stopped_by = run.state if run.state in _UNFINISHED_CAUSES else None
    return {"status": "partial", "reason": reason, "stopped_by": stopped_by}, sample


def study_run(folder: Folder, run: Run, plan: Plan) -> Study:
    """Read the trials of a run's plan that are on disk, and summarise them."""
    stored = SampleReader(folder.trials, plan.points)
    outcomes: list[dict[str, Any]] = []
    measured = []
    measured_rows = []
    for point in plan.points:
        if point.infeasible:
            outcomes.append({"status": "infeasible", "reason": point.infeasible, "trials": 0})
        elif point.scene is None or not point.trials:  # only its geometry was asked for
            outcomes.append({"status": "complete", "trials": 0})
        else:
            status, sample = _status_and_sample(point, stored, run)
            outcomes.append(status | summarise(sample))
            if len(sample.trials):
                measured.append(MeasuredPoint(point, sample))
                measured_rows.append(outcomes[-1])
    misread = wrong_conventions(measured)
    for (point, sample), row in zip(measured, measured_rows, strict=True):
        doubts = [misread.get(point.id), point.caveat, grid_caveat(point, sample)]
        if any(doubts):
            row["caveat"] = "; ".join(filter(None, [*doubts, row.get("caveat")]))
    return Study(plan, results_table(plan, outcomes), measured, frozenset(misread))


def study_folder(path: Path) -> Study:
    """Read a folder's latest run, which may still be going. Nothing is written."""
    folder = Folder.existing(path)
    run = folder.runs[-1]
    return study_run(folder, run, folder.plan(run))
