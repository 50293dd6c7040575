"""Sending tasks to Ray's workers, and sending them again when they fail or are late.

A *call* is one sending of a task to Ray, so a task with copies has several calls.
Ray's own retries are off: it would retry a task killed for memory without limit. Instead:

- A task that fails is retried as retries.py says.
- A task that is *overdue* is left running, and a copy goes to another node that has a free core.
  The first answer counts.
- A call that is *past its deadline*, which comes later, is cancelled. So is one that was addressed
  to a node that has left the cluster; where Ray chose the node, we do not know which it is. The
  task is sent again once it has no answer and no call left.

Both times grow with T, the expected time of the longest task that is running or queued on Ray,
since any task may have had to wait behind that one. T is found anew at each check, so it drops when
that task ends, and one that waited behind it may then be late at once. The constants are empirical.
"""

import dataclasses
import logging
import math
import time
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from foha_dist.cluster.driver import FinishedTask
from foha_dist.cluster.placement import Placement
from foha_dist.cluster.retries import (
    MEMORY_STEP_BYTES,
    TrackedTask,
    diagnose_failure,
    tasks_to_retry,
)
from foha_dist.cluster.task import NeedsFiles, UnfitNode, run_task
from foha_dist.errors import FohaError
from foha_dist.plugins.plugin import Plugin
from foha_dist.plugins.registry import MachineLacks
from foha_dist.plugins.store import FileStore, Parcels
from foha_dist.trials.cost import peak_bytes
from foha_dist.trials.work import Segment, TaskResult

# A task is overdue after 8 s + 3 T. A run in which nothing finishes for that long is stalled.
_OVERDUE_SECONDS = 8.0
_OVERDUE_TASK_LENGTHS = 3
_MOST_COPIES = 3
"""The most calls of one task that may be pending at once, counting the original."""

# A task's deadline is its `deadline_factor` times (30 s + 5 T), plus twice its `trial_timeout`.
GRACE_SECONDS = 30.0
"""Time for a new worker to start and compile."""
_DEADLINE_TASK_LENGTHS = 5
_DEADLINE_TRIAL_TIMEOUTS = 2
_UNTIMED_DEADLINE_FACTOR = 4
"""The `deadline_factor` of a task whose scenes have not been timed. Others start with 1."""
_DEADLINE_GROWTH = 3
"""Multiplies a task's `deadline_factor` each time that it passes its deadline."""

_MOST_HOSTS_NAMED = 3

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _SentTask:
    """A task that has been sent, with all its copies. A retry is a new one of these."""

    task: TrackedTask
    nodes_tried: list[str | None] = field(default_factory=list)
    pending_calls: int = 0
    last_sent_at: float = 0.0
    settled: bool = False
    """Whether one call has answered, or all have ended. Any that remain are then ignored."""


@dataclass(frozen=True)
class _RayCall:
    """One remote call of `run_task`: the first for its task, or a copy."""

    sent_task: _SentTask
    node: str | None
    """The id of the node that it was addressed to, or None if Ray was left to choose."""
    sent_at: float


