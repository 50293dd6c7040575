"""Bringing results back from a head or a mirror, with no shared disk."""

import base64
import contextlib
import hashlib
import logging
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from foha_dist.cluster.progress import Progress
from foha_dist.errors import FohaError, InputError
from foha_dist.plan.point import Plan
from foha_dist.reporting.report import report_folder
from foha_dist.reporting.results import Results
from foha_dist.results.copying import make_current, receive, sound_files
from foha_dist.results.folder import Folder
from foha_dist.results.layout import MANIFEST, STORED_FILE
from foha_dist.results.merge import copy_mirror
from foha_dist.results.stores import Store
from foha_dist.service import head as program
from foha_dist.service.client import Head, HeadFailed, Unreachable, failure_of, has_ended
from foha_dist.service.errands import start_errand
from foha_dist.service.status import Submission, follow, known_jobs

_ROUND_SECONDS = 600.0

log = logging.getLogger(__name__)


def unpack(log: str) -> tuple[dict[str, bytes], bool]:
    """Return the files in a log, checked, and whether the head has more to send."""
    lines, files = log.splitlines(), {}
    for line in lines:
        if line.startswith(program.FILE_MARK):
            name, _, rest = line.removeprefix(program.FILE_MARK).partition(" ")
            checksum, _, text = rest.partition(" ")
            if name != MANIFEST and not STORED_FILE.fullmatch(name):
                raise FohaError(
                    f"the head sent {name[:80]!r}, which is no part of a results folder"
                )
            with contextlib.suppress(ValueError):
                files[name] = base64.b64decode(text)
            if name not in files or hashlib.sha256(files[name]).hexdigest() != checksum:
                raise FohaError(f"{name} was damaged on its way; fetch again")
    if program.END_MARK not in lines or MANIFEST not in files:
        raise FohaError("the transfer was cut short; fetch again")
    return files, program.MORE_MARK in lines


def _round(head: Head, python: str, request: program.Request) -> tuple[dict[str, bytes], bool]:
    errand, deadline = start_errand(head, python, request), time.monotonic() + _ROUND_SECONDS
    try:
        while not (text := head.log(errand)).endswith(f"{program.END_MARK}\n"):
            if not (details := head.details(errand)) or time.monotonic() > deadline:
                raise Unreachable("the transfer was cut short; fetch again")
            if has_ended(details):
                raise FohaError(failure_of(details, head.log(errand)))
            time.sleep(0.2)
    finally:
        with contextlib.suppress(FohaError):  # left alone, it clears up after a minute
            head.stop(errand)
            head.wait_for_end(errand, 30)
            head.forget(errand)
    return unpack(text)


def _copy(job_id: str, address: str, out: Path, root: str | None, python: str | None) -> None:
    folder, head = Folder(out), Head(address)
    job = None if root and python else known_jobs(head, job_id).get(job_id)
    python = python or (job.given("python") if job else "python")
    request = {"action": "send", "id": job_id, "root": root or (job and job.given("root"))}
    with folder.locked():
        have, more = set(sound_files(Store(out.absolute()))), True
        while more:
            files, more = _round(head, python, request | {"have": sorted(have)})
            have |= files.keys()
            with tempfile.TemporaryDirectory(prefix="foha-fetched-") as scratch:
                arrived = Store(scratch)
                for name, content in files.items():
                    arrived.write(name, content)
                runs = receive(arrived, folder)
        plan = next((run.plan for run in runs if run.submission == job_id), runs[-1].plan)
        make_current(folder, [run for run in runs if run.plan == plan][-1])


def fetch_results(
    source: str,
    address: str | None,
    out: Path,
    *,
    root: str | None,
    python: str | None,
    figures: bool,
) -> tuple[Plan, Results]:
    """Copy the files that `out` lacks from a job or a mirror, then report from them there.

    No id holds a slash, so a source that does is a mirror even if a head's address is set.
    """
    if "/" in source or os.sep in source or (not address and Path(source).is_dir()):
        copy_mirror(source, out)
    elif address:
        _copy(source, address, out, root, python)
    else:
        raise InputError(
            f"`{source}` is not a mirror's URI or folder; a job's id needs its head's --address"
        )
    return report_folder(out, figures=figures)


def watch_results(
    job_id: str, address: str, out: Path, *, figures: bool, on_progress: Callable[[Progress], None]
) -> tuple[Submission, Plan, Results]:
    """Fetch whenever there is more, less often as time goes on, until the job has ended."""
    Folder(out)
    started, due, fetched = time.monotonic(), 0.0, 0
    for job in follow(job_id, address, on_progress):
        if job.state != "running" or job.trials_done == fetched or time.monotonic() < due:
            continue
        before = time.monotonic()
        try:
            _copy(job_id, address, out, None, None)
        except (Unreachable, HeadFailed):
            continue  # `follow` says that the head is away, and waits for it
        report_folder(out, figures=figures, live=True)
        if figures and not fetched:
            log.info("%s reloads itself until the job ends", out / "report.html")
        fetched, now = job.trials_done or 0, time.monotonic()
        due = now + max(now - before, min((now - started) / 10, 120))
    return job, *fetch_results(job_id, address, out, root=None, python=None, figures=figures)
