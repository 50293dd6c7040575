"""What is tried next when a task fails on Ray, as when its worker dies.

A task is a list of segments, each a range of trials for some points (trials/work.py).
An estimator that raises is no such failure: that is part of a task's result. These are counted:

- A task that fails is sent again. If it was killed for memory, it asks for twice as much.
- At its second failure it is split, and each part starts with a count of one. So the parts are
  split at each further failure, until one trial of one point is left.
- When that trial's count reaches four, it is given up, and its point gets the status `error`.

The loss of a whole node counts as a quarter of a failure. These numbers are empirical.
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import ray

from foha_dist.errors import one_line
from foha_dist.trials.work import Segment

MEMORY_STEP_BYTES = 256 << 20
"""A task that needs more than this reserves its memory from Ray, in whole steps of this size."""
_FAILURES_TO_SPLIT = 2
_FAILURES_TO_GIVE_UP = 4
_LOST_NODE_WEIGHT = 0.25


@dataclass(frozen=True)
class TrackedTask:
    """A task's segments, with what the driver expects of it and how it has fared so far."""

    segments: list[Segment]
    expected_seconds: float
    deadline_factor: float
    """Multiplies the time that it is allowed before it is sent again."""
    memory_bytes: int
    failures: float = 0.0

    @property
    def first_trial(self) -> int:
        """The lowest trial number in any of its segments."""
        return min(segment.trials.start for segment in self.segments)

    @property
    def trial_timeout_seconds(self) -> float:
        """The longest `trial_timeout` of its points, or 0 if none has one."""
        limits = (limit for segment in self.segments for limit in segment.timeouts.values())
        return max(limits, default=0.0)


class TaskFailure(NamedTuple):
    """What one of Ray's errors means for the task that met it."""

    cause: str
    weight: float = 1.0
    """What it adds to the task's `failures`."""
    out_of_memory: bool = False
    cannot_run: bool = False
    """Whether the worker could not set up or call our code, as when it lacks a dependency."""


def explain_failure(error: Exception) -> str:
    """Give the cause of a task's failure on one line, without Ray's traceback."""
    if isinstance(error, ray.exceptions.RayTaskError) and isinstance(error.cause, Exception):
        error = error.cause
    # Where Ray's text has several lines it is a traceback, which ends with the cause.
    lines = str(error).strip().splitlines()
    return lines[-1].strip() if len(lines) > 1 else one_line(error)


def diagnose_failure(error: Exception) -> TaskFailure:
    """Interpret the error that Ray gave in place of a task's result."""
    if isinstance(error, ray.exceptions.OutOfMemoryError):
        return TaskFailure("its worker was killed for using too much memory", out_of_memory=True)
    if isinstance(error, ray.exceptions.RayTaskError | ray.exceptions.RuntimeEnvSetupError):
        cause = f"a worker cannot run the job: {explain_failure(error)}"
        return TaskFailure(cause, cannot_run=True)
    if isinstance(error, ray.exceptions.WorkerCrashedError):
        return TaskFailure("its worker died")
    return TaskFailure("its node was lost", weight=_LOST_NODE_WEIGHT)


def _split_segments(segments: list[Segment]) -> list[list[Segment]]:
    """Split a task by segment, or else by point, or else by trial. One trial gives no parts."""
    if len(segments) > 1:
        middle = len(segments) // 2
        return [segments[:middle], segments[middle:]]
    (segment,) = segments
    if len(segment.estimators) > 1:
        return [
            [dataclasses.replace(segment, estimators={point: call})]
            for point, call in segment.estimators.items()
        ]
    if len(segment.trials) > 1:
        middle = len(segment.trials) // 2
        halves = segment.trials[:middle], segment.trials[middle:]
        return [[dataclasses.replace(segment, trials=half)] for half in halves]
    return []


def tasks_to_retry(task: TrackedTask, failure: TaskFailure) -> list[TrackedTask]:
    """Return what to send in place of a task that failed: itself, its parts, or nothing.

    Nothing is returned only for one trial of one point, which is then given up.
    """
    task = dataclasses.replace(task, failures=task.failures + failure.weight)
    if failure.out_of_memory:
        doubled = 2 * max(task.memory_bytes, MEMORY_STEP_BYTES)
        task = dataclasses.replace(task, memory_bytes=doubled)
    if task.failures >= _FAILURES_TO_SPLIT:
        parts = _split_segments(task.segments)
        if parts:
            return [dataclasses.replace(task, segments=part, failures=1) for part in parts]
    if task.failures < _FAILURES_TO_GIVE_UP:
        return [task]
    return []
