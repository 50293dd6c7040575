"""One trial of a stored run, computed again."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from foha_dist import limits
from foha_dist.errors import FohaError, InputError, one_line
from foha_dist.plan.point import Plan, Point
from foha_dist.plugins.plugin import Plugin
from foha_dist.results.folder import Folder
from foha_dist.results.shards import stored_trials
from foha_dist.statistics.scores import padded, score
from foha_dist.trials.trial import run_trial

_AGREEMENT_DEG = 1e-3  # processors differ in the last digits of single precision

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False)
class Replay:
    """A trial's truth and estimates, in degrees and sorted."""

    point: str
    trial: int
    truth_deg: np.ndarray
    angles_deg: np.ndarray
    sources_found: int
    rmse_deg: float | None
    """None if the trial gave the wrong number of directions."""
    warning: str | None
    matches_stored: bool | None
    """None if the folder does not hold this trial."""
    plot: Path


def _plans(folder: Folder) -> Iterator[Plan]:
    return map(folder.plan, {run.plan: run for run in reversed(folder.runs)}.values())


def _made_by(folder: Folder, point: Point, plugin: Plugin) -> bool:
    plans = (plan for plan in _plans(folder) if plan.plugin_digest == plugin.digest)
    return any(each.id == point.id for plan in plans for each in plan.points)


def _find(folder: Folder, prefix: str) -> Point:
    for plan in _plans(folder):
        found = {point.id: point for point in plan.points if point.id.startswith(prefix)}
        if len(found) > 1:
            raise InputError(f"{len(found)} points start with `{prefix}`; give more of the id")
        if found:
            return found.popitem()[1]
    raise InputError(
        f"{folder.path} has no point `{prefix}`; see the `point` column of results.csv"
    )


def replay_trial(
    path: Path, prefix: str, trial: int | None, plugin: Plugin | None, plot: Path | None
) -> Replay:
    """Recompute a trial, by default the point's worst, and plot it."""
    from foha_dist.reporting.figures.spectrum import plot_spectrum
    from foha_dist.reporting.figures.style import figure_format, shortened

    if plot:
        figure_format(plot)
    folder = Folder.existing(path)
    point = _find(folder, prefix.strip().lower())
    if point.infeasible or not point.scene:
        raise InputError(f"{point.id} has no trials: {point.infeasible or 'it is geometry only'}")
    if point.own_method and not point.scene.plugins:
        plugin = None
    elif plugin is None or not _made_by(folder, point, plugin):
        what = "its signal or distortion" if point.own_method else f"`{point.estimator}`"
        raise InputError(
            f"{what} came from a plugin; name the run's plugin files, unchanged, with --plugin"
        )
    stored = stored_trials(folder.trials, [point.id]).set_index("trial")
    if trial is None:
        errors = stored["mse_deg2"].fillna(np.inf)[stored.index < point.trials]
        trial = int(errors.idxmax()) if len(errors) else 0
    if not 0 <= trial < limits.TRIALS:
        raise InputError(f"trials are numbered from 0 and below {limits.TRIALS:,}, not {trial}")

    if point.trial_timeout and trial not in stored.index:
        log.warning("trial_timeout is not enforced in a replay; Ctrl-C ends a trial that hangs")
    try:
        truth, estimate = run_trial(point, trial, plugin)
    except Exception as error:
        raise FohaError(f"trial {trial} raised {one_line(error)}") from error
    angles, matches = estimate.angles_deg, None
    if trial in stored.index:
        old = stored.at[trial, "estimates_deg"]
        matches = len(old) == len(angles) and np.allclose(old, angles, rtol=0, atol=_AGREEMENT_DEG)
    scores = score(truth[None], padded([angles], len(truth)), np.array([False]))[0]
    plot = plot or path / "replays" / f"{point.id}-{trial}.png"
    heading = f"{shortened(point.array.name)} ({point.array.provenance}), {point.estimator}, "
    plot_spectrum(
        estimate, truth, f"{heading}trial {trial}: {scores['found']} of {len(truth)} found", plot
    )
    return Replay(
        point=point.id,
        trial=trial,
        truth_deg=truth,
        angles_deg=angles,
        sources_found=int(scores["found"]),
        rmse_deg=None
        if len(angles) != len(truth) or not len(truth)
        else float(np.sqrt(scores["mse_deg2"])),
        warning=estimate.warning,
        matches_stored=matches,
        plot=plot,
    )
