"""A plan with its stored trials: what every table, comparison and figure is made from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from foha_dist.plan.point import Plan, Point
from foha_dist.reporting.tables import results_table
from foha_dist.results.folder import Folder, Run
from foha_dist.results.samples import SampleReader
from foha_dist.statistics.sample import Sample
from foha_dist.statistics.summary import summarise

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


def _status_and_sample(
    point: Point, stored: SampleReader, run: Run
) -> tuple[dict[str, Any], Sample]:
    """Return the cells that say how far a runnable point got, and the trials that count for it."""
    goal = stored.goal(point)
    if goal.stopped_by:
        cells = {"status": "complete", "stopped_by": goal.stopped_by}
        return cells, stored.sample(point, goal.wanted)
    if point.id in run.errors:
        trial, exception = run.errors[point.id]
        if trial < point.trials:  # a later one belongs to a point that shares the id
            reason = f"trial {trial}: {exception}"
            # Which later trials were stored depends on timing, so they are left out.
            sample = stored.sample(point, trial)
            return {"status": "error", "reason": reason, "stopped_by": "error"}, sample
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
    return Study(plan, results_table(plan, outcomes), measured)


def study_folder(path: Path) -> Study:
    """Read a folder's latest run, which may still be going. Nothing is written."""
    folder = Folder.existing(path)
    run = folder.runs[-1]
    return study_run(folder, run, folder.plan(run))
