"""Choosing how long a task should take, and estimating how long a run has left.

The constants here are empirical. They affect speed and the progress display, and no result.
"""

from collections import deque
from typing import NamedTuple

_USUAL_TASK_SECONDS = 1.0
_SHORTEST_TASK_SECONDS = 0.2
_LONGEST_TASK_SECONDS = 10.0
_DRIVER_HEADROOM = 3
"""The driver aims to be busy for a third of the time at most."""
_LAST_TASKS_PER_CORE = 4
"""Near the end, the work that is left is cut into this many tasks for each core."""

_WEIGHT_PER_TASK = 0.02
"""The weight of one finished task in the moving average of `updated_overhead`."""
_MOST_WEIGHT = 0.5

_MOST_READINGS = 120
"""`CoreMeter` averages over this many readings, of which there is one for each progress report."""
_SHORTEST_SPAN_SECONDS = 10


def task_seconds(overhead_seconds: float, cores: int, cpu_seconds_left: float) -> float:
    """Return how long a task should take, given the driver's time for each and the work left.

    Tasks of length t finish at cores / t a second, so the driver is busy for a share
    overhead * cores / t of its time. Tasks are therefore longer with more cores, so that the driver
    keeps up. They are shorter near the end, so that all the cores finish together.
    """
    to_keep_up = _DRIVER_HEADROOM * overhead_seconds * cores
    to_finish_together = cpu_seconds_left / (_LAST_TASKS_PER_CORE * max(cores, 1))
    preferred = min(_USUAL_TASK_SECONDS, to_finish_together)
    return min(max(preferred, to_keep_up, _SHORTEST_TASK_SECONDS), _LONGEST_TASK_SECONDS)


def updated_overhead(overhead_seconds: float, spent_seconds: float, tasks: int) -> float:
    """Update the driver's time for each task, now that it has spent so long on so many.

    The estimate is an exponential moving average, in which more tasks have more weight.
    """
    weight = min(_WEIGHT_PER_TASK * tasks, _MOST_WEIGHT)
    return overhead_seconds + weight * (spent_seconds / tasks - overhead_seconds)


class _CpuReading(NamedTuple):
    """The CPU time that a run's finished trials had taken, at one moment."""

    at: float
    cpu_seconds: float


class CoreMeter:
    """Measures how many cores a run is getting. On a shared cluster, it is fewer than there are."""

    def __init__(self) -> None:
        self._readings: deque[_CpuReading] = deque(maxlen=_MOST_READINGS)

    def measure(self, now: float, cpu_seconds: float) -> float:
        """Take a reading, and return the CPU seconds done in a second, over the recent readings.

        The result is 0 until those span enough time to tell.
        """
        self._readings.append(_CpuReading(now, cpu_seconds))
        oldest = self._readings[0]
        span_seconds = now - oldest.at
        if span_seconds <= _SHORTEST_SPAN_SECONDS:
            return 0.0
        return (cpu_seconds - oldest.cpu_seconds) / span_seconds

    def reset(self) -> None:
        """Forget the readings so far."""
        self._readings.clear()
