"""The loop that hands out trials and books the results, on Ray or in this process."""

import contextlib
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Protocol

from foha_dist.cluster.progress import Progress
from foha_dist.cluster.stop import Stop
from foha_dist.errors import FohaError
from foha_dist.plan.point import Plan
from foha_dist.plugins.plugin import Plugin
from foha_dist.results.folder import Folder, Run
from foha_dist.trials.probe import probes, raised
from foha_dist.trials.runner import TaskRunner
from foha_dist.trials.schedule import Schedule
from foha_dist.trials.work import Block, Need, Segment, TaskResult

Finished = tuple[list[Segment], TaskResult]

_USUAL_SECONDS, _SHORTEST_SECONDS, _LONGEST_SECONDS = 1.0, 0.2, 10.0
_HEADROOM = 3  # the driver aims to be busy for a third of the time at most
_MOST_RESTARTS = 5  # of the aggregator, with no trial stored in between

log = logging.getLogger(__name__)


class LedgerLost(Exception):
    """The aggregator is gone, and with it the trials that it had not written."""


class Books(Protocol):
    """A ledger, here or in an actor."""

    def outstanding(self) -> tuple[dict[str, list[range]], dict[str, Need]]: ...
    def add(self, blocks: Sequence[Block]) -> dict[str, Need]: ...
    def flush(self) -> None: ...
    def close(self) -> None: ...


class Workers(Protocol):
    """Runs tasks. Each that is submitted comes back from `collect`, in parts or as an error."""

    @property
    def cores(self) -> int: ...
    @property
    def busy(self) -> bool: ...
    @property
    def has_room(self) -> bool: ...
    @property
    def waiting_for(self) -> str | None: ...
    def submit(self, segments: list[Segment], seconds: float, timed: bool) -> None: ...
    def collect(self, timeout: float) -> list[Finished]: ...
    def clear(self) -> None: ...


class ThisProcess:
    """Workers for debugging: each task runs when it is collected."""

    waiting_for = None

    def __init__(self, plugin: Plugin | None) -> None:
        self.cores, self._plugin = 1, plugin
        self._runner = TaskRunner()
        self._segments: list[Segment] = []

    @property
    def busy(self) -> bool:
        return bool(self._segments)

    @property
    def has_room(self) -> bool:
        return not self._segments

    def submit(self, segments: list[Segment], seconds: float, timed: bool) -> None:
        self._segments = segments

    def collect(self, timeout: float) -> list[Finished]:
        segments, self._segments = self._segments, []
        return [(segments, self._runner.run(segments, self._plugin))] if timeout else []

    def clear(self) -> None:
        self._segments = []
        self._runner.close()


def batch_seconds(overhead: float, cores: int, work_left: float) -> float:
    """Return how long a task should take, given the driver's time for each and the work left.

    Longer with more cores, so that the driver keeps up; shorter near the end, so that all finish
    together.
    """
    needed = _HEADROOM * overhead * cores
    usual = min(_USUAL_SECONDS, work_left / (4 * max(cores, 1)))
    return min(max(usual, needed, _SHORTEST_SECONDS), _LONGEST_SECONDS)


