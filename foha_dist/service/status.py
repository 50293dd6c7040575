"""How submitted jobs stand, as a client works it out from their logs and their records.

A job's record is what the head stores of it on disk (records.py), which outlasts Ray's log.
"""

import json
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from foha_dist.cluster.progress import Progress, latest_progress
from foha_dist.service import log_lines
from foha_dist.service.client import HeadClient, HeadFailed, HeadUnreachable
from foha_dist.service.errands import run_errand
from foha_dist.service.head import ErrandRequest
from foha_dist.service.keeper import EXIT_STATUS_BY_STATE
from foha_dist.service.known_jobs import KnownJob, known_job, known_jobs
from foha_dist.service.log_lines import JobEnd
from foha_dist.service.ray_jobs import RayJob

_MAX_OUTAGE_SECONDS = 6 * 3600.0
_MAX_POLL_SECONDS = 15


@dataclass(frozen=True, kw_only=True)
class Submission:
    """A submitted job, as the cluster last reported it."""

    id: str
    name: str
    state: str
    """One of pending, running, complete, partial (out of time), cancelled and failed."""
    trials_done: int | None
    trials_total: int | None
    """The most trials that may be needed. Both counts are None until the job has counted them."""
    seconds_left: float | None
    cores: int | None
    """The cores that it can compute on. This and `seconds_left` are None unless it is running."""
    reason: str | None
    """Why it failed."""
    waiting_for: str | None = None
    """What holds it up, if it is not computing."""

    @property
    def ended(self) -> bool:
        """Whether the job will do no more."""
        return self.state not in ("pending", "running")


def exit_status(submission: Submission) -> int:
    """Return the exit status that a local run with this end would have had."""
    return EXIT_STATUS_BY_STATE.get(submission.state, 1)


def progress_of(submission: Submission) -> Progress:
    """Return a job's progress in the form in which a local run reports its own."""
    return Progress(
        done=submission.trials_done or 0,
        total=submission.trials_total or 0,
        cores=submission.cores or 0,
        seconds_left=submission.seconds_left,
        waiting_for=submission.waiting_for,
    )


def _end_without_record(ray_job: RayJob, job_log: str) -> JobEnd:
    """Return the end of a job from the first release, which has no record and logs no end."""
    for state in ("complete", "partial"):
        if ray_job.exit_code == EXIT_STATUS_BY_STATE[state]:
            return JobEnd(state)
    point_error = log_lines.find_point_error(job_log)
    return JobEnd("failed", point_error or ray_job.failure_reason(job_log))


def _find_end(job: KnownJob, job_log: str) -> JobEnd | None:
    """Return how a job ended, or None if it is going on or will be resumed."""
    logged_end = log_lines.find_end(job_log)
    if logged_end:
        return logged_end
    if job.record and job.record.state:
        return JobEnd(job.record.state, job.record.reason)
    if not job.ray_job or not job.ray_job.has_ended:
        return None
    if job.ray_job.was_stopped:
        return JobEnd("cancelled")
    if job.ray_job.has_record:
        return None  # Its keeper is gone, but the head can start another.
    return _end_without_record(job.ray_job, job_log)


def _trial_counts(job: KnownJob, logged: Progress | None) -> Progress | None:
    """Return the progress in the log, or else in the record, if a driver has counted the trials."""
    progress = logged
    if not progress and job.record:
        progress = latest_progress(job.record.progress)
    if progress and progress.starting and not progress.total:
        return None
    return progress


def describe_job(head: HeadClient, job: KnownJob) -> Submission:
    """Download a job's log, and say how the job stands."""
    job_log = head.log(job.id) if job.ray_job else ""
    logged = latest_progress(job_log)
    end = _find_end(job, job_log)
    state = "pending"
    reason = waiting_for = seconds_left = cores = None
    if end:
        state, reason = end
    elif not job.is_active_in_ray:
        waiting_for = "its head to resume it (see `foha resume`)"
    elif not logged or logged.starting:
        waiting_for = "its driver to join the cluster"
    else:
        state = "running"
        waiting_for = logged.waiting_for
        seconds_left = logged.seconds_left
        cores = logged.cores
    counts = _trial_counts(job, logged)
    return Submission(
        id=job.id,
        name=job.name,
        state=state,
        trials_done=counts.done if counts else None,
        trials_total=counts.total if counts else None,
        seconds_left=seconds_left,
        cores=cores,
        reason=reason,
        waiting_for=waiting_for,
    )


def list_submissions(address: str) -> list[Submission]:
    """Return every job that the head knows, oldest first."""
    head = HeadClient(address)
    return [describe_job(head, job) for job in known_jobs(head).values()]


def submission_status(job_id: str, address: str) -> Submission:
    """Return how one job stands."""
    head = HeadClient(address)
    return describe_job(head, known_job(head, job_id))


def submission_log(job_id: str, address: str) -> str:
    """Return all that a job has printed: from Ray if Ray has it, or else from the head's disk."""
    head = HeadClient(address)
    job = known_job(head, job_id)
    ray_log = head.log(job_id) if job.ray_job else ""
    if ray_log:
        return ray_log
    request = ErrandRequest(action="log", id=job_id, root=job.root)
    stored_logs = log_lines.STORED_LOG.find_all(run_errand(head, job.python, request))
    return json.loads(stored_logs[0]) if stored_logs else ""


def _poll_pause_seconds(seconds_followed: float) -> float:
    """Return a pause of one second, and one more for each minute so far, up to a limit."""
    return min(1 + seconds_followed / 60, _MAX_POLL_SECONDS)


def follow_job(
    job_id: str, address: str, on_progress: Callable[[Progress], None]
) -> Iterator[Submission]:
    """Yield how a job stands again and again, the last time at its end.

    The head may restart meanwhile. This raises only once it has been away `_MAX_OUTAGE_SECONDS`.
    """
    submission = submission_status(job_id, address)
    started_at = time.monotonic()
    answered_at = started_at
    on_progress(progress_of(submission))
    yield submission
    while not submission.ended:
        time.sleep(_poll_pause_seconds(time.monotonic() - started_at))
        try:
            submission = submission_status(job_id, address)
        except (HeadUnreachable, HeadFailed):
            if time.monotonic() - answered_at > _MAX_OUTAGE_SECONDS:
                raise
            last = progress_of(submission)
            cause = "the head, which does not answer"
            on_progress(Progress(last.done, last.total, waiting_for=cause))
            continue
        answered_at = time.monotonic()
        on_progress(progress_of(submission))
        yield submission
