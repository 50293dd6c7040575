"""One run of a plan, from locking its folder to its report."""

import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from foha_dist.cluster.driver import Driver, ThisProcess
from foha_dist.cluster.progress import Progress
from foha_dist.cluster.startup import check_target, connected, in_one_process
from foha_dist.cluster.stop import Stop
from foha_dist.errors import FohaError
from foha_dist.plan.point import Plan
from foha_dist.plugins.plugin import Plugin
from foha_dist.reporting.report import write_report
from foha_dist.reporting.results import Results
from foha_dist.results.files import safe_name
from foha_dist.results.folder import Folder
from foha_dist.results.ledger import Ledger
from foha_dist.results.mirror import Mirror
from foha_dist.trials.guard import can_guard
from foha_dist.trials.warmup import CLUSTER_NOTICE, NOTICE, is_cold

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """A run's tables, and the signal that interrupted it, if one did."""

    results: Results
    signal: int | None
    mirror_error: FohaError | None = None

    @property
    def exit_status(self) -> int:
        """0 complete, 1 a point or the mirror failed, 3 out of time, 130 or 143 interrupted."""
        if self.signal:
            return 128 + self.signal
        if self.mirror_error:
            return 1
        return {"complete": 0, "error": 1, "partial": 3}[self.results.status]


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """Which submitted job a run is for, and what that job's earlier runs have left behind."""

    submission: str | None = None
    seconds_spent: float = 0.0
    """Of `max_time`."""
    lock_seconds: float = 0.5
    """How long to wait for the folder, which an earlier run may still be leaving."""


def execute(
    plan: Plan,
    plugin: Plugin | None,
    *,
    out: Path | None = None,
    workers: int | None = None,
    address: str | None = None,
    figures: bool = True,
    mirror: str | None = None,
    attempt: Attempt | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Outcome:
    """Compute the trials that the folder lacks, then report. Ray starts only if it lacks some."""
    check_target(workers, address)
    folder, stop = Folder(out or Path("results", safe_name(plan.name))), Stop()
    copy = None if mirror is None else Mirror(mirror, folder)
    on_progress, attempt = on_progress or (lambda _: None), attempt or Attempt()
    budget = plan.max_time and plan.max_time - attempt.seconds_spent
    if any(point.trial_timeout for point in plan.points) and not can_guard():
        log.warning("trial_timeout cannot be enforced, since this Python cannot start another")

    def compute() -> None:
        needs = Ledger(folder.trials, plan.points).outstanding()[1].values()
        done, remaining = sum(need.done for need in needs), sum(need.remaining for need in needs)
        if done:
            log.info("%s holds %s of the trials already", folder.path, f"{done:,}")
        if remaining and is_cold(point.call.name for point in plan.points if point.runnable):
            log.info(CLUSTER_NOTICE if address else NOTICE)  # a head may never compute
        on_progress(Progress(done, done + remaining, starting=bool(remaining)))
        driver = Driver(plan, folder, run, stop, on_progress)
        if remaining and in_one_process(workers, address):
            driver.drive(ThisProcess(plugin), lambda: Ledger(folder.trials, plan.points), budget)
        elif remaining:
            with connected(workers, address):
                from foha_dist.cluster.aggregator import RemoteLedger
                from foha_dist.cluster.workers import RayWorkers

                stop.listen()
                books = partial(RemoteLedger, folder.trials, plan.points, stop)
                driver.drive(RayWorkers(plugin), books, budget)

    with folder.locked(attempt.lock_seconds), stop.ignoring_echoes():
        if copy:
            log.info("reading the mirror")
            copy.start_from()
        run, started = folder.begin(plan, attempt.submission), time.monotonic()
        try:
            with copy.kept_up() if copy else contextlib.nullcontext(), stop.listening():
                compute()
        except FohaError:
            run.state = "failed"
            with contextlib.suppress(FohaError):
                folder.save()
                write_report(folder, run, plan, figures=False)
            _last_copy(copy, hurried=True)
            raise
        run.state, run.wall_seconds = stop.reason or "finished", time.monotonic() - started
        folder.save()
        results = write_report(folder, run, plan, figures=figures and not stop.signal)
        return Outcome(results, stop.signal, _last_copy(copy, hurried=bool(stop.signal)))


def _last_copy(mirror: Mirror | None, *, hurried: bool) -> FohaError | None:
    try:
        if mirror:
            mirror.finish(hurried=hurried)
    except FohaError as error:
        return error
    return None
