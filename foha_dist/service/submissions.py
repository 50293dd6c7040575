"""Submitting, resuming and cancelling jobs, from a client.

Submitting has two steps. An errand (see errands.py) stores the job on the head's disk, and then
Ray is asked to run the job's keeper (see keeper.py). Resuming is the second step alone.
"""

import json
import logging
import re
import secrets
import shlex
import time
from datetime import UTC, datetime

from foha_dist.cluster.startup import ONE_THREAD
from foha_dist.errors import FohaError
from foha_dist.plan.point import Plan
from foha_dist.plugins.plugin import Plugin
from foha_dist.plugins.store import FileStore, Parcels
from foha_dist.service import log_lines
from foha_dist.service.client import HeadClient
from foha_dist.service.errands import DEFAULT_PYTHON, parse_records, repeat_warnings, run_errand
from foha_dist.service.head import JOB_FILE, PARCEL_FILE, PLUGIN_FILE, ErrandRequest, NewJob
from foha_dist.service.keeper import keeper_command
from foha_dist.service.known_jobs import KnownJob, known_job
from foha_dist.service.ray_jobs import KEEPER_KIND, keeper_metadata
from foha_dist.service.records import Record
from foha_dist.service.status import Submission, describe_job
from foha_dist.wording import plural

_JOIN_SECONDS = 300.0
_JOIN_POLL_SECONDS = 0.4
_STOP_SECONDS = 120  # Ray would allow a cancelled job only 3 s to save.
_MAX_NAME_CHARACTERS_IN_ID = 40
_SENT_UNASKED_BYTES = 4 << 20  # A smaller plugin is quicker to send than to ask about.

log = logging.getLogger(__name__)


def _new_job_id(job_name: str) -> str:
    """Return an id such as `snr-sweep-20260131-213000-9f3a`, with the time in UTC."""
    words = re.findall(r"[a-z0-9]+", job_name.lower())
    prefix = "-".join(words)[:_MAX_NAME_CHARACTERS_IN_ID] or "job"
    return f"{prefix}-{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"


