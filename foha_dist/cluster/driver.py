"""The driver: the loop that sends tasks to workers, and passes their results to the ledger.

A task is a list of segments (trials/work.py), which the schedule makes (trials/schedule.py). The
ledger (results/ledger.py) stores finished trials, and says how many more each point needs. On Ray
it lives in an actor, called the aggregator. The driver knows the workers and the ledger only by the
two protocols here, so the same loop runs on Ray and in one process.
"""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

from foha_dist.cluster.pacing import CoreMeter, task_seconds, updated_overhead
from foha_dist.cluster.progress import Progress
from foha_dist.cluster.stop import Stop
from foha_dist.errors import FohaError
from foha_dist.plan.point import Plan
from foha_dist.plugins.remarks import show_new
from foha_dist.results.folder import Folder, Run
from foha_dist.trials.probe import failed_probe_block, make_probes
from foha_dist.trials.schedule import Schedule
from foha_dist.trials.work import Block, Need, Segment, TaskResult

_POLL_SECONDS = 0.25
_MOST_RESTARTS = 5
"""How often a lost aggregator is replaced, with no trial stored in between."""

# Summing the work that is left takes a while in a very large job, which therefore reports less
# often. Within these limits, the interval between reports is a multiple of that sum's time.
_SHORTEST_REPORT_INTERVAL_SECONDS = 0.25
_LONGEST_REPORT_INTERVAL_SECONDS = 5
_REPORT_INTERVAL_FACTOR = 20

log = logging.getLogger(__name__)


class LedgerLost(Exception):
    """The aggregator is gone, and with it the trials that it had not written."""


class FinishedTask(NamedTuple):
    """A task and its result. One that was given up has no segments, and only an error."""

    segments: list[Segment]
    result: TaskResult


class LedgerProtocol(Protocol):
    """A ledger, in this process or in the aggregator. In the latter, calls may raise LedgerLost."""

    def outstanding(self) -> tuple[dict[str, list[range]], dict[str, Need]]:
        """Return, by the id of a point or a probe, the missing trials and the need."""

    def add(self, blocks: Sequence[Block]) -> dict[str, Need]:
        """Record finished trials, write them if that is due, and return their points' needs."""

    def flush(self) -> None:
        """Write every trial that has been recorded."""

    def close(self) -> None:
        """Release the ledger. Trials that have not been written are lost."""


class Workers(Protocol):
    """Runs tasks. Each that is submitted comes back from `collect`, in parts or as an error."""

    @property
    def cores(self) -> int:
        """The number of cores that there are now."""

    @property
    def busy(self) -> bool:
        """Whether any task has yet to come back."""

    @property
    def has_room(self) -> bool:
        """Whether another task should be submitted now."""

    @property
    def waiting_for(self) -> str | None:
        """What holds the work up, in words that follow "waiting for"; None if nothing does."""

    def submit(self, segments: list[Segment], expected_seconds: float, timed: bool) -> None:
        """Start a task. `timed` says whether its expected time was measured on its own scenes."""

    def collect(self, timeout: float) -> list[FinishedTask]:
        """Return the tasks that have finished, waiting about `timeout` seconds for the first."""

    def clear(self) -> None:
        """Abandon every task that has not come back."""


