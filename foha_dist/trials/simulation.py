"""What a trial's estimators are given: simulated snapshots, after any distortion and failures."""

from functools import partial
from typing import NamedTuple

import numpy as np

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.plugins.registry import Registry
from foha_dist.signals.simulate import simulate_from
from foha_dist.signals.streams import Draws, Role, stream
from foha_dist.trials.work import Simulation


class Trial(NamedTuple):
    """One simulated trial."""

    snapshots: np.ndarray
    """Sensors x snapshots."""
    truth_deg: np.ndarray
    """Sorted."""
    array: SensorArray
    """What estimators may know of the array. Failed sensors are not in it."""


def draw_trial(
    simulation: Simulation, trial: int, names: Registry, draws: Draws | None = None
) -> Trial:
    """Simulate a trial, in single precision.

    `draws` holds the trial's random numbers, if other simulations are sharing them.
    """
    positions, scene, seed = simulation.positions, simulation.scene, simulation.seed
    if names.channel:
        names.channel.trial = seed, trial
    signal = names.signals[scene.signal].function
    if signal:
        signal = partial(signal, **dict(scene.signal_options))
    truth, snapshots = simulate_from(draws or Draws(seed, trial), positions, scene, signal)

    distort = names.distortions[scene.distortion].function
    if distort:
        rng = stream(seed, trial, Role.DISTORTION)
        snapshots = distort(snapshots, rng, **dict(scene.distortion_options))
    if scene.failed_sensors:
        order = stream(seed, trial, Role.FAILURES).permutation(len(positions))
        working = np.sort(order[scene.failed_sensors :])
        snapshots = snapshots[working]
        positions = tuple(positions[n] - positions[working[0]] for n in working)

    coupling = scene.coupling.matrix(positions) if scene.coupling and scene.coupling_known else None
    array = SensorArray(positions=positions, spacing=scene.spacing, coupling=coupling)
    return Trial(snapshots, truth, array)
