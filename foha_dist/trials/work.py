"""What the driver, the workers and the ledger hand to each other. It imports no compiled code.

A task is a list of segments.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from foha_dist.arrays.coarray import Positions
from foha_dist.plan.point import Call, Point
from foha_dist.plugins.remarks import Remark
from foha_dist.signals.scene import Scene, without_length

# Snapshots times rows, of sensors and sources. Fewer are quicker to draw again than to share, and
# more take too much memory to keep.
_FEWEST_SHARED, _MOST_SHARED = 10_000, 1_000_000

WARNED = "warned"
"""Is True for a trial in which the estimator gave a warning of Python's or Octave's."""
RAISED = "raised"
"""Holds the exception of a trial that is counted as failed."""
EXTRAS = "extras."
ON_ERROR_HINT = "; `on_error: count` would go on past such trials"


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
    def waveform_key(self) -> tuple[object, ...]:
        """Equal for simulations whose sources send the same waveforms, trial by trial."""
        scene = self.scene
        return self.seed, scene.signal, len(scene.angles_deg), scene.oversampling

    @property
    def prefix_key(self) -> tuple[Positions, Scene]:
        """Equal, given one `waveform_key`, for those whose snapshots differ only in number."""
        return self.positions, without_length(self.scene)

    @property
    def can_share(self) -> bool:
        """Whether its random draws are worth keeping for other simulations."""
        rows = len(self.positions) + len(self.scene.angles_deg)
        return _FEWEST_SHARED <= rows * self.scene.snapshots <= _MOST_SHARED


@dataclass(frozen=True, slots=True)
class Segment:
    """A range of trials of one simulation, and the estimators to run on each."""

    simulation: Simulation
    estimators: dict[str, Call]
    """By the id of the point that needs them."""
    trials: range
    timeouts: dict[str, float] = field(default_factory=dict)
    """Seconds that a trial may take, for the points that have a limit."""
    counting: frozenset[str] = frozenset()
    """The points for which an exception of a plugin's estimator is only a failed trial."""


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive finished trials of one point, a row for each."""

    point: str
    start: int
    """The number of the first trial."""
    truth: np.ndarray
    """Trials x sources, in degrees and sorted."""
    estimates: np.ndarray
    """The same, padded with NaN to the width of the longest."""
    scores: np.ndarray
    """Has the fields of SCORE, in statistics/scores.py."""
    seconds: np.ndarray
    """What the estimator alone took for each trial."""
    reported: dict[str, list[Any]] = field(default_factory=dict)
    """What a plugin's estimator reported besides its angles, with None for a trial that did not.

    The keys are WARNED, RAISED and names that begin with EXTRAS.
    """


@dataclass
class TaskResult:
    """What a worker returns for a task."""

    blocks: list[Block] = field(default_factory=list)
    errors: dict[str, tuple[int, str]] = field(default_factory=dict)
    """For each point whose estimator raised: the trial and the exception."""
    seconds: list[float] = field(default_factory=list)
    """For each segment: the mean time of a trial, with its simulation and all its estimators."""
    remarks: list[Remark] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Need:
    """What the ledger tells the schedule of one point id. Each field is a number of trials."""

    wanted: int
    """Trials from this number on are not to be started yet."""
    remaining: int
    """The most trials that may still be needed."""
    done: int


def estimator_names(segments: list[Segment]) -> frozenset[str]:
    """Return the names of the estimators that a task runs."""
    return frozenset(call.name for each in segments for call in each.estimators.values())
