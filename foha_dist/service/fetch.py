"""Bringing a submitted job's results back, with no shared disk."""

import base64
import contextlib
import hashlib
import secrets
from pathlib import Path
from typing import Any

from foha_dist.errors import FohaError
from foha_dist.experiment.point import Plan
from foha_dist.results.copying import held_files, receive_file, receive_runs
from foha_dist.results.folder import Folder, parse_manifest
from foha_dist.results.report import Results, report_folder
from foha_dist.service import head
from foha_dist.service.client import failure_of, jobs_client, start_on_head, wait_for_end
from foha_dist.service.submissions import own_jobs


def unpack(log: str) -> tuple[dict[str, bytes], bool]:
    """Return the files in a log, checked, and whether the head has more to send."""
    lines, files = log.splitlines(), {}
    for line in lines:
        if line.startswith(head.FILE_MARK):
            name, _, rest = line.removeprefix(head.FILE_MARK).partition(" ")
            checksum, _, text = rest.partition(" ")
            if name != "manifest.json" and not head.STORED_FILE.fullmatch(name):
                raise FohaError(
                    f"the head sent {name[:80]!r}, which is no part of a results folder"
                )
            with contextlib.suppress(ValueError):
                files[name] = base64.b64decode(text)
            if name not in files or hashlib.sha256(files[name]).hexdigest() != checksum:
                raise FohaError(f"{name} was damaged on its way; fetch again")
    if head.END_MARK not in lines or "manifest.json" not in files:
        raise FohaError("the transfer was cut short; fetch again")
    return files, head.MORE_MARK in lines


def _round(client: Any, request: dict[str, Any], python: str) -> tuple[dict[str, bytes], bool]:
    helper = f"foha-fetch-{secrets.token_hex(6)}"
    start_on_head(client, helper, request, python, {"foha": "send"})
    details, log = wait_for_end(client, helper), client.get_job_logs(helper)
    client.delete_job(helper)
    if details.status.value != "SUCCEEDED":
        raise FohaError(failure_of(details, log))
    return unpack(log)


def fetch_results(
    job_id: str, address: str, out: Path, *, root: str | None, python: str | None, figures: bool
) -> tuple[Plan, Results]:
    """Copy the files that `out` lacks, then report from them there."""
    folder = Folder(out)
    with jobs_client(address) as client:
        details = own_jobs(client).get(job_id)
        known = details.metadata if details else {}
        request = {"action": "send", "id": job_id, "root": root or known.get("root")}
        with folder.locked():
            have, more = held_files(folder), True
            while more:
                files, more = _round(
                    client,
                    request | {"have": sorted(have)},
                    python or known.get("python", "python"),
                )
                runs = parse_manifest(files.pop("manifest.json"), f"the results of {job_id}") or []
                if not runs:
                    raise FohaError(f"the manifest of {job_id} is damaged; submit the job again")
                for name, content in files.items():
                    receive_file(folder, name, content)
                have |= files.keys()
            receive_runs(folder, runs, job_id)
    return report_folder(out, figures=figures)
