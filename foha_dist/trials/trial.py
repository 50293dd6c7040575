"""Running trials in this process: simulate, estimate, score."""

import time
from collections.abc import Callable
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from foha_dist.errors import one_line
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.methods import METHODS
from foha_dist.estimation.moments.virtual import PrefixSums
from foha_dist.estimation.refusals import ProblemSize
from foha_dist.numerics.threads import one_thread
from foha_dist.plan.feasibility import obstacle
from foha_dist.plan.point import Call, Point
from foha_dist.plugins.in_place import NotInBundle
from foha_dist.plugins.octave.process import OctaveEnded, OctaveLacks, OctaveMissing
from foha_dist.plugins.plugin import Plugin
from foha_dist.plugins.registry import BUILT_IN, Registry, open_registry
from foha_dist.signals.scene import Scene
from foha_dist.signals.streams import Draws
from foha_dist.statistics.scores import padded, score
from foha_dist.trials.simulation import Trial, draw_trial
from foha_dist.trials.work import (
    EXTRAS,
    ON_ERROR_HINT,
    RAISED,
    WARNED,
    Block,
    Segment,
    Simulation,
    TaskResult,
)

OnStart = Callable[[str, int], None]
"""Is told the point and the trial that are about to run. What it raises is that trial's error."""

_MACHINES_FAULTS = (
    *(MemoryError, ImportError, OSError),
    *(NotInBundle, OctaveEnded, OctaveLacks, OctaveMissing),
)


@cache
def _keep_freed_memory() -> None:
    """Free one large block, after which glibc keeps that much for reuse.

    Until then it hands each trial's arrays back to the system, and the page faults of getting
    them again take a sixth of the time.
    """
    np.empty(30 << 20, np.uint8)


def _estimate(
    names: Registry, call: Call, scene: Scene, drawn: Trial, sums: PrefixSums | None = None
) -> Estimate:
    """Run an estimator. If the sensors that have not failed cannot answer, it finds nothing."""
    method = names.estimators[call.name]
    snapshots, truth, array = drawn
    sources = len(truth) if scene.sources_known else None
    if scene.failed_sensors:
        size = ProblemSize(array.positions, sources or 0, snapshots.shape[1])
        cause = obstacle(method, call.options, size, array.spacing)
        if cause:
            return Estimate(angles_deg=np.zeros(0), notes=(f"after the failure: {cause}",))
    return method.estimate(snapshots, array, sources, sums, **dict(call.options))


def run_trial(point: Point, trial: int, plugin: Plugin | None) -> tuple[np.ndarray, Estimate]:
    """Return the truth and the estimate of one trial, as a run computes them."""
    simulation = Simulation.of(point)
    with one_thread(), open_registry(plugin, aloud=True) as names:
        drawn = draw_trial(simulation, trial, names)
        return drawn.truth_deg, _estimate(names, point.call, simulation.scene, drawn)


class _SharedTrial:
    """What the simulations of one `waveform_key` reuse within one trial."""

    def __init__(self, seed: int, trial: int) -> None:
        self.draws = Draws(seed, trial, shared=True)
        self._prefix_key: object = None
        self._sums = PrefixSums()

    def sums_for(self, simulation: Simulation) -> PrefixSums | None:
        """Return the sums of moments that a simulation may take up.

        Only those of the latest `prefix_key` are kept, so simulations with one should be adjacent.
        """
        if simulation.scene.plugins or simulation.scene.failed_sensors:
            return None  # the key does not vouch for the snapshots that the estimators get
        if simulation.prefix_key != self._prefix_key:
            self._prefix_key, self._sums = simulation.prefix_key, PrefixSums()
        return self._sums


class _Outcome(NamedTuple):
    """What is stored of one estimator's answer to one trial."""

    angles_deg: np.ndarray
    misfit: bool
    seconds: float
    reported: dict[str, Any]
    """As in `Block`."""


def _is_the_estimators_own(error: BaseException) -> bool:
    """Whether the same trial would raise this on any machine, so that it may be stored."""
    is_gpu_memory = type(error).__name__ == "OutOfMemoryError"  # PyTorch's is no MemoryError
    return not (isinstance(error, _MACHINES_FAULTS) or is_gpu_memory)


