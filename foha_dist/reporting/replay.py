"""One trial of a stored run, computed again."""

import logging
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from foha_dist import limits
from foha_dist.errors import FohaError, InputError, one_line
from foha_dist.plan.point import Plan, Point
from foha_dist.plugins.bundle import Bundle
from foha_dist.plugins.plugin import Part, Plugin
from foha_dist.results.bundles import stored_bundle
from foha_dist.results.folder import Folder
from foha_dist.results.shards import stored_trials
from foha_dist.statistics.scores import padded, score
from foha_dist.trials.trial import run_trial
from foha_dist.wording import in_words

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
    errors_deg: np.ndarray | None = None
    """The standard error of each estimate, if the estimator gives them."""
    notes: tuple[str, ...] = ()
    extras: Mapping[str, float] = field(default_factory=dict)


def _plans_latest_first(folder: Folder) -> Iterator[Plan]:
    run_of_plan = {run.plan: run for run in reversed(folder.runs)}
    return (folder.plan(run) for run in run_of_plan.values())


def _find_point(folder: Folder, prefix: str) -> Point:
    """Return the point whose id starts with `prefix`, from the latest plan that has one."""
    for plan in _plans_latest_first(folder):
        found = {point.id: point for point in plan.points if point.id.startswith(prefix)}
        if len(found) > 1:
            raise InputError(f"{len(found)} points start with `{prefix}`; give more of the id")
        if found:
            (point,) = found.values()
            return point
    raise InputError(
        f"{folder.path} has no point `{prefix}`; see the `point` column of results.csv"
    )


def _is_unchanged(part: Part, bundles: list[Bundle]) -> bool:
    """Whether the files around a part are those of the stored bundle with its entry, if any is."""
    candidates = [each for each in bundles if each.entry_digest == part.entry_digest]
    for bundle in candidates:
        steps_up = [os.pardir] * bundle.entry.count("/")
        if all(file.is_at(Path(part.folder, *steps_up, file.path)) for file in bundle.others):
            return True
    return not candidates


def _require_same_plugin(folder: Folder, point: Point, plugin: Plugin | None) -> None:
    """Refuse any plugin but one with which the point was run, and say where that is kept."""
    kept: list[Path] = []
    for plan in _plans_latest_first(folder):
        if not any(each.id == point.id for each in plan.points):
            continue
        bundles = list(filter(None, (stored_bundle(folder.path, name) for name in plan.bundles)))
        is_same_text = plugin is not None and plugin.digest == plan.plugin_digest
        if plugin and is_same_text and all(_is_unchanged(part, bundles) for part in plugin.parts):
            return
        if not kept:
            kept = [folder.path / "plugins" / each.name / each.entry for each in bundles]
    what = "its signal or distortion" if point.own_method else f"`{point.estimator}`"
    cause = f"{what} came from a plugin; name the run's plugin files, unchanged, with --plugin"
    files = [str(path) for path in kept if path.suffix != ".pickle"]
    raise InputError(f"{cause}. The folder keeps {in_words(files)}" if files else cause)


def _worst_trial(point: Point, stored: pd.DataFrame) -> int:
    """Return the first failed trial, or else that of largest error, or 0 if none is stored."""
    squared_errors = stored["mse_deg2"].fillna(np.inf)[stored.index < point.trials]
    return int(squared_errors.idxmax()) if len(squared_errors) else 0


def _matches_stored(stored: pd.DataFrame, trial: int, angles_deg: np.ndarray) -> bool | None:
    """Whether a trial's stored estimates are these, or None if it is not stored."""
    if trial not in stored.index:
        return None
    stored_deg = stored.at[trial, "estimates_deg"]
    if len(stored_deg) != len(angles_deg):
        return False
    return np.allclose(stored_deg, angles_deg, rtol=0, atol=_AGREEMENT_DEG)


def _score_trial(truth_deg: np.ndarray, angles_deg: np.ndarray) -> tuple[int, float | None]:
    """Return the number of sources found, and the RMSE in degrees if the trial has one."""
    sources = len(truth_deg)
    no_misfit = np.array([False])
    (scores,) = score(truth_deg[None], padded([angles_deg], sources), no_misfit)
    has_rmse = sources > 0 and len(angles_deg) == sources
    return int(scores["found"]), float(np.sqrt(scores["mse_deg2"])) if has_rmse else None


def replay_trial(
    path: Path, prefix: str, trial: int | None, plugin: Plugin | None, plot: Path | None
) -> Replay:
    """Recompute a trial, by default the worst, of the point whose id starts with `prefix`.

    Its spectrum is drawn in `plot`, or else under replays/ in the results folder at `path`.
    """
    from foha_dist.reporting.figures.spectrum import plot_spectrum
    from foha_dist.reporting.figures.style import figure_format, shortened

    if plot:
        figure_format(plot)  # refuses a bad name before the trial is run
    folder = Folder.existing(path)
    point = _find_point(folder, prefix.strip().lower())
    if point.infeasible or not point.scene:
        raise InputError(f"{point.id} has no trials: {point.infeasible or 'it is geometry only'}")
    if point.own_method and not point.scene.plugins:
        plugin = None
    else:
        _require_same_plugin(folder, point, plugin)
    stored = stored_trials(folder.trials, [point.id]).set_index("trial")
    if trial is None:
        trial = _worst_trial(point, stored)
    if not 0 <= trial < limits.TRIALS:
        raise InputError(f"trials are numbered from 0 and below {limits.TRIALS:,}, not {trial}")

    if point.trial_timeout and trial not in stored.index:
        log.warning("trial_timeout is not enforced in a replay; Ctrl-C ends a trial that hangs")
    try:
        truth_deg, estimate = run_trial(point, trial, plugin)
    except Exception as error:
        raise FohaError(f"trial {trial} raised {one_line(error)}") from error
    sources_found, rmse_deg = _score_trial(truth_deg, estimate.angles_deg)
    plot = plot or path / "replays" / f"{point.id}-{trial}.png"
    heading = (
        f"{shortened(point.array.name)} ({point.array.provenance}), {point.estimator}, "
        f"trial {trial}: {sources_found} of {len(truth_deg)} found"
    )
    plot_spectrum(estimate, truth_deg, heading, plot)
    return Replay(
        point=point.id,
        trial=trial,
        truth_deg=truth_deg,
        angles_deg=estimate.angles_deg,
        sources_found=sources_found,
        rmse_deg=rmse_deg,
        warning=estimate.warning,
        matches_stored=_matches_stored(stored, trial, estimate.angles_deg),
        plot=plot,
        errors_deg=estimate.errors_deg,
        notes=estimate.notes,
        extras=estimate.extras,
    )
