"""What has become of submitted jobs.

Ray knows the jobs that it has run since it started. The others are in an index, which is the log
of an errand that read the head's disk.
"""

import json
import logging
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from foha_dist.cluster.progress import Progress, latest_progress
from foha_dist.errors import FohaError, InputError
from foha_dist.service.client import Details, Head, HeadFailed, Unreachable, failure_of, has_ended
from foha_dist.service.errands import records_in, run_errand
from foha_dist.service.head import LOG_MARK
from foha_dist.service.keeper import ENDED, EXIT_STATUS
from foha_dist.service.records import Record

_OUTAGE_SECONDS = 6 * 3600.0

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
    waiting_for: str | None = None
    """What holds it up, if it is not computing."""

    @property
    def ended(self) -> bool:
        """Whether the job will do no more."""
        return self.state not in ("pending", "running")


@dataclass(frozen=True)
class Known:
    """A job by Ray's account, by the index's, or by both."""

    id: str
    details: Details | None
    record: Record | None

    def given(self, key: str) -> str:
        """Return its `name`, `root` or `python`."""
        return self.details["metadata"][key] if self.details else getattr(self.record, key)

    @property
    def submitted(self) -> float:
        """When, in seconds by the head's clock."""
        if self.details:
            return float(self.details["metadata"].get("at") or self.details["start_time"] / 1000)
        return self.record.submitted if self.record else 0.0


def exit_status(submission: Submission) -> int:
    """Return the status that a local run with this end would have had."""
    return EXIT_STATUS.get(submission.state, 1)


def progress_of(submission: Submission) -> Progress:
    """Return a job's progress, as a run reports it."""
    done, total = submission.trials_done or 0, submission.trials_total or 0
    return Progress(
        done, total, submission.cores or 0, submission.seconds_left, submission.waiting_for
    )


def _indexed(head: Head, python: str | None) -> dict[str, Record]:
    """Read the latest index of each root. Given a `python`, make one if there is none."""
    indexes = head.jobs("index")
    if python and not any(map(has_ended, indexes.values())):
        try:
            return records_in(run_errand(head, python, {"action": "index", "root": None}))
        except (Unreachable, HeadFailed):
            raise
        except FohaError as error:
            log.warning("jobs from before the head's last start are not known: %s", error)
    sound = {j["metadata"]["root"]: key for key, j in indexes.items() if j["status"] == "SUCCEEDED"}
    latest = [key for key in indexes if key in sound.values()]
    return {key: each for index in latest for key, each in records_in(head.log(index)).items()}


def known_jobs(head: Head, wanted: str | None = None) -> dict[str, Known]:
    """Return the jobs by id, oldest first; perhaps not all, once the `wanted` one is there."""
    runs = head.jobs("run")
    python = ["python", *(each["metadata"]["python"] for each in runs.values())][-1]
    records = _indexed(head, None if wanted in runs else python)
    jobs = [Known(key, runs.get(key), records.get(key)) for key in records | runs]
    return {job.id: job for job in sorted(jobs, key=lambda job: job.submitted)}


def known_job(head: Head, job_id: str) -> Known:
    """Return one job."""
    if not (job := known_jobs(head, job_id).get(job_id)):
        raise InputError(f"the cluster knows no job `{job_id}`; `foha jobs` lists those it does")
    return job


def _end(job: Known, text: str) -> tuple[str, str | None] | None:
    if ends := ENDED.findall(text):
        return ends[-1][0], ends[-1][1] or None
    if job.record and job.record.state:
        return job.record.state, job.record.reason
    if not job.details or not has_ended(job.details):
        return None
    if job.details["status"] == "STOPPED":
        return "cancelled", None
    if "starts" in job.details["metadata"]:
        return None  # it has a record, and so will be resumed
    # Release 0.1 submitted jobs with no record, of which only Ray's exit code tells.
    if state := {0: "complete", 3: "partial"}.get(job.details["driver_exit_code"]):
        return state, None
    points = [] if "\nerror: " in text else re.findall(r"^point p[0-9a-f]+ .*", text, re.M)
    return "failed", points[0] if points else failure_of(job.details, text)


def describe(head: Head, job: Known) -> Submission:
    """Say how a job stands."""
    text = head.log(job.id) if job.details else ""
    live = logged = latest_progress(text)
    progress = logged or latest_progress(job.record.progress if job.record else "")
    state, reason, waiting_for = "pending", None, None
    if end := _end(job, text):
        (state, reason), live = end, None
    elif not job.details or has_ended(job.details):
        waiting_for, live = "its head to resume it (see `foha resume`)", None
    elif not live or live.starting:
        waiting_for, live = "its driver to join the cluster", None
    else:
        state, waiting_for = "running", live.waiting_for
    if progress and progress.starting and not progress.total:
        progress = None
    return Submission(
        id=job.id,
        name=job.given("name"),
        state=state,
        trials_done=progress.done if progress else None,
        trials_total=progress.total if progress else None,
        seconds_left=live.seconds_left if live else None,
        cores=live.cores if live else None,
        reason=reason,
        waiting_for=waiting_for,
    )


def list_submissions(address: str) -> list[Submission]:
    """Return every job that the head has kept."""
    head = Head(address)
    return [describe(head, job) for job in known_jobs(head).values()]


def submission_status(job_id: str, address: str) -> Submission:
    """Return one job's state."""
    head = Head(address)
    return describe(head, known_job(head, job_id))


def submission_log(job_id: str, address: str) -> str:
    """Return all that a job has printed."""
    head = Head(address)
    job = known_job(head, job_id)
    if job.details and (text := head.log(job_id)):
        return text
    request = {"action": "log", "id": job_id, "root": job.given("root")}
    found = re.search(rf"^{LOG_MARK}(.*)", run_errand(head, job.given("python"), request), re.M)
    return json.loads(found[1]) if found else ""


def follow(
    job_id: str, address: str, on_progress: Callable[[Progress], None]
) -> Iterator[Submission]:
    """Yield a job's state again and again, the last time at its end. The head may restart."""
    now = submission_status(job_id, address)
    started = heard = time.monotonic()
    while True:
        on_progress(progress_of(now))
        yield now
        if now.ended:
            return
        while True:
            time.sleep(min(1 + (time.monotonic() - started) / 60, 15))
            try:
                now, heard = submission_status(job_id, address), time.monotonic()
                break
            except (Unreachable, HeadFailed):
                if time.monotonic() - heard > _OUTAGE_SECONDS:
                    raise
                done, total = now.trials_done or 0, now.trials_total or 0
                on_progress(Progress(done, total, waiting_for="the head, which does not answer"))