def _launch_keeper(head: HeadClient, record: Record) -> None:
    """Have Ray run a stored job, under its own id and with the code that it was stored with."""
    command = f"exec {shlex.join(keeper_command(record))}"
    variables = ONE_THREAD | {"RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_SECONDS), "PYTHONUTF8": "1"}
    head.start(record.id, command, keeper_metadata(record), runtime_env={"env_vars": variables})


def _wait_until_joined(head: HeadClient, job_id: str) -> None:
    """Wait for a new job's driver to join the cluster, so a fault shows before the user leaves."""
    deadline = time.monotonic() + _JOIN_SECONDS
    while time.monotonic() < deadline:
        ray_job = head.job(job_id)
        job_log = head.log(job_id)
        job = describe_job(head, KnownJob(job_id, ray_job, record=None)) if ray_job else None
        if log_lines.shows_driver_joined(job_log):
            repeat_warnings(job_log)
            if job and job.cores == 0 and job.trials_done != job.trials_total:
                log.warning("the cluster has no cores, so the job waits for a worker to join")
            return
        if ray_job and ray_job.has_ended:
            if job and job.ended:
                cause = job.reason or job.state
            else:
                cause = ray_job.failure_reason(job_log)
            raise FohaError(f"{job_id} did not start: {cause}")
        time.sleep(_JOIN_POLL_SECONDS)
    raise FohaError(
        f"{job_id} has not joined the cluster after {_JOIN_SECONDS:.0f} s, and is still trying; "
        "see `foha logs`, or stop it with `foha cancel`"
    )


def _store_on_head(
    head: HeadClient,
    python: str,
    request: ErrandRequest,
    files: dict[str, bytes],
    parcels: Parcels,
) -> dict[str, Record]:
    """Run errands until the head has stored a job, each with a parcel that the last asked for."""
    numbers = parcels.holding(parcels.files)
    to_send = numbers if parcels.total_bytes <= _SENT_UNASKED_BYTES else []
    for _ in range(len(numbers) + 2):
        parcel = {PARCEL_FILE.format(n): parcels.pack(n, FileStore().path) for n in to_send[:1]}
        errand_log = run_errand(head, python, request, files | parcel)
        needs = log_lines.NEEDS.find_all(errand_log)
        if not needs:
            return parse_records(errand_log)
        to_send = json.loads(needs[0])
        log.info("sending the plugin: %s to go", plural(len(to_send), "parcel"))
    raise FohaError("the head keeps asking for the plugin's files; submit the job again")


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
    from foha_dist.files import safe_name
    from foha_dist.results.folder import job_text
    from foha_dist.results.stores import Store

    if plugin:
        plugin.require_portable()
    if mirror is not None:
        Store(mirror)  # This refuses a URI that holds a credential, before that is sent anywhere.
    head = HeadClient(address)
    job_id = _new_job_id(plan.name)
    new_job = NewJob(
        id=job_id,
        name=plan.name,
        folder=safe_name(plan.name),
        python=python,
        mirror=mirror,
        plugin=bool(plugin),
    )
    request = ErrandRequest(action="keep", root=root, record=new_job)
    files = {JOB_FILE: job_text(plan).encode(), PLUGIN_FILE: plugin.packed() if plugin else b""}
    parcels = Parcels(plugin.files if plugin else [])
    record = _store_on_head(head, python, request, files, parcels)[job_id]
    _launch_keeper(head, record)
    _wait_until_joined(head, job_id)
    return job_id


def resume_jobs(head: HeadClient, root: str | None, python: str) -> list[str]:
    """Start each stored job that is unfinished and not running, and return their ids.

    The records are first told what Ray has seen. A job that was stopped through Ray is thus
    cancelled, and one whose keeper cannot even start is not resumed for ever.
    """
    ray_jobs = {job.id: job for job in head.jobs(KEEPER_KIND).values() if job.has_record}
    request = ErrandRequest(
        action="index",
        root=root,
        cancel=[job.id for job in ray_jobs.values() if job.was_stopped],
        died={
            job.id: (job.starts_at_launch, job.failure_reason(log=""))
            for job in ray_jobs.values()
            if job.failed
        },
    )
    records = parse_records(run_errand(head, python, request)).values()
    active_ids = {job.id for job in ray_jobs.values() if not job.has_ended}
    resumed_ids = []
    for record in sorted(records, key=lambda record: record.submitted):
        if not record.state and record.id not in active_ids:
            head.delete(record.id)
            _launch_keeper(head, record)
            resumed_ids.append(record.id)
    return resumed_ids


class JobResumer:
    """Resumes a head's jobs when its Ray has just started, and again whenever a keeper dies.

    It can be asked often, as it runs an errand only in those cases. Make one for each life of Ray.
    """

    def __init__(self) -> None:
        self._resume_is_due = True
        # Each is the id and the start time of a Ray job, since a resumed job keeps its id.
        self._examined: set[tuple[str, int]] = set()

    def resume_if_needed(self, head: HeadClient) -> list[str]:
        """Return the ids of the jobs that were resumed. After an error the next call retries."""
        if self._find_new_death(head):
            self._resume_is_due = True
        if not self._resume_is_due:
            return []
        resumed_ids = resume_jobs(head, root=None, python=DEFAULT_PYTHON)
        self._resume_is_due = False
        return resumed_ids

    def _find_new_death(self, head: HeadClient) -> bool:
        """Return whether a keeper has exited since the last call, without logging an end."""
        keepers = head.jobs(KEEPER_KIND).values()
        exited = {(job.id, job.start_time_ms) for job in keepers if job.has_ended}
        newly_exited = exited - self._examined
        found = any(log_lines.find_end(head.log(job_id)) is None for job_id, _ in newly_exited)
        self._examined |= newly_exited
        return found


def _store_cancellation(head: HeadClient, job: KnownJob) -> None:
    """Note on the head's disk that a job must not start again."""
    request = ErrandRequest(action="index", root=job.root, cancel=[job.id])
    try:
        run_errand(head, job.python, request)
    except FohaError as error:
        if not job.is_active_in_ray:
            raise  # There is nothing to stop either, so the command has done nothing.
        log.warning("a restart of the head may resume this job, since %s", error)


def cancel_submission(job_id: str, address: str) -> Submission:
    """Stop a job for good, and return once it has saved its trials and freed its folder."""
    head = HeadClient(address)
    job = known_job(head, job_id)
    if not describe_job(head, job).ended:
        _store_cancellation(head, job)
    ray_job = head.job(job_id)
    if ray_job and not ray_job.has_ended:
        head.stop(job_id)
        head.wait_for_end(job_id)
    return describe_job(head, known_job(head, job_id))
