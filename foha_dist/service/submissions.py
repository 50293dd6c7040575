"""Starting and stopping submitted jobs."""

import logging
import re
import secrets
import shlex
import time
from datetime import UTC, datetime
from pathlib import PurePosixPath

from foha_dist.cluster.startup import ONE_THREAD
from foha_dist.errors import FohaError
from foha_dist.plan.point import Plan
from foha_dist.plugins.plugin import Plugin
from foha_dist.service import head as program
from foha_dist.service.client import Head, failure_of, has_ended
from foha_dist.service.errands import pass_on_warnings, records_in, run_errand
from foha_dist.service.keeper import ENDED
from foha_dist.service.records import JOBS, Record
from foha_dist.service.status import Known, Submission, describe, known_job

_START_SECONDS = 300.0
_STOP_SECONDS = 120  # Ray would allow a cancelled job only 3 s to save
_JOINED = re.compile(r"^progress: (?!.* starting)", re.M)

log = logging.getLogger(__name__)


def _launch(head: Head, record: Record) -> None:
    """Have Ray run a stored job, under its own id and with the code that it was stored with."""
    kept = PurePosixPath(record.root, JOBS)
    words = [record.python, str(kept / "code" / record.code), str(kept / record.id)]
    metadata = {"foha": "run", "name": record.name, "root": record.root, "python": record.python}
    metadata |= {"at": str(record.submitted), "starts": str(record.starts)}
    command = f"exec {shlex.join(words)}"
    variables = ONE_THREAD | {"RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_SECONDS), "PYTHONUTF8": "1"}
    head.start(record.id, command, metadata, {"env_vars": variables})


def _await_joining(head: Head, job_id: str) -> None:
    """A fault found now is found before the user closes the laptop."""
    deadline = time.monotonic() + _START_SECONDS
    while time.monotonic() < deadline:
        details, text = head.details(job_id), head.log(job_id)
        job = describe(head, Known(job_id, details, None)) if details else None
        if _JOINED.search(text):
            pass_on_warnings(text)
            if job and job.cores == 0 and job.trials_done != job.trials_total:
                log.warning("the cluster has no cores, so the job waits for a worker to join")
            return
        if details and has_ended(details):
            cause = job.reason or job.state if job and job.ended else failure_of(details, text)
            raise FohaError(f"{job_id} did not start: {cause}")
        time.sleep(0.4)
    raise FohaError(
        f"{job_id} has not joined the cluster after {_START_SECONDS:.0f} s, and is still trying; "
        "see `foha logs`, or stop it with `foha cancel`"
    )


def submit_plan(
    plan: Plan,
    plugin: Plugin | None,
    address: str,
    *,
    root: str | None,
    python: str,
    mirror: str | None,
) -> str:
    """Store a job on the head and start it. Return its id once it has joined the cluster."""
    from foha_dist.results.files import safe_name
    from foha_dist.results.folder import job_text
    from foha_dist.results.stores import Store

    if mirror is not None:
        Store(mirror)  # refuses a URI with a credential, before that goes anywhere
    head = Head(address)
    stem = "-".join(re.findall(r"[a-z0-9]+", plan.name.lower()))[:40] or "job"
    job_id = f"{stem}-{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
    given = {"id": job_id, "name": plan.name, "folder": safe_name(plan.name), "python": python}
    request = {
        "action": "keep",
        "root": root,
        "record": given | {"mirror": mirror, "plugin": bool(plugin)},
    }
    files = {
        program.JOB: job_text(plan).encode(),
        program.PLUGIN: plugin.packed() if plugin else b"",
    }
    _launch(head, records_in(run_errand(head, python, request, files))[job_id])
    _await_joining(head, job_id)
    return job_id


def has_casualties(head: Head, settled: set[tuple[str, int]]) -> bool:
    """Whether a job has ended in Ray but not in its record. Each end is looked at only once."""
    ends = {(key, j["start_time"]) for key, j in head.jobs("run").items() if has_ended(j)} - settled
    found = any(not ENDED.search(head.log(key)) for key, _ in ends)
    settled |= ends
    return found


def resume_jobs(head: Head, root: str | None, python: str) -> list[str]:
    """Start each stored job that is unfinished and not running, and return their ids."""
    runs = {key: each for key, each in head.jobs("run").items() if "starts" in each["metadata"]}
    request: program.Request = {"action": "index", "root": root}
    request["cancel"] = [key for key, each in runs.items() if each["status"] == "STOPPED"]
    request["died"] = {
        key: [int(each["metadata"]["starts"]), failure_of(each, "")]
        for key, each in runs.items()
        if each["status"] == "FAILED"
    }
    records, resumed = records_in(run_errand(head, python, request)).values(), []
    for record in sorted(records, key=lambda each: each.submitted):
        if not record.state and (record.id not in runs or has_ended(runs[record.id])):
            head.forget(record.id)
            _launch(head, record)
            resumed.append(record.id)
    return resumed


def cancel_submission(job_id: str, address: str) -> Submission:
    """Stop a job for good, and return once it has saved its trials and freed its folder."""
    head = Head(address)
    job = known_job(head, job_id)
    if not describe(head, job).ended:
        request = {"action": "index", "root": job.given("root"), "cancel": [job_id]}
        try:
            run_errand(head, job.given("python"), request)
        except FohaError as error:
            if not job.details or has_ended(job.details):
                raise
            log.warning("a restart of the head may resume this job, since %s", error)
    if (details := head.details(job_id)) and not has_ended(details):
        head.stop(job_id)
        head.wait_for_end(job_id)
    return describe(head, known_job(head, job_id))