class Driver:
    """Computes what a plan lacks, recording errors and timings in its run."""

    def __init__(
        self,
        plan: Plan,
        folder: Folder,
        run: Run,
        stop: Stop,
        on_progress: Callable[[Progress], None],
    ) -> None:
        self._plan, self._folder, self._run, self._stop = plan, folder, run, stop
        self._on_progress, self._probes = on_progress, probes(plan.points)
        self._overhead, self._work_left, self._next_report = 0.0, float("inf"), 0.0
        self._history: deque[tuple[float, float]] = deque(maxlen=120)

    def _report(self, schedule: Schedule, workers: Workers) -> None:
        started, cores = time.monotonic(), workers.cores
        self._work_left = schedule.remaining_seconds()
        # That sum takes a while in a very large job, which therefore reports less often.
        self._next_report = started + min(max(0.25, 20 * (time.monotonic() - started)), 5)
        self._run.most_cores = max(self._run.most_cores, cores)
        left, waiting_for = None, workers.waiting_for if schedule.remaining else None
        if waiting_for:
            self._history.clear()  # the pace before a stall says little of the pace after it
        elif self._run.cpu_seconds:
            self._history.append((started, self._run.cpu_seconds))
            since, work = self._history[0]
            # On a shared cluster, the cores that there are may be more than the cores that we get.
            pace = (self._run.cpu_seconds - work) / (started - since) if started - since > 10 else 0
            if pace or cores:
                left = min(self._work_left / (pace or cores), self._stop.seconds_left)
        total = schedule.done + schedule.remaining
        self._on_progress(Progress(schedule.done, total, cores, left, waiting_for))

    def _note_error(self, point_id: str, trial: int, cause: str) -> None:
        if point_id not in self._run.errors:
            point = next(point for point in self._plan.points if point.id == point_id)
            log.error(
                "point %s (%s, %s), trial %d: %s",
                point_id,
                point.array.name,
                point.estimator,
                trial,
                cause,
            )
        self._run.errors[point_id] = min(
            (trial, cause), self._run.errors.get(point_id, (trial, cause))
        )

    def _book(self, finished: list[Finished], schedule: Schedule, books: Books) -> None:
        blocks = [block for _, batch in finished for block in batch.blocks]
        errors = [each for _, batch in finished for each in batch.errors.items()]
        # An estimator may well refuse a probe's few snapshots. Its point then runs to the cap.
        refusals = [raised(self._probes[key], at) for key, (at, _) in errors if key in self._probes]
        schedule.update(books.add(blocks + refusals))
        self._run.trials_computed += sum(len(block.scores) for block in blocks)
        for segments, batch in finished:
            for segment, seconds in zip(segments, batch.seconds, strict=True):
                self._run.cpu_seconds += seconds * len(segment.trials)
                if batch.errors.keys().isdisjoint(segment.estimators):
                    schedule.observe(segment, seconds)
        for point, (trial, cause) in errors:
            if point not in self._probes:
                self._note_error(point, trial, cause)
                schedule.abandon(point)
        if errors:
            self._folder.save()

    def _hand_out(self, schedule: Schedule, workers: Workers) -> None:
        seconds = batch_seconds(self._overhead, workers.cores, self._work_left)
        while workers.has_room and (segments := schedule.take(seconds)):
            workers.submit(segments, schedule.seconds(segments), schedule.is_timed(segments))

    def _work(self, schedule: Schedule, workers: Workers, books: Books) -> None:
        for point in self._run.errors:
            schedule.abandon(point)
        self._hand_out(schedule, workers)
        self._report(schedule, workers)

        def unfinished() -> bool:
            if schedule.remaining:  # spare copies of finished tasks may be taking all the room
                return workers.busy or not workers.has_room
            # With `precision`, tasks still in flight once nothing remains are surplus.
            return workers.busy and bool(self._run.errors)

        while unfinished() and not self._stop.reason:
            finished = workers.collect(timeout=0.25)
            started = time.monotonic()
            self._book(finished, schedule, books)
            self._hand_out(schedule, workers)
            if finished:
                each, weight = (
                    (time.monotonic() - started) / len(finished),
                    min(0.02 * len(finished), 0.5),
                )
                self._overhead += weight * (each - self._overhead)
            if started >= self._next_report:
                self._report(schedule, workers)
        self._book(workers.collect(timeout=0), schedule, books)
        self._report(schedule, workers)

    def drive(
        self, workers: Workers, open_books: Callable[[], Books], budget: float | None
    ) -> None:
        """Work until done or stopped. A lost aggregator is replaced by one that reads the disk."""
        restarts, stored = 0, None
        while not self._stop.reason:
            with contextlib.closing(open_books()) as books:
                try:
                    schedule = Schedule(
                        [*self._plan.points, *self._probes.values()], *books.outstanding()
                    )
                    if stored is None:
                        self._stop.allow(budget)
                    restarts, stored = 0 if schedule.done != stored else restarts, schedule.done
                    try:
                        self._work(schedule, workers, books)
                    finally:
                        workers.clear()
                        books.flush()
                    return
                except LedgerLost as loss:
                    if (restarts := restarts + 1) > _MOST_RESTARTS:
                        raise FohaError(f"the aggregator keeps failing: {loss}") from loss
                    if not self._stop.reason:
                        log.warning(
                            "the aggregator was lost; a new one resumes from the stored trials"
                        )
