"""One attempt at a submitted job: the run, in the process that its keeper starts."""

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
from foha_dist.service.records import Record

_PROGRESS_SECONDS = 3.0
_LOCK_SECONDS = 60.0  # for the last attempt's driver to let go of the folder


class _Lines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return "warning: " * (record.levelno == logging.WARNING) + record.getMessage()


def _run(record: Record) -> Outcome:
    last, latest = -math.inf, Progress(0, 0)

    def show(progress: Progress) -> None:
        nonlocal last, latest
        changed = (progress.starting, progress.cores) != (latest.starting, latest.cores)
        latest = progress
        if changed or time.monotonic() - last >= _PROGRESS_SECONDS:
            last = time.monotonic()
            print(progress.log_line(), flush=True)

    plugin, out = None, Path(record.root, record.folder)
    if record.plugin:
        plugin = Plugin.unpacked((record.home / "plugin.json").read_bytes())
    print(f"results: {out}", flush=True)
    outcome = execute(
        make_plan(record.home / "job.yaml", (), plugin),
        plugin,
        out=out,
        address="auto",
        mirror=record.mirror,
        attempt=Attempt(
            submission=record.id,
            seconds_spent=record.seconds_spent,
            lock_seconds=_LOCK_SECONDS if record.starts > 1 else Attempt.lock_seconds,
        ),
        on_progress=show,
    )
    print(Progress(latest.done, latest.total, starting=latest.starting).log_line(), flush=True)
    return outcome


def _end_of(outcome: Outcome) -> str:
    if outcome.mirror_error:
        return f"failed: {outcome.mirror_error}"
    table = outcome.results.results
    for row in table[table["status"] == "error"].itertuples():
        return f"failed: point {row.point} ({row.array}, {row.estimator}), {row.reason}"
    return outcome.results.status


def attempt(record: Record) -> int:
    """Run the job. Print `ended:` only if another attempt would do no better."""
    handler = logging.StreamHandler(sys.stdout)
    handler.setFormatter(_Lines())
    logging.getLogger("foha_dist").addHandler(handler)
    logging.getLogger("foha_dist").setLevel(logging.INFO)
    try:
        outcome = _run(record)
    except (FohaError, OSError) as error:
        prefix = "ended: failed:" if isinstance(error, InputError) else "error:"
        print(prefix, "; ".join(str(error).splitlines()), flush=True)
        return 1
    if not outcome.signal:
        end, reasons = _end_of(outcome), outcome.results.results["stopped_by"]
        if end == "partial" and not reasons.isin(["max_time"]).any():
            print("error: the run ended with trials missing", flush=True)
            return 1
        print("ended:", end, flush=True)
    return outcome.exit_status
