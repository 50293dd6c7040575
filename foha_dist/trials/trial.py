"""Running trials: one alone, or the ranges that make up a task."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401 - loads a second BLAS, which must be there to be limited
import threadpoolctl

from foha_dist.errors import one_line
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.moments.virtual import spared_seconds
from foha_dist.estimation.refusals import Task
from foha_dist.plan.feasibility import obstacle
from foha_dist.plan.point import Call, Point
from foha_dist.plugins.plugin import Plugin, Registry, registry
from foha_dist.signals.streams import Draws
from foha_dist.statistics.scores import padded, score
from foha_dist.trials.simulation import Simulation, Trial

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


class _Runner:
    """Runs a segment a trial at a time, so that its kin can take their turns in between."""

    def __init__(self, segment: Segment, names: Registry, batch: Batch, starting: Starting) -> None:
        self._segment, self._names, self._batch, self._starting = segment, names, batch, starting
        self._truth = np.empty((len(segment.trials), len(segment.simulation.scene.angles_deg)))
        self._done: dict[str, list[tuple[np.ndarray, bool, float]]] = {
            p: [] for p in segment.estimators
        }
        self._durations: list[float] = []

    def run(self, trial: int, shared: Draws | None) -> None:
        segment, started, drawn = self._segment, time.perf_counter(), None
        for point, call in segment.estimators.items():
            if point in self._batch.errors:
                continue
            try:
                self._starting(point, trial)
                if drawn is None:
                    drawn = segment.simulation.draw(trial, self._names, shared)
                    self._truth[trial - segment.trials.start] = drawn.truth_deg
                before = time.perf_counter()
                found = _estimate(self._names, call, segment.simulation, drawn)
            except (Exception, SystemExit) as error:
                self._batch.errors[point] = trial, one_line(error)
                continue
            seconds = time.perf_counter() - before + spared_seconds(drawn.snapshots)
            self._done[point].append((found.angles_deg, found.warning is not None, seconds))
        self._durations.append(time.perf_counter() - started)

    def finish(self) -> None:
        # A process's first trial also loads compiled code, so it says little about the next.
        self._batch.seconds.append(float(np.mean(self._durations[1:] or self._durations)))
        for point, done in self._done.items():
            if done:
                estimates, misfits, seconds = zip(*done, strict=True)
                angles = self._truth[: len(done)], padded(estimates, self._truth.shape[1])
                scores, start = score(*angles, np.array(misfits)), self._segment.trials.start
                self._batch.blocks.append(
                    Block(point, start, *angles, scores, np.array(seconds, np.float32))
                )


def run_segments(
    segments: list[Segment], plugin: Plugin | None, starting: Starting = lambda *_: None
) -> Batch:
    """Run a task. An estimator that raises ends its own point's trials and no other's.

    Neighbouring segments that are kin, and have the same trials, share their draws.
    """
    batch = Batch()
    _keep_freed_memory()
    with one_thread():
        for (trials, _), kin in groupby(segments, lambda each: (each.trials, each.simulation.kin)):
            family = list(kin)
            runners = [_Runner(each, registry(plugin), batch, starting) for each in family]
            sharing = len(family) > 1 and all(each.simulation.can_share for each in family)
            for trial in trials:
                shared = Draws(family[0].simulation.seed, trial, shared=True) if sharing else None
                for runner in runners:
                    runner.run(trial, shared)
            for runner in runners:
                runner.finish()
    return batch
