"""Running trials: one alone, or the ranges that make up a task."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401 - loads a second BLAS, which must be there to be limited
import threadpoolctl

from foha_dist.errors import one_line
from foha_dist.estimation.model import Estimate
from foha_dist.estimation.refusals import Task
from foha_dist.experiment.feasibility import obstacle
from foha_dist.experiment.plugin import Plugin, Registry, registry
from foha_dist.experiment.point import Call, Point
from foha_dist.experiment.simulation import Simulation, Trial
from foha_dist.statistics.scores import padded, score

Starting = Callable[[str, int], None]
"""Is told the point and the trial that are about to run. What it raises is that trial's error."""


@dataclass(frozen=True, slots=True)
class Segment:
    """A range of trials of one simulation, and the estimator of each point that needs them."""

    simulation: Simulation
    estimators: dict[str, Call]
    trials: range
    timeouts: dict[str, float] = field(default_factory=dict)
    """Seconds that a trial may take, for the points that have a limit."""


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive finished trials of one point. Estimates are padded with NaN to one width."""

    point: str
    start: int
    truth: np.ndarray
    estimates: np.ndarray
    scores: np.ndarray
    seconds: np.ndarray
    """What the estimator alone took for each trial."""


@dataclass
class Batch:
    """What a task returns."""

    blocks: list[Block] = field(default_factory=list)
    errors: dict[str, tuple[int, str]] = field(default_factory=dict)
    """For each point whose estimator raised: the trial and the exception."""
    seconds: list[float] = field(default_factory=list)
    """For each segment: the time that a trial took."""


@cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


def one_thread() -> Any:
    """Limit BLAS to one thread, for speed beside other workers and for repeatable sums."""
    return _thread_pools().limit(limits=1)


@cache
def _keep_freed_memory() -> None:
    """Free one large block, after which glibc keeps that much for reuse.

    Until then it hands each trial's arrays back to the system, and the page faults of getting
    them again take a sixth of the time.
    """
    np.empty(30 << 20, np.uint8)


def _estimate(names: Registry, call: Call, simulation: Simulation, drawn: Trial) -> Estimate:
    method, (snapshots, truth, array) = names.estimators[call.name], drawn
    sources = len(truth) if simulation.scene.sources_known else None
    if simulation.scene.failed_sensors:
        task = Task(array.positions, sources or 0, snapshots.shape[1])
        if cause := obstacle(method, call.options, task, array.spacing):
            return Estimate(angles_deg=np.zeros(0), notes=(f"after the failure: {cause}",))
    return method.estimate(snapshots, array, sources, **dict(call.options))


def run_trial(point: Point, trial: int, plugin: Plugin | None) -> tuple[np.ndarray, Estimate]:
    """Return the truth and the estimate of one trial."""
    simulation, names = Simulation.of(point), registry(plugin)
    with one_thread():
        drawn = simulation.draw(trial, names)
        return drawn.truth_deg, _estimate(names, point.call, simulation, drawn)


def _run_segment(segment: Segment, plugin: Plugin | None, batch: Batch, starting: Starting) -> None:
    simulation, names = segment.simulation, registry(plugin)
    sources = len(simulation.scene.angles_deg)
    truth = np.empty((len(segment.trials), sources))
    estimates: dict[str, list[np.ndarray]] = {point: [] for point in segment.estimators}
    misfits: dict[str, list[bool]] = {point: [] for point in segment.estimators}
    seconds = {point: np.empty(len(truth), np.float32) for point in segment.estimators}
    durations = []
    for row, trial in enumerate(segment.trials):
        started, drawn = time.perf_counter(), None
        for point, call in segment.estimators.items():
            if point in batch.errors:
                continue
            try:
                starting(point, trial)
                if drawn is None:
                    drawn = simulation.draw(trial, names)
                    truth[row] = drawn.truth_deg
                before = time.perf_counter()
                estimate = _estimate(names, call, simulation, drawn)
                seconds[point][row] = time.perf_counter() - before
            except (Exception, SystemExit) as error:
                batch.errors[point] = trial, one_line(error)
                continue
            estimates[point].append(estimate.angles_deg)
            misfits[point].append(estimate.warning is not None)
        durations.append(time.perf_counter() - started)
    # A process's first trial also loads compiled code, so it says little about the next.
    batch.seconds.append(float(np.mean(durations[1:] or durations)))
    for point, flags in misfits.items():
        if done := len(flags):
            angles = truth[:done], padded(estimates[point], sources)
            scores, start = score(*angles, np.array(flags)), segment.trials.start
            batch.blocks.append(Block(point, start, *angles, scores, seconds[point][:done]))


def run_segments(
    segments: list[Segment], plugin: Plugin | None, starting: Starting = lambda *_: None
) -> Batch:
    """Run a task. An estimator that raises ends its own point's trials and no other's."""
    batch = Batch()
    _keep_freed_memory()
    with one_thread():
        for segment in segments:
            _run_segment(segment, plugin, batch, starting)
    return batch
