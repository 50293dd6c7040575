"""Bringing results back from a head or a mirror, with no shared disk.

A head sends its files in rounds. Each round is one errand (see errands.py), whose log holds the
files in the format of transfer.py. Only trials, plans, plugins and the manifest travel: the tables
and figures are made again from them here.
"""

import contextlib
import logging
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from foha_dist.cluster.progress import Progress
from foha_dist.errors import FohaError, InputError
from foha_dist.plan.point import Plan
from foha_dist.plugins.bundle import Bundle
from foha_dist.plugins.store import FileStore, Parcels
from foha_dist.reporting.report import report_folder
from foha_dist.reporting.results import Results
from foha_dist.results.bundles import keep_bundle, listing_name
from foha_dist.results.copying import make_current, receive, sound_files
from foha_dist.results.folder import Folder, Run
from foha_dist.results.layout import LISTING
from foha_dist.results.merge import copy_mirror
from foha_dist.results.stores import Store
from foha_dist.service import transfer
from foha_dist.service.client import POLL_SECONDS, HeadClient, HeadFailed, HeadUnreachable
from foha_dist.service.errands import DEFAULT_PYTHON, start_errand
from foha_dist.service.head import ErrandRequest
from foha_dist.service.known_jobs import known_jobs
from foha_dist.service.status import Submission, follow_job

_ROUND_SECONDS = 600.0
"""How long to wait for the head to print one round of files."""
_CLEAN_UP_SECONDS = 30
_MAX_WATCH_PAUSE_SECONDS = 120

log = logging.getLogger(__name__)


class WatchedJob(NamedTuple):
    """A submitted job at its end, with the results that were fetched from it."""

    submission: Submission
    plan: Plan
    results: Results


def _wait_for_transfer(head: HeadClient, errand_id: str) -> str:
    """Return the log of an errand that sends files, once it holds a whole round."""
    deadline = time.monotonic() + _ROUND_SECONDS
    while True:
        errand_log = head.log(errand_id)
        if transfer.is_finished(errand_log):
            return errand_log
        errand = head.job(errand_id)
        if not errand or time.monotonic() > deadline:
            raise HeadUnreachable("the transfer was cut short; fetch again")
        if errand.has_ended:
            raise FohaError(errand.failure_reason(head.log(errand_id)))
        time.sleep(POLL_SECONDS)


def _download_round(head: HeadClient, python: str, request: ErrandRequest) -> transfer.Transfer:
    """Get one round of files, and stop the errand, which then empties its log."""
    errand_id = start_errand(head, python, request)
    try:
        errand_log = _wait_for_transfer(head, errand_id)
    finally:
        with contextlib.suppress(FohaError):  # Left alone, the errand clears up after a minute.
            head.stop(errand_id)
            head.wait_for_end(errand_id, seconds=_CLEAN_UP_SECONDS)
            head.delete(errand_id)
    return transfer.parse_transfer(errand_log)


def _add_to_folder(files: dict[str, bytes], folder: Folder) -> list[Run]:
    """Add a round's files to a locked folder, and return the runs in the head's manifest."""
    with tempfile.TemporaryDirectory(prefix="foha-fetched-") as scratch:
        arrived = Store(scratch)
        for name, content in files.items():
            arrived.write(name, content)
        return receive(arrived, folder)


def _add_bundle(listing: bytes, folder: Folder, download_parcel: Callable[[str], bytes]) -> None:
    """Add a plugin to a locked folder. Whoever submitted it has its files, and downloads none."""
    try:
        bundle = Bundle.from_listing(listing)
        store = FileStore()
        store.receive(
            Parcels(bundle.files),
            lambda number: download_parcel(transfer.parcel_name(bundle.name, number)),
        )
        keep_bundle(folder.path, bundle, store)
    except FohaError as error:  # The tables do not need it, and the next fetch tries again.
        log.warning("a plugin was not fetched: %s", error)


