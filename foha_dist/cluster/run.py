"""One run of a plan, from locking its folder to its report."""

import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from foha_dist.cluster.driver import Driver, ThisProcess
from foha_dist.cluster.progress import Progress
from foha_dist.cluster.startup import check_target, connected, in_one_process
from foha_dist.cluster.stop import Stop
from foha_dist.errors import FohaError
from foha_dist.experiment.plugin import Plugin
from foha_dist.experiment.point import Plan
from foha_dist.results.files import safe_name
from foha_dist.results.folder import Folder
from foha_dist.results.ledger import Ledger
from foha_dist.results.report import Results, write_report

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """A run's tables, and the signal that interrupted it, if one did."""

    results: Results
    signal: int | None

    @property
    def exit_status(self) -> int:
        """0 complete, 1 a point failed, 3 out of time, 130 or 143 interrupted."""
        if self.signal:
            return 128 + self.signal
        return {"complete": 0, "error": 1, "partial": 3}[self.results.status]


def execute(
    plan: Plan,
    plugin: Plugin | None,
    *,
    out: Path | None = None,
    workers: int | None = None,
    address: str | None = None,
    figures: bool = True,
    submission: str | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Outcome:
    """Compute the trials that the folder lacks, then report. Ray starts only if it lacks some."""
    check_target(workers, address)
    folder, stop = Folder(out or Path("results", safe_name(plan.name))), Stop()
    on_progress = on_progress or (lambda _: None)

    def compute() -> None:
        needs = Ledger(folder.trials, plan.points).outstanding()[1].values()
        done, remaining = sum(need.done for need in needs), sum(need.remaining for need in needs)
        if done:
            log.info("%s holds %s of the trials already", folder.path, f"{done:,}")
        on_progress(Progress(done, done + remaining))
        driver = Driver(plan, folder, run, stop, on_progress)
        if remaining and in_one_process(workers, address):
            driver.drive(ThisProcess(plugin), lambda: Ledger(folder.trials, plan.points))
        elif remaining:
            with connected(workers, address):
                from foha_dist.cluster.aggregator import RemoteLedger
                from foha_dist.cluster.workers import RayWorkers

                stop.listen()
                driver.drive(
                    RayWorkers(plugin), lambda: RemoteLedger(folder.trials, plan.points, stop)
                )

    with folder.locked():
        run, started = folder.begin(plan, submission), time.monotonic()
        try:
            with stop.listening():
                compute()
        except FohaError:
            run.state = "failed"
            with contextlib.suppress(FohaError):
                folder.save()
                write_report(folder, run, plan, figures=False)
            raise
        run.state, run.wall_seconds = stop.reason or "finished", time.monotonic() - started
        folder.save()
        return Outcome(
            write_report(folder, run, plan, figures=figures and not stop.signal), stop.signal
        )
