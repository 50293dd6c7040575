"""Finding out, from a client, which jobs have been submitted to a head.

There are two sources. Ray knows the jobs that it has run since it last started. The others are
in an *index*, which is the log of an errand (see errands.py) that printed the records on the
head's disk. Ray keeps that log, so later commands read it and need no errand of their own.
"""

import logging
from dataclasses import dataclass

from foha_dist.errors import FohaError, InputError
from foha_dist.service.client import HeadClient, HeadFailed, HeadUnreachable
from foha_dist.service.errands import DEFAULT_PYTHON, parse_records, run_errand
from foha_dist.service.head import ErrandRequest
from foha_dist.service.ray_jobs import KEEPER_KIND, RayJob
from foha_dist.service.records import Record

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class KnownJob:
    """A submitted job as Ray knows it, as an index does, or both."""

    id: str
    ray_job: RayJob | None
    record: Record | None
    """The record as it was when the index was made, which may be long ago."""

    @property
    def _source(self) -> RayJob | Record:
        source = self.ray_job or self.record
        assert source
        return source

    @property
    def name(self) -> str:
        """The name in the job file."""
        return self._source.name

    @property
    def root(self) -> str:
        """The folder on the head under which the job and its results are stored."""
        return self._source.root

    @property
    def python(self) -> str:
        """The command that starts the head's Python."""
        return self._source.python

    @property
    def submitted(self) -> float:
        """When it was submitted, in seconds since the epoch by the head's clock."""
        return self._source.submitted

    @property
    def is_active_in_ray(self) -> bool:
        """Whether Ray is running the job's keeper, or is about to."""
        return self.ray_job is not None and not self.ray_job.has_ended


def _read_latest_indexes(head: HeadClient, indexes: dict[str, RayJob]) -> dict[str, Record]:
    """Return the records in the latest good index of each root. `indexes` has the oldest first."""
    latest_by_root = {index.root: index.id for index in indexes.values() if index.succeeded}
    records: dict[str, Record] = {}
    for index_id in indexes:
        if index_id in latest_by_root.values():
            records |= parse_records(head.log(index_id))
    return records


def _indexed_records(head: HeadClient, python: str | None) -> dict[str, Record]:
    """Return the records in the head's indexes, by id.

    Given a `python`, this makes an index unless one has ended already, even by failing.
    """
    indexes = head.jobs("index")
    if python and not any(index.has_ended for index in indexes.values()):
        try:
            return parse_records(run_errand(head, python, ErrandRequest(action="index", root=None)))
        except (HeadUnreachable, HeadFailed):
            raise
        except FohaError as error:
            log.warning("jobs from before the head's last start are not known: %s", error)
    return _read_latest_indexes(head, indexes)


def known_jobs(head: HeadClient, wanted_id: str | None = None) -> dict[str, KnownJob]:
    """Return the submitted jobs by id, oldest first.

    If Ray itself knows the job `wanted_id`, no index is made, and so other jobs may be missing.
    """
    ray_jobs = head.jobs(KEEPER_KIND)
    if wanted_id in ray_jobs:
        python = None
    elif ray_jobs:
        newest = list(ray_jobs.values())[-1]
        python = newest.python
    else:
        python = DEFAULT_PYTHON
    records = _indexed_records(head, python)
    jobs = [
        KnownJob(job_id, ray_jobs.get(job_id), records.get(job_id)) for job_id in records | ray_jobs
    ]
    return {job.id: job for job in sorted(jobs, key=lambda job: job.submitted)}


def known_job(head: HeadClient, job_id: str) -> KnownJob:
    """Return one job. An unknown id is the user's error."""
    job = known_jobs(head, job_id).get(job_id)
    if not job:
        raise InputError(f"the cluster knows no job `{job_id}`; `foha jobs` lists those it does")
    return job
