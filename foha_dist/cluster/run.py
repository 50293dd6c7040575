"""One run of a plan: lock its folder, compute the trials that it lacks, and write its report.

The driver (driver.py) hands out the trials, and the ledger (results/ledger.py) stores them.
"""

import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from foha_dist.cluster.driver import Driver
from foha_dist.cluster.in_process import InProcessWorkers
from foha_dist.cluster.progress import Progress
from foha_dist.cluster.startup import check_target, connected, in_one_process
from foha_dist.cluster.stop import Stop
from foha_dist.errors import FohaError
from foha_dist.files import safe_name
from foha_dist.plan.point import Plan
from foha_dist.plugins.plugin import Plugin
from foha_dist.plugins.store import FileStore
from foha_dist.reporting.report import write_report
from foha_dist.reporting.results import Results
from foha_dist.results.bundles import keep_bundle
from foha_dist.results.folder import Folder, Run
from foha_dist.results.ledger import Ledger
from foha_dist.results.mirror import Mirror
from foha_dist.trials.guard import can_guard
from foha_dist.trials.warmup import CLUSTER_NOTICE, LOCAL_NOTICE, needs_compiling

_EXIT_STATUSES = {"complete": 0, "error": 1, "partial": 3}
_SIGNAL_EXIT_BASE = 128
"""A shell's status for a process that a signal ended is this plus the signal's number."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """How a run ended."""

    results: Results
    signal: int | None
    """The signal that interrupted it, if one did."""
    mirror_error: FohaError | None = None
    """Why the last copy to its mirror failed, if it did."""

    @property
    def exit_status(self) -> int:
        """0 complete, 1 a point or the mirror failed, 3 out of time, 130 or 143 interrupted."""
        if self.signal:
            return _SIGNAL_EXIT_BASE + self.signal
        if self.mirror_error:
            return _EXIT_STATUSES["error"]
        return _EXIT_STATUSES[self.results.status]


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """Which submitted job a run is for, and what that job's earlier runs have left behind."""

    submission: str | None = None
    """The job's id, or None for a run that was not submitted."""
    seconds_spent: float = 0.0
    """How much of `max_time` the earlier runs have used."""
    lock_seconds: float = 0.5
    """How long to wait for the folder's lock, which an earlier run may still hold."""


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
    """Compute the trials that the folder `out` lacks, then report. Ray starts only if needed.

    `workers` is the number of cores for a private Ray: None for all, and 0 to use no Ray. `address`
    names a cluster to join instead. `mirror` is a path or URI that holds a second copy of the
    trials: the run starts from those, and copies its own there as it goes.

    Ctrl-C or SIGTERM during the trials is not raised. The run saves and reports what it has, and
    the outcome names the signal.
    """
    check_target(workers, address)
    if plugin and address:
        plugin.require_portable()
    if plugin and not plugin.is_portable:
        workers = 0
    folder = Folder(out or Path("results", safe_name(plan.name)))
    stop = Stop()
    mirror_store = None if mirror is None else Mirror(mirror, folder)
    if attempt is None:
        attempt = Attempt()
    budget_seconds = plan.max_time
    if budget_seconds:
        budget_seconds -= attempt.seconds_spent
    if any(point.trial_timeout for point in plan.points) and not can_guard(plugin):
        log.warning("trial_timeout cannot be enforced, since trials cannot run in another process")

    with folder.locked(attempt.lock_seconds), stop.ignoring_duplicates():
        if mirror_store:
            log.info("reading the mirror")
            mirror_store.start_from()
        run = folder.begin(plan, attempt.submission, plugin.packages if plugin else {})
        for bundle in plugin.bundles if plugin else []:
            keep_bundle(folder.path, bundle, FileStore())
        started = time.monotonic()
        try:
            mirroring = mirror_store.kept_up() if mirror_store else contextlib.nullcontext()
            with mirroring, stop.listening():
                _compute_missing_trials(
                    plan,
                    plugin,
                    folder,
                    run,
                    stop,
                    workers=workers,
                    address=address,
                    budget_seconds=budget_seconds,
                    on_progress=on_progress or _ignore_progress,
                )
        except FohaError:
            _save_failed_run(plan, folder, run)
            _finish_mirror(mirror_store, hurried=True)
            raise
        run.state = stop.reason or "finished"
        run.wall_seconds = time.monotonic() - started
        folder.save()
        results = write_report(folder, run, plan, figures=figures and not stop.signal)
        return Outcome(
            results=results,
            signal=stop.signal,
            mirror_error=_finish_mirror(mirror_store, hurried=bool(stop.signal)),
        )


def _ignore_progress(_: Progress) -> None:
    pass


def _compute_missing_trials(
    plan: Plan,
    plugin: Plugin | None,
    folder: Folder,
    run: Run,
    stop: Stop,
    *,
    workers: int | None,
    address: str | None,
    budget_seconds: float | None,
    on_progress: Callable[[Progress], None],
) -> None:
    """Count the stored trials, and if more are needed, run the driver here or on Ray."""
    _, needs = Ledger(folder.trials, plan.points).outstanding()
    done = sum(need.done for need in needs.values())
    remaining = sum(need.remaining for need in needs.values())
    if done:
        log.info("%s holds %s of the trials already", folder.path, f"{done:,}")
    if remaining and needs_compiling(point.call.name for point in plan.points if point.runnable):
        # A head may never compute, so on a cluster this machine's cache proves nothing.
        log.info(CLUSTER_NOTICE if address else LOCAL_NOTICE)
    on_progress(Progress(done, total=done + remaining, starting=bool(remaining)))
    if not remaining:
        return

    driver = Driver(plan, folder, run, stop, on_progress, plugin.shown if plugin else ())
    if in_one_process(workers, address):
        open_ledger = partial(Ledger, folder.trials, plan.points)
        driver.drive(InProcessWorkers(plugin), open_ledger, budget_seconds)
        return
    with connected(workers, address):
        # These import Ray, which must wait until `connected` has set its environment.
        from foha_dist.cluster.aggregator import RemoteLedger
        from foha_dist.cluster.workers import RayWorkers

        stop.listen()  # again, since Ray has installed a handler of its own
        open_remote_ledger = partial(RemoteLedger, folder.trials, plan.points, stop)
        driver.drive(RayWorkers(plugin), open_remote_ledger, budget_seconds)


def _save_failed_run(plan: Plan, folder: Folder, run: Run) -> None:
    """Record that a run failed, and report what it has. A second error must not hide the first."""
    run.state = "failed"
    with contextlib.suppress(FohaError):
        folder.save()
        write_report(folder, run, plan, figures=False)


def _finish_mirror(mirror: Mirror | None, *, hurried: bool) -> FohaError | None:
    """Make the last copy to the mirror, if there is one. Return the error if that fails."""
    if mirror is None:
        return None
    try:
        mirror.finish(hurried=hurried)
    except FohaError as error:
        return error
    return None