class RayWorkers:
    """The `Workers` of driver.py on Ray. placement.py says how many tasks are out, and where."""

    def __init__(self, plugin: Plugin | None) -> None:
        self._remote_function: Any = ray.remote(max_retries=0, num_cpus=1)(run_task)
        self._plugin = plugin
        self._parcels: list[Any] | None = None  # put on Ray once some node asks for them
        self._placement = Placement()
        self._calls: dict[Any, _RayCall] = {}  # those pending, by Ray's reference to the result
        self._retries: list[TrackedTask] = []  # waiting for room
        self._first_failed_trial: dict[str, int] = {}  # by point id
        self._any_answered = False
        self._last_answer_at = time.monotonic()

    @property
    def cores(self) -> int:
        """The number of cores on the cluster's living nodes."""
        return self._placement.cores

    @property
    def busy(self) -> bool:
        """Whether any task has yet to come back. Spare copies of finished tasks do not count."""
        if self._retries:
            return True
        return any(not call.sent_task.settled for call in self._calls.values())

    @property
    def has_room(self) -> bool:
        """Whether another task should be submitted now."""
        return self._placement.has_room

    @property
    def waiting_for(self) -> str | None:
        """What a stalled run is waiting for; None if it is not stalled."""
        if not self.cores:
            return "cores: the cluster has none"
        silent_seconds = time.monotonic() - self._last_answer_at
        if silent_seconds < self._overdue_seconds():
            return None
        hosts = sorted(set(self._placement.hostnames.values()))
        where = ", ".join(hosts[:_MOST_HOSTS_NAMED])
        if len(hosts) > _MOST_HOSTS_NAMED:
            where += f" and {len(hosts) - _MOST_HOSTS_NAMED} more"
        which = "tasks" if self._any_answered else "the first tasks"
        return f"{which} on {where}: none has finished in {silent_seconds:.0f} s"

    def submit(self, segments: list[Segment], expected_seconds: float, timed: bool) -> None:
        """Send a new task. `timed` says whether its expected time was measured on its scenes."""
        memory_bytes = max(
            peak_bytes(each.simulation, each.estimators.values()) for each in segments
        )
        deadline_factor = 1 if timed else _UNTIMED_DEADLINE_FACTOR
        task = TrackedTask(segments, expected_seconds, deadline_factor, memory_bytes)
        self._start_call(_SentTask(task), self._placement.node_for_task())

    def collect(self, timeout: float) -> list[FinishedTask]:
        """Return the tasks that have finished or been given up, and send any retries and copies."""
        finished = self._receive_ready(timeout)
        for task in finished:
            for point, (trial, _) in task.result.errors.items():
                earlier = self._first_failed_trial.get(point, trial)
                self._first_failed_trial[point] = min(trial, earlier)
        # The list of nodes goes stale after a second, or when a call fails. Deadlines are checked
        # only then, so that they are checked against a fresh list.
        if self._placement.is_stale:
            self._placement.refresh()
            self._cancel_late_calls()
        self._send_retries()
        self._copy_overdue_tasks()
        return finished

    def clear(self) -> None:
        """Cancel every call, and forget the retries."""
        for reference in list(self._calls):
            ray.cancel(reference)
            self._end_call(reference)
        self._retries = []

    # Starting and ending calls.

    def _start_call(self, sent_task: _SentTask, node: str | None) -> None:
        """Call `run_task` on Ray. A node that is named is used unless it is gone or too small."""
        task = sent_task.task
        options = {}
        if task.memory_bytes > MEMORY_STEP_BYTES:
            options["memory"] = self._memory_to_reserve(task)
        strategy = NodeAffinitySchedulingStrategy(node, soft=True) if node else None
        function = self._remote_function
        if options or strategy:
            function = function.options(scheduling_strategy=strategy, **options)
        sent_task.nodes_tried.append(node)
        sent_task.pending_calls += 1
        sent_task.last_sent_at = time.monotonic()
        self._placement.add_call(node)
        reference = function.remote(task.segments, self._plugin, self._parcels)
        self._calls[reference] = _RayCall(sent_task, node, sent_task.last_sent_at)

    def _memory_to_reserve(self, task: TrackedTask) -> int:
        """Return whole steps, since Ray queues each size apart; but never more than a node has."""
        wanted_bytes = math.ceil(task.memory_bytes / MEMORY_STEP_BYTES) * MEMORY_STEP_BYTES
        if self._placement.most_memory_bytes:
            return min(wanted_bytes, self._placement.most_memory_bytes)
        return wanted_bytes

    def _end_call(self, reference: Any, *, answered: bool = False) -> TrackedTask | None:
        """Forget a call. Return its task if this settles it, and otherwise None.

        The first call to be `answered` settles its task, even if copies are pending. A call with no
        answer settles it only if it was the last one pending, and none has answered.
        """
        call = self._calls.pop(reference)
        self._placement.remove_call(call.node, answered=answered)
        sent_task = call.sent_task
        sent_task.pending_calls -= 1
        if sent_task.settled:
            return None
        if sent_task.pending_calls and not answered:
            return None
        sent_task.settled = True
        return sent_task.task

    # Results and failures.

    def _receive_ready(self, timeout: float) -> list[FinishedTask]:
        """Wait this many seconds for one call to end, and then take in all that have."""
        references = list(self._calls)
        if not references:
            return []
        ready, _ = ray.wait(references, timeout=timeout)
        if not ready:
            return []
        ready, _ = ray.wait(references, num_returns=len(references), timeout=0)
        return [task for task in map(self._receive, ready) if task is not None]

    def _receive(self, reference: Any) -> FinishedTask | None:
        """Take in a call that has ended. Return None if it is a duplicate, or will be retried."""
        try:
            result = ray.get(reference)
        except ray.exceptions.RayError as error:
            self._placement.mark_stale()  # a node may have gone
            task = self._end_call(reference)
            return self._retry_or_give_up(task, error) if task else None
        if not isinstance(result, TaskResult):
            self._take_refusal(result)
            task = self._end_call(reference)
            if task:
                self._retries.append(task)  # the task was not at fault, so no failure is counted
            return None
        self._any_answered = True
        self._last_answer_at = time.monotonic()
        task = self._end_call(reference, answered=True)
        return FinishedTask(task.segments, result) if task else None

    def _take_refusal(self, refusal: NeedsFiles | UnfitNode) -> None:
        """Offer the plugin's files with all later tasks, or give a node no more tasks."""
        assert self._plugin
        if isinstance(refusal, UnfitNode):
            is_news = self._placement.avoid(refusal.node)
            if not self.cores:
                raise MachineLacks(f"a worker cannot run the job: {refusal.cause}")
            if is_news:
                log.warning("%s. The job goes on without that machine", refusal.cause)
        elif self._parcels is None:
            parcels = Parcels(self._plugin.files)
            megabytes = parcels.total_bytes / 1e6
            log.info("sending the plugin (%.3g MB) to the machines that lack it", megabytes)
            numbers = parcels.holding(parcels.files)
            self._parcels = [ray.put(parcels.pack(each, FileStore().path)) for each in numbers]

    def _retry_or_give_up(self, task: TrackedTask, error: Exception) -> FinishedTask | None:
        """Queue a failed task again and return None, or give it up and return its error."""
        failure = diagnose_failure(error)
        if failure.cannot_run and not self._any_answered:
            raise FohaError(failure.cause) from None
        if not task.failures:
            log.warning("a task is being sent again: %s", failure.cause)
        retries = tasks_to_retry(task, failure)
        if retries:
            self._retries += retries
            return None
        # Only a task that has been split down to one trial of one point is given up. It is returned
        # with no segments, since the driver would expect a timing for each.
        (point,) = task.segments[0].estimators
        errors = {point: (task.first_trial, f"{failure.cause}, again and again")}
        return FinishedTask(segments=[], result=TaskResult(errors=errors))

    def _is_still_needed(self, task: TrackedTask) -> bool:
        """Whether a task holds any trial that comes before the first error of its point."""
        return any(
            segment.trials.start < self._first_failed_trial.get(point, math.inf)
            for segment in task.segments
            for point in segment.estimators
        )

    def _send_retries(self) -> None:
        """Send as many retries as there is room for, those with the lowest trial numbers first."""
        needed = filter(self._is_still_needed, self._retries)
        self._retries = sorted(needed, key=lambda task: task.first_trial, reverse=True)
        while self._retries and self.has_room:
            self._start_call(_SentTask(self._retries.pop()), self._placement.node_for_task())

    # Tasks that are late.

    def _longest_task_seconds(self) -> float:
        """Return T, the longest expected time of any pending call."""
        expected = (call.sent_task.task.expected_seconds for call in self._calls.values())
        return max(expected, default=0)

    def _overdue_seconds(self) -> float:
        return _OVERDUE_SECONDS + _OVERDUE_TASK_LENGTHS * self._longest_task_seconds()

    def _copy_overdue_tasks(self) -> None:
        """Give overdue tasks to other nodes too, as cores come free."""
        if self._placement.idle_node() is None:
            return
        cutoff = time.monotonic() - self._overdue_seconds()
        for sent_task in dict.fromkeys(call.sent_task for call in self._calls.values()):
            is_overdue = not sent_task.settled and sent_task.last_sent_at < cutoff
            if is_overdue and sent_task.pending_calls < _MOST_COPIES:
                node = self._placement.idle_node(avoiding=sent_task.nodes_tried)
                if node:
                    self._start_call(sent_task, node)

    def _cancel_late_calls(self) -> None:
        """Replace calls past their deadline, or on a dead node: Ray can wait minutes for those."""
        base_seconds = GRACE_SECONDS + _DEADLINE_TASK_LENGTHS * self._longest_task_seconds()
        now = time.monotonic()
        slow_tasks = 0
        for reference, call in list(self._calls.items()):
            task = call.sent_task.task
            # The second term allows for a trial that hangs until its timeout. It is this task's own
            # timeout, so it may not cover a wait behind another task that has a longer one.
            allowed_seconds = (
                task.deadline_factor * base_seconds
                + _DEADLINE_TRIAL_TIMEOUTS * task.trial_timeout_seconds
            )
            past_deadline = now - call.sent_at > allowed_seconds
            node_is_gone = call.node is not None and call.node not in self._placement.hostnames
            if not (past_deadline or node_is_gone):
                continue
            ray.cancel(reference, force=True)
            if self._end_call(reference) is None:
                continue
            # Time spent waiting for cores says nothing of how long the task takes.
            if past_deadline and self.cores:
                slow_tasks += 1
                longer = task.deadline_factor * _DEADLINE_GROWTH
                task = dataclasses.replace(task, deadline_factor=longer)
            self._retries.append(task)
        if slow_tasks:
            log.warning("%d task(s) passed their deadline and are being sent again", slow_tasks)