def _run_to_report(runs: list[Run], job_id: str) -> Run:
    """Return the latest run with the job's plan; or the latest of all, if none is the job's.

    Jobs of one name share a folder on the head, so it may hold runs of other plans.
    """
    plan = next((run.plan for run in runs if run.submission == job_id), runs[-1].plan)
    return [run for run in runs if run.plan == plan][-1]


def _copy_from_head(
    job_id: str, address: str, out: Path, *, root: str | None, python: str | None
) -> None:
    """Copy the files that `out` lacks. A `root` or `python` that is not given is the job's own."""
    folder = Folder(out)
    head = HeadClient(address)
    if not root or not python:
        job = known_jobs(head, job_id).get(job_id)
        if job:
            root = root or job.root
            python = python or job.python
    python = python or DEFAULT_PYTHON
    with folder.locked():
        held = set(sound_files(Store(out.absolute())))
        held |= {listing_name(path.stem) for path in out.glob("plugins/*.json")}
        listings = []
        has_more = True
        while has_more:
            request = ErrandRequest(action="send", id=job_id, root=root or None, have=sorted(held))
            files, has_more = _download_round(head, python, request)
            held |= files.keys()
            listings += [files.pop(name) for name in list(files) if LISTING.fullmatch(name)]
            runs = _add_to_folder(files, folder)
        make_current(folder, _run_to_report(runs, job_id))

        def download_parcel(name: str) -> bytes:
            request = ErrandRequest(action="send", id=job_id, root=root or None, parcel=name)
            return _download_round(head, python, request).files.get(name, b"")

        for listing in listings:
            _add_bundle(listing, folder, download_parcel)


def _names_mirror(source: str, address: str | None) -> bool:
    """Return whether `source` is a mirror's URI or path, and not a job's id."""
    if (
        "/" in source or os.sep in source
    ):  # No id holds a slash, so any address is beside the point.
        return True
    return not address and Path(source).is_dir()


def fetch_results(
    source: str,
    address: str | None,
    out: Path,
    *,
    root: str | None,
    python: str | None,
    figures: bool,
) -> tuple[Plan, Results]:
    """Copy the files that `out` lacks from a job or a mirror, then report from them there."""
    if _names_mirror(source, address):
        copy_mirror(source, out)
    elif address:
        _copy_from_head(source, address, out, root=root, python=python)
    else:
        raise InputError(
            f"`{source}` is not a mirror's URI or folder; a job's id needs its head's --address"
        )
    return report_folder(out, figures=figures)


def _watch_pause_seconds(seconds_watched: float, seconds_of_last_fetch: float) -> float:
    """Return a tenth of the time so far, up to a limit, but at least as long as a fetch takes."""
    return max(seconds_of_last_fetch, min(seconds_watched / 10, _MAX_WATCH_PAUSE_SECONDS))


def watch_results(
    job_id: str, address: str, out: Path, *, figures: bool, on_progress: Callable[[Progress], None]
) -> WatchedJob:
    """Fetch whenever there are new trials, less often as time goes on, until the job has ended."""
    Folder(out)  # This refuses a folder that cannot be used, before any waiting.
    started_at = time.monotonic()
    next_fetch_at = 0.0
    trials_fetched = 0
    for job in follow_job(job_id, address, on_progress):
        has_new_trials = job.state == "running" and job.trials_done != trials_fetched
        if not has_new_trials or time.monotonic() < next_fetch_at:
            continue
        fetch_started_at = time.monotonic()
        try:
            _copy_from_head(job_id, address, out, root=None, python=None)
        except (HeadUnreachable, HeadFailed):
            continue  # `follow_job` says that the head is away, and waits for it.
        report_folder(out, figures=figures, live=True)
        if figures and not trials_fetched:
            log.info("%s reloads itself until the job ends", out / "report.html")
        trials_fetched = job.trials_done or 0
        now = time.monotonic()
        next_fetch_at = now + _watch_pause_seconds(now - started_at, now - fetch_started_at)
    plan, results = fetch_results(job_id, address, out, root=None, python=None, figures=figures)
    return WatchedJob(job, plan, results)
