"""The CPU time of a whole job, as `foha check` states it: the model, scaled by a few trials."""

import contextlib
import dataclasses
import time

import numpy as np

from foha_dist.plan.point import Call, Plan
from foha_dist.plugins.plugin import Plugin
from foha_dist.trials.cost import modelled_seconds
from foha_dist.trials.runner import TaskRunner
from foha_dist.trials.work import Segment, Simulation

_SAMPLES = 6  # simulations that are timed, at most
_LONGEST_WAIT = 10.0  # seconds for a sample, in a job that expects some trials to hang
_SLOWEST_SAMPLE = 0.5  # seconds by the model; a slower trial is timed with fewer snapshots
_FEWEST_TO_HALVE = 4000  # snapshots; with fewer, they are not what makes a trial slow


def _quick_enough(simulation: Simulation, calls: tuple[Call, ...]) -> Simulation | None:
    """Halve the snapshots until a trial is quick enough to time, or return None if none is."""
    while modelled_seconds(simulation, calls) > _SLOWEST_SAMPLE:
        if simulation.scene.snapshots < _FEWEST_TO_HALVE:
            return None
        scene = dataclasses.replace(simulation.scene, snapshots=simulation.scene.snapshots // 2)
        simulation = dataclasses.replace(simulation, scene=scene)
    return simulation


def _time_over_model(
    runner: TaskRunner,
    simulation: Simulation,
    calls: tuple[Call, ...],
    plugin: Plugin | None,
    timeout: float,
) -> float:
    """Return the time of a few trials as a multiple of the model's, or 1 if they cannot be timed.

    The first trial is not counted, since it loads code. About 0.1 s of others follow it.
    """
    sample = _quick_enough(simulation, calls)
    if sample is None:
        return 1.0
    modelled = modelled_seconds(sample, calls)
    estimators = {str(number): call for number, call in enumerate(calls)}
    timeouts = dict.fromkeys(estimators, timeout) if timeout else {}
    started = time.perf_counter()
    if runner.run([Segment(sample, estimators, range(1), timeouts)], plugin).errors:
        return 1.0
    count = min(20, int(0.1 / min(modelled, time.perf_counter() - started)))
    result = runner.run([Segment(sample, estimators, range(1, 2 + count), timeouts)], plugin)
    return 1.0 if result.errors else result.seconds[0] / modelled


def predict_cpu_seconds(plan: Plan, plugin: Plugin | None) -> float:
    """Predict a job's time on one core of this machine, if no point stops early."""
    trials_of: dict[Simulation, dict[Call, int]] = {}
    for point in plan.points:
        if point.runnable:
            trials = trials_of.setdefault(Simulation.of(point), {})
            trials[point.call] = max(trials.get(point.call, 0), point.trials)
    if not trials_of:
        return 0.0
    work = list(trials_of.items())
    totals = np.cumsum(
        [max(trials.values()) * modelled_seconds(simulation, trials) for simulation, trials in work]
    )
    # Sampling in proportion to cost makes the plain mean of the ratios the right correction.
    chosen = totals.searchsorted((np.arange(_SAMPLES) + 0.5) / _SAMPLES * totals[-1]).tolist()
    timeout = min(max(point.trial_timeout or 0 for point in plan.points), _LONGEST_WAIT)
    ratios = dict.fromkeys(chosen, 1.0)
    with contextlib.closing(TaskRunner()) as runner:
        for index in ratios:
            simulation, trials = work[index]
            with contextlib.suppress(MemoryError):
                ratios[index] = _time_over_model(runner, simulation, tuple(trials), plugin, timeout)
    return float(totals[-1] * np.mean([ratios[index] for index in chosen]))
