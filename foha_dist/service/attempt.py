"""One attempt at a submitted job: the driver's process, which the job's keeper starts.

All that it prints goes to the keeper (see keeper.py). It prints `log_lines.end_line` only if
another attempt would do no better. If it exits without that line, the keeper starts it again.
"""

import logging
import math
import sys
import time
from pathlib import Path

from foha_dist.cluster.progress import Progress
from foha_dist.cluster.run import Attempt, Outcome, execute
from foha_dist.errors import FohaError, InputError
from foha_dist.plan.planner import make_plan
from foha_dist.plugins.plugin import Plugin
from foha_dist.plugins.registry import MachineLacks
from foha_dist.plugins.store import FileStore, read_pieces
from foha_dist.service import log_lines
from foha_dist.service.log_lines import JobEnd
from foha_dist.service.records import Record, plugin_files

_PROGRESS_INTERVAL_SECONDS = 3.0
_RESTART_LOCK_SECONDS = 60.0  # The last attempt's driver may still hold the results folder.


class _WarningFormatter(logging.Formatter):
    """Marks warnings, so that a client can find them in the log and pass them on."""

    def format(self, record: logging.LogRecord) -> str:
        if record.levelno == logging.WARNING:
            return log_lines.WARNING.write(record.getMessage())
        return record.getMessage()


class _ProgressPrinter:
    """Prints progress at intervals, and at once if the driver joins or the cores change."""

    def __init__(self) -> None:
        self._latest = Progress(done=0, total=0)
        self._printed_at = -math.inf

    def update(self, progress: Progress) -> None:
        """Note the progress, and print it if that is due."""
        previous = self._latest
        self._latest = progress
        changed = progress.starting != previous.starting or progress.cores != previous.cores
        if changed or time.monotonic() - self._printed_at >= _PROGRESS_INTERVAL_SECONDS:
            self._printed_at = time.monotonic()
            print(progress.log_line(), flush=True)

    def finish(self) -> None:
        """Print the last count of trials, with no cores and no time remaining."""
        latest = self._latest
        print(Progress(latest.done, latest.total, starting=latest.starting).log_line(), flush=True)


def _log_to_stdout() -> None:
    """Send this package's log to the keeper, which reads what this process prints."""
    handler = logging.StreamHandler(sys.stdout)
    handler.setFormatter(_WarningFormatter())
    logger = logging.getLogger("foha_dist")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)


def _stored_plugin(record: Record) -> Plugin:
    """Read a job's plugin, and give this machine's cache any of its files that it lacks."""
    plugin = Plugin.unpacked(record.plugin_file.read_bytes())
    kept = plugin_files(Path(record.root))
    cache = FileStore()
    for file in cache.missing(plugin.files):
        if kept.missing([file]):
            raise InputError(f"the head's copy of {file.path} is damaged; submit the job again")
        cache.write(file, read_pieces(kept.path(file)))
    return plugin


def _run_stored_job(record: Record) -> Outcome:
    """Compute the trials that the job's folder lacks, on the cluster of this machine."""
    plugin = _stored_plugin(record) if record.plugin else None
    lock_seconds = _RESTART_LOCK_SECONDS if record.starts > 1 else Attempt.lock_seconds
    progress_printer = _ProgressPrinter()
    print(f"results: {record.results_folder}", flush=True)
    outcome = execute(
        make_plan(record.job_file, (), plugin),
        plugin,
        out=record.results_folder,
        address="auto",
        mirror=record.mirror,
        attempt=Attempt(
            submission=record.id, seconds_spent=record.seconds_spent, lock_seconds=lock_seconds
        ),
        on_progress=progress_printer.update,
    )
    progress_printer.finish()
    return outcome


def _end_of(outcome: Outcome) -> JobEnd:
    """Return the state in which a run that was not interrupted leaves its job."""
    if outcome.mirror_error:
        return JobEnd("failed", str(outcome.mirror_error))
    table = outcome.results.results
    failed_points = table[table["status"] == "error"]
    if len(failed_points):
        row = next(failed_points.itertuples())
        return JobEnd("failed", f"point {row.point} ({row.array}, {row.estimator}), {row.reason}")
    return JobEnd(outcome.results.status)


def _ran_out_of_time(outcome: Outcome) -> bool:
    return bool(outcome.results.results["stopped_by"].isin(["max_time"]).any())


def run_attempt(record: Record) -> int:
    """Run or resume a stored job, and return the exit status that `foha run` would have."""
    _log_to_stdout()
    try:
        outcome = _run_stored_job(record)
    except (InputError, MachineLacks) as error:  # Another attempt would fail in the same way.
        print(log_lines.end_line(JobEnd("failed", log_lines.error_text(error))), flush=True)
        return 1
    except (FohaError, OSError) as error:
        print(log_lines.ERROR.write(log_lines.error_text(error)), flush=True)
        return 1
    if outcome.signal:
        return outcome.exit_status
    end = _end_of(outcome)
    if end.state == "partial" and not _ran_out_of_time(outcome):
        print(log_lines.ERROR.write("the run ended with trials missing"), flush=True)
        return 1
    print(log_lines.end_line(end), flush=True)
    return outcome.exit_status