class Driver:
    """Computes the trials that a plan lacks, and records errors and timings in its `Run`."""

    def __init__(
        self,
        plan: Plan,
        folder: Folder,
        run: Run,
        stop: Stop,
        on_progress: Callable[[Progress], None],
        shown_remarks: Iterable[str] = (),
    ) -> None:
        self._shown_remarks = set(shown_remarks)
        self._plan = plan
        self._folder = folder
        self._run = run
        self._stop = stop
        self._on_progress = on_progress
        self._probes = make_probes(plan.points)
        self._overhead_seconds = 0.0  # the driver's own time for each task
        self._cpu_seconds_left = math.inf  # as of the last report
        self._next_report_at = 0.0
        self._core_meter = CoreMeter()

    def drive(
        self,
        workers: Workers,
        open_ledger: Callable[[], LedgerProtocol],
        budget_seconds: float | None,
    ) -> None:
        """Work until done or stopped. A lost aggregator is replaced by one that reads the disk.

        The time budget starts once the first ledger has read the stored trials.
        """
        points = [*self._plan.points, *self._probes.values()]
        losses = 0
        stored_trials = None  # as the latest ledger found them
        while not self._stop.reason:
            with contextlib.closing(open_ledger()) as ledger:
                try:
                    missing, needs = ledger.outstanding()
                    schedule = Schedule(points, missing, needs)
                    if stored_trials is None:
                        self._stop.start_budget(budget_seconds)
                    if schedule.done != stored_trials:
                        losses = 0
                    stored_trials = schedule.done
                    try:
                        self._run_schedule(schedule, workers, ledger)
                    finally:
                        workers.clear()
                        ledger.flush()
                    return
                except LedgerLost as loss:
                    losses += 1
                    if losses > _MOST_RESTARTS:
                        raise FohaError(f"the aggregator keeps failing: {loss}") from loss
                    if not self._stop.reason:
                        log.warning(
                            "the aggregator was lost; a new one resumes from the stored trials"
                        )

    def _run_schedule(self, schedule: Schedule, workers: Workers, ledger: LedgerProtocol) -> None:
        """Send tasks and record their results, until there are no more or the run is stopped."""
        for point in self._run.errors:  # those that failed under an earlier ledger
            schedule.abandon(point)
        self._submit_tasks(schedule, workers)
        self._report_progress(schedule, workers)
        while self._must_wait(schedule, workers) and not self._stop.reason:
            finished = workers.collect(timeout=_POLL_SECONDS)
            collected_at = time.monotonic()
            self._record_results(finished, schedule, ledger)
            self._submit_tasks(schedule, workers)
            if finished:
                self._overhead_seconds = updated_overhead(
                    self._overhead_seconds, time.monotonic() - collected_at, len(finished)
                )
            if collected_at >= self._next_report_at:
                self._report_progress(schedule, workers)
        self._record_results(workers.collect(timeout=0), schedule, ledger)
        self._report_progress(schedule, workers)

    def _must_wait(self, schedule: Schedule, workers: Workers) -> bool:
        """Whether any result is still to come that the run needs."""
        if schedule.remaining:
            # Workers that are not busy may still have no room, if spare copies of finished tasks
            # are taking it all.
            return workers.busy or not workers.has_room
        # With `precision`, tasks that are still running once nothing remains are surplus. But a
        # point that failed counts nothing as remaining, and its earlier trials may be among them.
        return workers.busy and bool(self._run.errors)

    def _submit_tasks(self, schedule: Schedule, workers: Workers) -> None:
        """Give the workers as many tasks as they have room for, or as may start."""
        seconds = task_seconds(self._overhead_seconds, workers.cores, self._cpu_seconds_left)
        while workers.has_room and (segments := schedule.take(seconds)):
            workers.submit(
                segments, schedule.expected_seconds(segments), schedule.is_timed(segments)
            )

    def _record_results(
        self, finished: list[FinishedTask], schedule: Schedule, ledger: LedgerProtocol
    ) -> None:
        """Give finished trials to the ledger, and their timings and errors to the schedule."""
        blocks = [block for task in finished for block in task.result.blocks]
        errors = [error for task in finished for error in task.result.errors.items()]
        # An estimator may well refuse a probe's few snapshots. That is no error of the job's: the
        # probe's point just runs all its trials.
        failed_probes = [
            failed_probe_block(self._probes[point], trial)
            for point, (trial, _) in errors
            if point in self._probes
        ]
        schedule.update(ledger.add(blocks + failed_probes))
        self._run.trials_computed += sum(len(block.scores) for block in blocks)
        for task in finished:
            self._record_timings(task, schedule)
            new_remarks = show_new(task.result.remarks, self._shown_remarks)
            self._run.remarks += [remark.message() for remark in new_remarks]
        for point, (trial, cause) in errors:
            if point not in self._probes:
                self._record_error(point, trial, cause)
                schedule.abandon(point)
        if errors:
            self._folder.save()

    def _record_timings(self, task: FinishedTask, schedule: Schedule) -> None:
        """Count a task's CPU time. A segment that an error cut short is no guide to the next."""
        for segment, trial_seconds in zip(task.segments, task.result.seconds, strict=True):
            self._run.cpu_seconds += trial_seconds * len(segment.trials)
            if task.result.errors.keys().isdisjoint(segment.estimators):
                schedule.observe(segment, trial_seconds)

    def _record_error(self, point_id: str, trial: int, cause: str) -> None:
        """Log a point's first error to arrive, and keep the one with the lowest trial number."""
        errors = self._run.errors
        if point_id in errors:
            errors[point_id] = min((trial, cause), errors[point_id])
            return
        point = next(point for point in self._plan.points if point.id == point_id)
        log.error(
            "point %s (%s, %s), trial %d: %s",
            point_id,
            point.array.name,
            point.estimator,
            trial,
            cause,
        )
        errors[point_id] = (trial, cause)

    def _report_progress(self, schedule: Schedule, workers: Workers) -> None:
        """Sum the work that is left, tell `on_progress`, and set the time of the next report."""
        now = time.monotonic()
        cores = workers.cores
        self._cpu_seconds_left = schedule.remaining_seconds()
        interval = _REPORT_INTERVAL_FACTOR * (time.monotonic() - now)
        interval = max(_SHORTEST_REPORT_INTERVAL_SECONDS, interval)
        self._next_report_at = now + min(interval, _LONGEST_REPORT_INTERVAL_SECONDS)
        self._run.most_cores = max(self._run.most_cores, cores)

        waiting_for = workers.waiting_for if schedule.remaining else None
        if waiting_for:
            self._core_meter.reset()  # the pace before a stall says little of the pace after it
            seconds_left = None
        else:
            seconds_left = self._estimate_seconds_left(now, cores)
        progress = Progress(
            done=schedule.done,
            total=schedule.done + schedule.remaining,
            cores=cores,
            seconds_left=seconds_left,
            waiting_for=waiting_for,
        )
        self._on_progress(progress)

    def _estimate_seconds_left(self, now: float, cores: int) -> float | None:
        """Return the wall-clock time until the run ends, or None if there is nothing to go by."""
        if not self._run.cpu_seconds:
            return None
        cores_in_use = self._core_meter.measure(now, self._run.cpu_seconds)
        if not cores_in_use:
            cores_in_use = cores
        if not cores_in_use:
            return None
        return min(self._cpu_seconds_left / cores_in_use, self._stop.seconds_left)
