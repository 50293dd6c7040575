"""Gathering several results folders, or a mirror, into one folder.

The last run in a folder's manifest decides its tables. So after the files are copied, a run whose
plan has all the points is put last. merged_plan.py makes that plan.
"""

import os
from collections.abc import Sequence
from pathlib import Path

from foha_dist.errors import InputError
from foha_dist.results.copying import make_current, receive, require_results
from foha_dist.results.folder import Folder, Run
from foha_dist.results.merged_plan import merge_plans
from foha_dist.results.stores import Store


def _run_covering(folder: Folder, runs: list[Run]) -> Run:
    """Return a run that has the points of all these: one of them, or else one newly recorded."""
    plans = {run.plan: folder.plan(run) for run in runs}
    plan = merge_plans(list(plans.values()))
    for run in reversed(runs):
        if plans[run.plan] is plan:
            return run
    merged = folder.begin(plan, submission=None)
    merged.state = "finished"
    merged.versions = runs[-1].versions
    merged.errors = {point: error for run in runs for point, error in run.errors.items()}
    return merged


def _gather(
    sources: Sequence[str | os.PathLike[str]], folder: Folder, *, show_own_points: bool
) -> None:
    """Copy the sources into a folder, and have its tables show the last run of each."""
    stores = [Store(source) for source in sources]
    if not stores:
        raise InputError("name the folders to merge")
    for store in stores:
        require_results(store)
    with folder.locked():
        last_runs = folder.runs[-1:] if show_own_points else []
        for store in stores:
            source_runs = receive(store, folder)
            last_runs.append(source_runs[-1])
        make_current(folder, _run_covering(folder, last_runs))


def merge_folders(sources: Sequence[str | os.PathLike[str]], out: Path) -> None:
    """Gather folders into `out`, whose tables will then show all their points and its own."""
    _gather(sources, Folder(out), show_own_points=True)


def copy_mirror(where: str, out: Path) -> None:
    """Bring a mirror into `out`, whose tables will then be the mirror's."""
    _gather([where], Folder(out), show_own_points=False)
