"""How much time and memory a trial takes."""

import contextlib
import dataclasses
import time
from collections.abc import Iterable

import numpy as np

from foha_dist.arrays.coarray import consecutive_reach, difference_reach
from foha_dist.estimation.methods import FITS, FOURTH_ORDER, METHODS
from foha_dist.plan.point import Call, Plan
from foha_dist.plugins.plugin import Plugin
from foha_dist.trials.guard import release, run_task
from foha_dist.trials.simulation import Simulation
from foha_dist.trials.trial import Segment

_SAMPLES = 6
_LONGEST_WAIT = 10.0  # seconds for a sample, in a job that expects some trials to hang
_SLOWEST_SAMPLE = 0.5  # seconds by the model; a slower trial is timed on a smaller scene


def modelled_seconds(simulation: Simulation, estimators: Iterable[Call]) -> float:
    """Return a trial's time from operation counts, at rates typical of one modern core."""
    positions, scene = simulation.positions, simulation.scene
    sensors, sources, snapshots = len(positions), len(scene.angles_deg), scene.snapshots
    pairs = sensors * (sensors + 1) / 2
    seconds = 1e-4 + snapshots * (8e-9 * sensors + 1e-9 * sources)
    moments = snapshots * (3e-11 * pairs**2 + 3e-10 * pairs) + 1e-8 * pairs**2
    for estimator, _ in estimators:
        second_order = estimator in METHODS and estimator not in FOURTH_ORDER
        size = 1 + (difference_reach if second_order else consecutive_reach)(positions)
        steps = min(size, 2 * sources + 25)
        seconds += 2e-4 + size * (steps * (5e-8 + 2e-10 * steps) + 1e-6 + 2e-8 * sources)
        seconds += 3e-9 * snapshots * sensors if second_order else moments
        if estimator in FITS:
            seconds += moments + 8e-3 + 2e-5 * sources**2 + 5e-7 * positions[-1] * sources
            seconds += 5 * moments * (scene.signal == "bpsk")
            seconds += 1e-8 * snapshots * sources**2 * sensors * (estimator == "symbol-fit")
        elif estimator in ("sbl", "spice"):
            seconds += 8e-3 + 2e-5 * positions[-1] + 1e-5 * sources**2
        elif estimator == "interpolated-music":
            seconds += 3e-3 + 5e-6 * positions[-1] ** 2 + 1e-8 * positions[-1] ** 3
    return seconds


def peak_bytes(simulation: Simulation, estimators: Iterable[Call]) -> int:
    """Return a generous figure for the memory that a trial's arrays take."""
    positions, scene = simulation.positions, simulation.scene
    sensors, sources, names = (
        len(positions),
        len(scene.angles_deg),
        {name for name, _ in estimators},
    )
    size, pairs = consecutive_reach(positions) + 1, sensors * (sensors + 1) // 2
    copies = 1 if names <= {"ss-music", "ss-esprit"} and not scene.coupling_known else 3
    total = 8 * copies * sensors * scene.snapshots + 48 * pairs**2 + size * (100 * sources + 3000)
    if names & FITS:  # the widely linear fit has four times the pairs, in 4 to 16 blocks
        entries = pairs**2 * (16 if sensors <= 32 else 2)
        total += 16 * sensors * scene.snapshots + 100 * entries + min(200 * entries, 60 << 20)
        total += 400 * positions[-1] * (sources + sensors)
    if "interpolated-music" in names:
        total += 400 * positions[-1] ** 2
    if scene.plugins:  # they work on whole trials, in double precision
        total += 48 * (sensors + sources) * scene.snapshots
    return total + 600 * positions[-1] * bool(names - FOURTH_ORDER)


def _speed_ratio(
    simulation: Simulation, estimators: tuple[Call, ...], plugin: Plugin | None, limit: float
) -> float | None:
    """Time a few trials, and return their time as a multiple of the model's."""
    while (modelled := modelled_seconds(simulation, estimators)) > _SLOWEST_SAMPLE:
        if simulation.scene.snapshots < 4000:
            return None
        scene = dataclasses.replace(simulation.scene, snapshots=simulation.scene.snapshots // 2)
        simulation = dataclasses.replace(simulation, scene=scene)
    named = {str(number): call for number, call in enumerate(estimators)}
    limits = dict.fromkeys(named, limit) if limit else {}
    started = time.perf_counter()
    if run_task([Segment(simulation, named, range(1), limits)], plugin).errors:
        return None
    count = min(20, int(0.1 / min(modelled, time.perf_counter() - started)))
    batch = run_task([Segment(simulation, named, range(1, 2 + count), limits)], plugin)
    return None if batch.errors else batch.seconds[0] / modelled


def predict_cpu_seconds(plan: Plan, plugin: Plugin | None) -> float:
    """Predict a job's CPU time on this machine: the model, scaled by timing a few of its trials."""
    work: dict[Simulation, dict[Call, int]] = {}
    for point in plan.points:
        if point.runnable:
            trials = work.setdefault(Simulation.of(point), {})
            trials[point.call] = max(trials.get(point.call, 0), point.trials)
    if not work:
        return 0.0
    simulations = list(work)
    totals = np.cumsum(
        [max(work[each].values()) * modelled_seconds(each, work[each]) for each in work]
    )
    # Sampling in proportion to cost makes the plain mean of the ratios the right correction.
    chosen = totals.searchsorted((np.arange(_SAMPLES) + 0.5) / _SAMPLES * totals[-1]).tolist()
    ratios: dict[int, float | None] = {}
    limit = min(max(point.trial_timeout or 0 for point in plan.points), _LONGEST_WAIT)
    for index in set(chosen):
        with contextlib.suppress(MemoryError):
            ratios[index] = _speed_ratio(
                simulations[index], tuple(work[simulations[index]]), plugin, limit
            )
    release()
    return float(totals[-1] * np.mean([ratios.get(index) or 1.0 for index in chosen]))
