"""Tasks in flight on Ray, and what happens when one is lost or late.

Ray's own retries are off: it would retry a task killed for memory without limit.
"""

import dataclasses
import logging
import math
import time
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from foha_dist.cluster.driver import Finished
from foha_dist.cluster.placement import Nodes
from foha_dist.cluster.task import run_task
from foha_dist.errors import FohaError, one_line
from foha_dist.plugins.plugin import Plugin
from foha_dist.trials.cost import peak_bytes
from foha_dist.trials.work import Segment, TaskResult

GRACE_SECONDS = 30.0
"""Added to every deadline, for a new worker to start and compile."""
_MOST_STRIKES = 4
_LARGE_BYTES = 256 << 20  # a task that needs more asks Ray for its memory
_QUIET_SECONDS = 8.0  # beyond three tasks' time; then a task is overdue, and a run stalled
_MOST_COPIES = 3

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

    @property
    def timeout(self) -> float:
        return max((t for each in self.segments for t in each.timeouts.values()), default=0.0)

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


@dataclass(eq=False)
class _Errand:
    """A task in flight. One that is overdue may be in flight on several nodes at once."""

    task: _Task
    tried: list[str | None] = field(default_factory=list)
    flying: int = 0
    last_sent: float = 0.0
    done: bool = False


@dataclass(frozen=True)
class _Flight:
    errand: _Errand
    node: str | None
    sent: float


class RayWorkers:
    """Keeps two tasks a core in flight, following the cluster's size."""

    def __init__(self, plugin: Plugin | None) -> None:
        self._function: Any = ray.remote(max_retries=0, num_cpus=1)(run_task)
        self._plugin = plugin
        self._nodes = Nodes()
        self._flying: dict[Any, _Flight] = {}
        self._retries: list[_Task] = []
        self._failed_at: dict[str, int] = {}
        self._proven, self._heard = False, time.monotonic()

    @property
    def cores(self) -> int:
        return self._nodes.cores

    @property
    def busy(self) -> bool:
        return bool(self._retries) or any(not each.errand.done for each in self._flying.values())

    @property
    def has_room(self) -> bool:
        return self._nodes.has_room

    @property
    def waiting_for(self) -> str | None:
        if not self.cores:
            return "cores: the cluster has none"
        if (quiet := time.monotonic() - self._heard) < _QUIET_SECONDS + 3 * self._longest():
            return None
        names = sorted(set(self._nodes.names.values()))
        where = ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
        which = "tasks" if self._proven else "the first tasks"
        return f"{which} on {where}: none has finished in {quiet:.0f} s"

    def _longest(self) -> float:
        return max((each.errand.task.seconds for each in self._flying.values()), default=0)

    def submit(self, segments: list[Segment], seconds: float, timed: bool) -> None:
        memory = max(peak_bytes(each.simulation, each.estimators.values()) for each in segments)
        task = _Task(segments, seconds, 1 if timed else 4, memory)
        self._launch(_Errand(task), self._nodes.idle())

    def _launch(self, errand: _Errand, node: str | None) -> None:
        task, options = errand.task, {}
        if task.memory > _LARGE_BYTES:
            # Whole steps, since Ray queues each size apart; and never more than a node has.
            wanted = -(-task.memory // _LARGE_BYTES) * _LARGE_BYTES
            options["memory"] = min(wanted, self._nodes.most_memory or wanted)
        strategy = NodeAffinitySchedulingStrategy(node, soft=True) if node else None
        function = self._function
        if options or strategy:
            function = function.options(scheduling_strategy=strategy, **options)
        errand.tried.append(node)
        errand.flying, errand.last_sent = errand.flying + 1, time.monotonic()
        self._nodes.hold(node)
        reference = function.remote(task.segments, self._plugin)
        self._flying[reference] = _Flight(errand, node, errand.last_sent)

    def _land(self, reference: Any, *, answered: bool = False) -> _Task | None:
        """Forget a flight. Return its task, unless another flight has done it or still may."""
        flight = self._flying.pop(reference)
        self._nodes.free(flight.node, answered=answered)
        errand = flight.errand
        errand.flying -= 1
        if errand.done or (errand.flying and not answered):
            return None
        errand.done = True
        return errand.task

    def _retry_late(self) -> None:
        """Replace tasks past their deadline, or on a dead node: Ray can wait minutes for those."""
        # A task may have queued behind the longest of the others, or behind one that hangs.
        longest, now, late = self._longest(), time.monotonic(), 0
        for reference, flight in list(self._flying.items()):
            task = flight.errand.task
            overdue = now - flight.sent > (
                task.patience * (GRACE_SECONDS + 5 * longest) + 2 * task.timeout
            )
            if overdue or (flight.node and flight.node not in self._nodes.names):
                ray.cancel(reference, force=True)
                if self._land(reference):
                    # Time spent waiting for cores says nothing of how long the task takes.
                    slow = overdue and bool(self.cores)
                    late += slow
                    self._retries.append(
                        dataclasses.replace(task, patience=task.patience * (3 if slow else 1))
                    )
        if late:
            log.warning("%d task(s) passed their deadline and are being sent again", late)

    def _copy_overdue(self) -> None:
        """Give overdue tasks to other nodes too, as cores come free. The first answer counts."""
        if self._nodes.idle() is None:
            return
        before = time.monotonic() - _QUIET_SECONDS - 3 * self._longest()
        for errand in dict.fromkeys(each.errand for each in self._flying.values()):
            wanted = not errand.done and errand.last_sent < before
            if wanted and errand.flying < _MOST_COPIES and (node := self._nodes.idle(errand.tried)):
                self._launch(errand, node)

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
            return [], TaskResult(errors={point: (task.first_trial, f"{cause}, again and again")})
        return None

    def _is_wanted(self, task: _Task) -> bool:
        return any(
            segment.trials.start < self._failed_at.get(point, math.inf)
            for segment in task.segments
            for point in segment.estimators
        )

    def _receive(self, reference: Any) -> Finished | None:
        try:
            batch = ray.get(reference)
        except ray.exceptions.RayError as error:
            self._nodes.surveyed = -math.inf
            task = self._land(reference)
            return self._retry_lost(task, error) if task else None
        self._proven, self._heard = True, time.monotonic()
        task = self._land(reference, answered=True)
        return (task.segments, batch) if task else None

    def collect(self, timeout: float) -> list[Finished]:
        finished: list[Finished] = []
        references = list(self._flying)
        if references and ray.wait(references, timeout=timeout)[0]:
            ready = ray.wait(references, num_returns=len(references), timeout=0)[0]
            finished += filter(None, map(self._receive, ready))
        for _, batch in finished:
            for point, (trial, _) in batch.errors.items():
                self._failed_at[point] = min(trial, self._failed_at.get(point, trial))
        if time.monotonic() - self._nodes.surveyed > 1:
            self._nodes.survey()
            self._retry_late()
        self._retries = sorted(
            filter(self._is_wanted, self._retries), key=lambda task: -task.first_trial
        )
        while self._retries and self.has_room:
            self._launch(_Errand(self._retries.pop()), self._nodes.idle())
        self._copy_overdue()
        return finished

    def clear(self) -> None:
        for reference in list(self._flying):
            ray.cancel(reference)
            self._land(reference)
        self._retries = []


def explain_failure(error: Exception) -> str:
    """Give the cause of a task's failure on one line, without Ray's traceback."""
    if isinstance(error, ray.exceptions.RayTaskError):
        error = error.cause if isinstance(error.cause, Exception) else error
    lines = str(error).strip().splitlines()
    return lines[-1].strip() if len(lines) > 1 else one_line(error)