class _SegmentRun:
    """Runs a segment a trial at a time, so that other segments can take their turns in between."""

    def __init__(
        self, segment: Segment, names: Registry, result: TaskResult, on_start: OnStart
    ) -> None:
        self._segment, self._names, self._result, self._on_start = segment, names, result, on_start
        self._truth = np.empty((len(segment.trials), len(segment.simulation.scene.angles_deg)))
        self._outcomes: dict[str, list[_Outcome]] = {point: [] for point in segment.estimators}
        self._durations: list[float] = []

    def run(self, trial: int, shared: _SharedTrial | None) -> None:
        """Simulate a trial once, and give it to each estimator that has not yet raised."""
        segment, simulation = self._segment, self._segment.simulation
        started = time.perf_counter()
        draws, sums = (shared.draws, shared.sums_for(simulation)) if shared else (None, None)
        drawn = None
        for point, call in segment.estimators.items():
            if point in self._result.errors:
                continue
            try:
                self._on_start(point, trial)
                if drawn is None:  # here, so that a plugin's signal can raise or hang as well
                    drawn = draw_trial(simulation, trial, self._names, draws)
                    self._truth[trial - segment.trials.start] = drawn.truth_deg
                self._estimate(point, call, trial, drawn, sums)
            except (Exception, SystemExit) as error:
                self._result.errors[point] = trial, self._describe(error)
        self._durations.append(time.perf_counter() - started)

    def _describe(self, error: BaseException) -> str:
        channel = self._names.channel
        return channel.readable(one_line(error)) if channel else one_line(error)

    def _estimate(
        self, point: str, call: Call, trial: int, drawn: Trial, sums: PrefixSums | None
    ) -> None:
        """Run an estimator. Its time is what it would have taken with nothing shared."""
        channel = self._names.channel
        warnings_before = channel.warnings if channel else 0
        overhead_before = channel.overhead_seconds if channel else 0.0
        saved_before = sums.seconds_saved if sums else 0.0
        reported: dict[str, Any] = {}
        started = time.perf_counter()
        try:
            found = _estimate(self._names, call, self._segment.simulation.scene, drawn, sums)
        except (Exception, SystemExit) as error:
            is_built_in = self._names.estimators[call.name] is METHODS.get(call.name)
            if is_built_in or not _is_the_estimators_own(error):
                raise
            if point not in self._segment.counting:
                self._result.errors[point] = trial, self._describe(error) + ON_ERROR_HINT
                return
            found = Estimate(angles_deg=np.zeros(0))
            reported[RAISED] = self._describe(error)
        seconds = time.perf_counter() - started
        if sums:
            seconds += sums.seconds_saved - saved_before
        if channel:
            seconds -= channel.overhead_seconds - overhead_before
            reported |= {EXTRAS + name: value for name, value in found.extras.items()}
            if channel.warnings > warnings_before:
                reported[WARNED] = True
        outcome = _Outcome(found.angles_deg, found.warning is not None, seconds, reported)
        self._outcomes[point].append(outcome)

    def finish(self) -> None:
        """Score the trials, and add them to the task's result."""
        # A process's first trial also loads compiled code, so it says little about the next.
        self._result.seconds.append(float(np.mean(self._durations[1:] or self._durations)))
        for point, outcomes in self._outcomes.items():
            if not outcomes:
                continue
            angles, misfits, seconds, reported = zip(*outcomes, strict=True)
            columns = dict.fromkeys(name for row in reported for name in row)
            truth = self._truth[: len(outcomes)]
            estimates = padded(angles, truth.shape[1])
            block = Block(
                point=point,
                start=self._segment.trials.start,
                truth=truth,
                estimates=estimates,
                scores=score(truth, estimates, np.array(misfits)),
                seconds=np.array(seconds, np.float32),
                reported={name: [row.get(name) for row in reported] for name in columns},
            )
            self._result.blocks.append(block)


def run_segments(
    segments: list[Segment], names: Registry = BUILT_IN, on_start: OnStart = lambda *_: None
) -> TaskResult:
    """Run a task. An estimator that raises ends its own point's trials and no other's.

    Adjacent segments with the same waveforms and the same trials take each trial in turn, and
    share its random draws. That changes no bit of any result.
    """
    result = TaskResult()
    _keep_freed_memory()
    with one_thread():
        groups = groupby(segments, lambda each: (each.trials, each.simulation.waveform_key))
        for (trials, _), group in groups:
            members = list(group)
            runs = [_SegmentRun(segment, names, result, on_start) for segment in members]
            sharing = len(members) > 1 and all(each.simulation.can_share for each in members)
            for trial in trials:
                shared = _SharedTrial(members[0].simulation.seed, trial) if sharing else None
                for run in runs:
                    run.run(trial, shared)
            for run in runs:
                run.finish()
    if names.channel:
        result.remarks = names.channel.take()
    return result
