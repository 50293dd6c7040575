"""What a trial's estimators are given."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from foha_dist.arrays.coarray import Positions
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.moments.virtual import Begun
from foha_dist.plan.point import Point
from foha_dist.plugins.plugin import Registry
from foha_dist.signals.scene import Scene
from foha_dist.signals.simulate import but_for_length, simulate_from
from foha_dist.signals.streams import Draws, Role, stream

_SHARED = 10_000, 1_000_000


class Trial(NamedTuple):
    """One simulated trial."""

    snapshots: np.ndarray
    """Sensors x snapshots."""
    truth_deg: np.ndarray
    """Sorted."""
    array: SensorArray
    """What estimators may know of the array. Failed sensors are not in it."""


def _nominal(positions: Positions, scene: Scene) -> SensorArray:
    known = scene.coupling.matrix(positions) if scene.coupling and scene.coupling_known else None
    return SensorArray(positions=positions, spacing=scene.spacing, coupling=known)


@dataclass(frozen=True, slots=True)
class Simulation:
    """What determines a trial's snapshots. Points that differ only in estimator share one."""

    positions: Positions
    scene: Scene
    seed: int

    @classmethod
    def of(cls, point: Point) -> "Simulation":
        """Return the simulation of a point that has trials."""
        assert point.scene
        return cls(point.array.positions, point.scene, point.seed)

    @property
    def kin(self) -> tuple[object, ...]:
        """What simulations have in common if they draw the same waveforms."""
        scene = self.scene
        return self.seed, scene.signal, len(scene.angles_deg), scene.oversampling

    @property
    def can_share(self) -> bool:
        """Whether the draws are many enough to be worth keeping, and few enough to keep."""
        rows = len(self.positions) + len(self.scene.angles_deg)
        return _SHARED[0] <= rows * self.scene.snapshots <= _SHARED[1]

    @property
    def stem(self) -> tuple[Positions, Scene]:
        """What kin have in common if their snapshots begin alike."""
        return self.positions, but_for_length(self.scene)

    def draw(self, trial: int, names: Registry, shared: Draws | None = None) -> Trial:
        """Simulate a trial, in single precision. `shared` has that trial's draws for its kin."""
        scene, positions = self.scene, self.positions
        signal = names.signals[scene.signal].function
        signal = partial(signal, **dict(scene.signal_options)) if signal else None
        truth, snapshots = simulate_from(
            shared or Draws(self.seed, trial), positions, scene, signal
        )
        if shared and not scene.plugins and not scene.failed_sensors:
            stem, sums = shared.kept.get("sums", (None, {}))
            shared.kept["sums"] = (own := self.stem), (sums if stem == own else {})
            snapshots = begun = snapshots.view(Begun)
            begun.sums = shared.kept["sums"][1]
        if distort := names.distortions[scene.distortion].function:
            rng = stream(self.seed, trial, Role.DISTORTION)
            snapshots = distort(snapshots, rng, **dict(scene.distortion_options))
        if scene.failed_sensors:
            order = stream(self.seed, trial, Role.FAILURES).permutation(len(positions))
            kept = np.sort(order[scene.failed_sensors :])
            snapshots, positions = (
                snapshots[kept],
                tuple(positions[n] - positions[kept[0]] for n in kept),
            )
        return Trial(snapshots, truth, _nominal(positions, scene))
