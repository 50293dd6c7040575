"""Sending a job to a cluster, following it and stopping it."""

import dataclasses
import logging
import re
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from foha_dist.cluster.progress import Progress, latest_progress
from foha_dist.errors import FohaError, InputError
from foha_dist.experiment.plugin import Plugin
from foha_dist.experiment.point import Plan
from foha_dist.results.files import safe_name
from foha_dist.results.folder import job_text
from foha_dist.service.client import (
    Unreachable,
    failure_of,
    jobs_client,
    start_on_head,
    wait_for_end,
)

_START_SECONDS = 90.0
_OUTAGE_SECONDS = 120.0
_STATES = {
    "PENDING": "pending",
    "RUNNING": "running",
    "SUCCEEDED": "complete",
    "STOPPED": "cancelled",
}
_EXIT_STATUS = {"complete": 0, "partial": 3, "cancelled": 143}

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Submission:
    """A submitted job, as the cluster last reported it."""

    id: str
    name: str
    state: str
    """pending, running, complete, partial (out of time), cancelled or failed."""
    trials_done: int | None
    trials_total: int | None
    seconds_left: float | None
    cores: int | None
    reason: str | None
    """Why it failed."""

    @property
    def ended(self) -> bool:
        """Whether the job will do no more."""
        return self.state not in ("pending", "running")


def exit_status(submission: Submission) -> int:
    """Return the status that a local run with this end would have had."""
    return _EXIT_STATUS.get(submission.state, 1)


def own_jobs(client: Any) -> dict[str, Any]:
    """Return the details of this product's runs by id, oldest first."""
    jobs = [job for job in client.list_jobs() if (job.metadata or {}).get("foha") == "run"]
    return {job.submission_id: job for job in sorted(jobs, key=lambda job: job.start_time or 0)}


def _details(client: Any, job_id: str) -> Any:
    if job_id not in (jobs := own_jobs(client)):
        raise InputError(f"the cluster knows no job `{job_id}`; `foha jobs` lists those it does")
    return jobs[job_id]


def _describe(client: Any, details: Any) -> Submission:
    text = client.get_job_logs(details.submission_id)
    state = _STATES.get(details.status.value) or (
        "partial" if details.driver_exit_code == 3 else "failed"
    )
    progress, reason = latest_progress(text), None
    if state == "failed":
        points = re.findall(r"^point p[0-9a-f]+ .*", text, re.M)
        reason = points[0] if points and "\nerror: " not in text else failure_of(details, text)
    live = progress if state == "running" else None
    return Submission(
        id=details.submission_id,
        name=details.metadata["name"],
        state=state,
        trials_done=progress.done if progress else None,
        trials_total=progress.total if progress else None,
        seconds_left=live.seconds_left if live else None,
        cores=live.cores if live else None,
        reason=reason,
    )


def submit_plan(
    plan: Plan, plugin: Plugin | None, address: str, root: str | None, python: str
) -> str:
    """Submit a plan, and return its id once it is under way or has waited a while to be."""
    stem = "-".join(re.findall(r"[a-z0-9]+", plan.name.lower()))[:40] or "job"
    job_id = f"{stem}-{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
    request = {"action": "run", "id": job_id, "root": root, "folder": safe_name(plan.name)}
    metadata = {"foha": "run", "name": plan.name, "root": root or "", "python": python}
    with jobs_client(address) as client:
        code = {"plugin": plugin and dataclasses.astuple(plugin)}
        start_on_head(client, job_id, request | code, python, metadata, job_text(plan))
        # A fault found now is found before the user closes the laptop.
        deadline = time.monotonic() + _START_SECONDS
        while time.monotonic() < deadline:
            submission = _describe(client, client.get_job_info(job_id))
            if submission.trials_total is not None:
                return job_id
            if submission.ended:
                raise FohaError(f"{job_id} did not start: {submission.reason or submission.state}")
            time.sleep(0.5)
    log.warning("%s has not started yet; follow it with `foha status`", job_id)
    return job_id


def list_submissions(address: str) -> list[Submission]:
    """Return every job that the cluster remembers."""
    with jobs_client(address) as client:
        return [_describe(client, details) for details in own_jobs(client).values()]


def submission_status(job_id: str, address: str) -> Submission:
    """Return one job's state."""
    with jobs_client(address) as client:
        return _describe(client, _details(client, job_id))


def submission_log(job_id: str, address: str) -> str:
    """Return all that a job has printed."""
    with jobs_client(address) as client:
        return client.get_job_logs(_details(client, job_id).submission_id)


def cancel_submission(job_id: str, address: str) -> Submission:
    """Stop a job, and return once it has saved its trials and freed its folder."""
    with jobs_client(address) as client:
        client.stop_job(_details(client, job_id).submission_id)
        return _describe(client, wait_for_end(client, job_id))


def follow(job_id: str, address: str, on_progress: Callable[[Progress], None]) -> Submission:
    """Wait for a job's end, through short breaks in the connection."""
    started = heard = time.monotonic()
    while True:
        try:
            now, heard = submission_status(job_id, address), time.monotonic()
        except Unreachable:
            if time.monotonic() - heard > _OUTAGE_SECONDS:
                raise
        else:
            on_progress(
                Progress(
                    now.trials_done or 0, now.trials_total or 0, now.cores or 0, now.seconds_left
                )
            )
            if now.ended:
                return now
        time.sleep(min(1 + (time.monotonic() - started) / 60, 15))
