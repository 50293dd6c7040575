"""Tasks in flight on Ray, and what happens when one is lost or late.

Ray's own retries are off: it would retry a task killed for memory without limit.
"""

import dataclasses
import logging
import math
import time
from dataclasses import dataclass
from typing import Any

import ray

from foha_dist.cluster.driver import Finished
from foha_dist.errors import FohaError, one_line
from foha_dist.experiment.cost import peak_bytes
from foha_dist.experiment.plugin import Plugin
from foha_dist.experiment.trial import Batch, Segment, run_segments

GRACE_SECONDS = 30.0
"""Added to every deadline, for a new worker to start and compile."""
_MOST_STRIKES = 4
_LARGE_BYTES = 256 << 20  # a task that needs more asks Ray for its memory
_LEAST_DEMAND = 4  # tasks kept waiting on a cluster with no CPUs, for an autoscaler to see

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Task:
    segments: list[Segment]
    seconds: float  # expected
    patience: float  # multiplies the deadline
    memory: int
    strikes: float = 0.0

    @property
    def first_trial(self) -> int:
        return min(segment.trials.start for segment in self.segments)

    def halves(self) -> list[list[Segment]]:
        """Split the work, to find the point and trial that kills workers; none if it is one."""
        if (middle := len(self.segments) // 2) > 0:
            return [self.segments[:middle], self.segments[middle:]]
        (whole,) = self.segments
        if len(whole.estimators) > 1:
            return [
                [dataclasses.replace(whole, estimators=dict([one]))]
                for one in whole.estimators.items()
            ]
        if (middle := len(whole.trials) // 2) > 0:
            parts = whole.trials[:middle], whole.trials[middle:]
            return [[dataclasses.replace(whole, trials=part)] for part in parts]
        return []


class RayWorkers:
    """Keeps two tasks a core in flight, following the cluster's size."""

    def __init__(self, plugin: Plugin | None) -> None:
        self._function: Any = ray.remote(max_retries=0, num_cpus=1)(run_segments)
        self._plugin = plugin
        self._flying: dict[Any, tuple[_Task, float]] = {}
        self._retries: list[_Task] = []
        self._failed_at: dict[str, int] = {}
        self._proven = False
        self.cores, self._node_memory, self._surveyed = 0, 0, -math.inf
        self._survey()

    def _survey(self) -> None:
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        nodes = [node for node in nodes if node.get("CPU", 0) >= 1]
        self.cores = sum(int(node["CPU"]) for node in nodes)
        self._node_memory = int(max((node.get("memory", 0) for node in nodes), default=0))
        self._surveyed = time.monotonic()

    @property
    def busy(self) -> bool:
        return bool(self._flying or self._retries)

    @property
    def has_room(self) -> bool:
        return len(self._flying) < (2 * self.cores or _LEAST_DEMAND)

    def submit(self, segments: list[Segment], seconds: float, timed: bool) -> None:
        memory = max(peak_bytes(each.simulation, each.estimators.values()) for each in segments)
        self._launch(_Task(segments, seconds, 1 if timed else 4, memory))

    def _launch(self, task: _Task) -> None:
        function = self._function
        if task.memory > _LARGE_BYTES:
            # Whole steps, since Ray queues each size apart; and never more than a node has.
            wanted = -(-task.memory // _LARGE_BYTES) * _LARGE_BYTES
            function = function.options(memory=min(wanted, self._node_memory or wanted))
        self._flying[function.remote(task.segments, self._plugin)] = task, time.monotonic()

    def _retry_late(self) -> None:
        """Replace tasks past their deadline: Ray can wait minutes for a frozen node."""
        # A task may have queued behind the longest of the others.
        longest = max((task.seconds for task, _ in self._flying.values()), default=0)
        now, late = time.monotonic(), 0
        for reference, (task, sent) in list(self._flying.items()):
            if now - sent > task.patience * (GRACE_SECONDS + 5 * longest):
                ray.cancel(reference, force=True)
                del self._flying[reference]
                self._retries.append(dataclasses.replace(task, patience=3 * task.patience))
                late += 1
        if late and self.cores:
            log.warning("%d task(s) passed their deadline and are being sent again", late)

    def _retry_lost(self, task: _Task, error: Exception) -> Finished | None:
        """Queue a lost task again, or give up on it and return its error."""
        memory, strike, cause = task.memory, 1.0, "its worker died"
        if isinstance(error, ray.exceptions.OutOfMemoryError):
            memory, cause = (
                2 * max(memory, _LARGE_BYTES),
                "its worker was killed for using too much memory",
            )
        elif isinstance(error, ray.exceptions.RayTaskError | ray.exceptions.RuntimeEnvSetupError):
            cause = f"a worker cannot run the job: {explain_failure(error)}"
            if not self._proven:
                raise FohaError(cause) from None
        elif not isinstance(error, ray.exceptions.WorkerCrashedError):
            strike, cause = 0.25, "its node was lost"
        if not task.strikes:
            log.warning("a task is being sent again: %s", cause)
        task = dataclasses.replace(task, memory=memory, strikes=task.strikes + strike)
        if task.strikes >= 2 and (halves := task.halves()):
            self._retries += [
                dataclasses.replace(task, segments=half, strikes=1) for half in halves
            ]
        elif task.strikes < _MOST_STRIKES:
            self._retries.append(task)
        else:
            (point,) = task.segments[0].estimators
            return [], Batch(errors={point: (task.first_trial, f"{cause}, again and again")})
        return None

    def _is_wanted(self, task: _Task) -> bool:
        return any(
            segment.trials.start < self._failed_at.get(point, math.inf)
            for segment in task.segments
            for point in segment.estimators
        )

    def collect(self, timeout: float) -> list[Finished]:
        finished: list[Finished] = []
        references = list(self._flying)
        if references and ray.wait(references, timeout=timeout)[0]:
            for reference in ray.wait(references, num_returns=len(references), timeout=0)[0]:
                task, _ = self._flying.pop(reference)
                try:
                    finished.append((task.segments, ray.get(reference)))
                    self._proven = True
                except ray.exceptions.RayError as error:
                    finished += filter(None, [self._retry_lost(task, error)])
        for _, batch in finished:
            for point, (trial, _) in batch.errors.items():
                self._failed_at[point] = min(trial, self._failed_at.get(point, trial))
        if time.monotonic() - self._surveyed > 1:
            self._survey()
            self._retry_late()
        self._retries = sorted(
            filter(self._is_wanted, self._retries), key=lambda task: -task.first_trial
        )
        while self._retries and self.has_room:
            self._launch(self._retries.pop())
        return finished

    def clear(self) -> None:
        for reference in self._flying:
            ray.cancel(reference)
        self._flying, self._retries = {}, []


def explain_failure(error: Exception) -> str:
    """Give the cause of a task's failure on one line, without Ray's traceback."""
    if isinstance(error, ray.exceptions.RayTaskError):
        error = error.cause if isinstance(error.cause, Exception) else error
    lines = str(error).strip().splitlines()
    return lines[-1].strip() if len(lines) > 1 else one_line(error)
