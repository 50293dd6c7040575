"""A plan with its stored trials: what every table, comparison and figure is made from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from foha_dist.plan.point import Plan, Point
from foha_dist.reporting.tables import results_table
from foha_dist.results.folder import Folder, Run
from foha_dist.results.samples import SampleReader
from foha_dist.statistics.sample import Sample
from foha_dist.statistics.summary import summarise

_UNFINISHED = {
    "max_time": "the time budget ran out",
    "interrupt": "the run was interrupted",
    "failed": "the run failed",
}

Measured = tuple[Point, Sample]


@dataclass(frozen=True, eq=False)
class Study:
    """The results table, and each point that has trials with the trials that count for it."""

    plan: Plan
    table: pd.DataFrame
    measured: list[Measured]


def _outcome(point: Point, stored: SampleReader, run: Run) -> tuple[dict[str, Any], Sample | None]:
    if point.infeasible:
        return {"status": "infeasible", "reason": point.infeasible, "trials": 0}, None
    if point.scene is None or not point.trials:
        return {"status": "complete", "trials": 0}, None
    if (goal := stored.goal(point)).stopped_by:
        row: dict[str, Any] = {"status": "complete", "stopped_by": goal.stopped_by}
        sample = stored.sample(point, goal.wanted)
    elif run.errors.get(point.id, [point.trials])[0] < point.trials:
        # Trials after the one that raised depend on timing, so they are left out.
        count, cause = run.errors[point.id]
        row = {"status": "error", "reason": f"trial {count}: {cause}", "stopped_by": "error"}
        sample = stored.sample(point, count)
    else:
        sample, known = stored.sample(point, point.trials), run.state in _UNFINISHED
        cause = _UNFINISHED.get(run.state, "the rest are not stored")
        reason = f"{len(sample.trials)} of {point.trials} trials; {cause}"
        row = {"status": "partial", "reason": reason, "stopped_by": run.state if known else None}
    return row | summarise(sample), sample if len(sample.trials) else None


def study_run(folder: Folder, run: Run, plan: Plan) -> Study:
    """Read what is on disk now."""
    stored = SampleReader(folder.trials, plan.points)
    rows, samples = zip(*(_outcome(point, stored, run) for point in plan.points), strict=True)
    measured = [(p, sample) for p, sample in zip(plan.points, samples, strict=True) if sample]
    return Study(plan, results_table(plan, rows), measured)


def study_folder(path: Path) -> Study:
    """Read a folder's latest run, which may still be going. Nothing is written."""
    folder = Folder.existing(path)
    return study_run(folder, folder.runs[-1], folder.plan(folder.runs[-1]))
