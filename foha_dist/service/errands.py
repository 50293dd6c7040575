"""The client's side of an errand, which is a short Ray job that uses the head's disk for it.

The Jobs API can run a command and return its log, but cannot read or write files. So the client
uploads a request and its own copy of this package, has the head run head.py from that copy, and
reads the answer in the log. The two ends of an errand are thus always of the same release.
"""

import json
import logging
import secrets
import shlex
from collections.abc import Mapping

from foha_dist.errors import FohaError
from foha_dist.service import head as errand_program
from foha_dist.service import log_lines
from foha_dist.service.client import HeadClient
from foha_dist.service.head import REQUEST_FILE, ErrandRequest
from foha_dist.service.ray_jobs import errand_metadata
from foha_dist.service.records import Record, package_files

DEFAULT_PYTHON = "python"
"""The command that starts the head's Python, where neither the user nor a job names one."""

log = logging.getLogger(__name__)


def start_errand(
    head: HeadClient, python: str, request: ErrandRequest, files: Mapping[str, bytes] | None = None
) -> str:
    """Start an errand with `files` in its working folder, and return its id as a Ray job."""
    errand_id = f"foha-{request['action']}-{secrets.token_hex(6)}"
    working_files = {REQUEST_FILE: json.dumps(request).encode(), **(files or {})}
    runtime_env = {
        "working_dir": head.upload(working_files),
        "py_modules": [head.upload(package_files())],
        "env_vars": {"PYTHONUTF8": "1"},
    }
    command = f"exec {shlex.quote(python)} -m {errand_program.__name__}"
    metadata = errand_metadata(request["action"], request["root"])
    head.start(errand_id, command, metadata, runtime_env)
    return errand_id


def run_errand(
    head: HeadClient, python: str, request: ErrandRequest, files: Mapping[str, bytes] | None = None
) -> str:
    """Run an errand to its end, and return its log."""
    errand_id = start_errand(head, python, request, files)
    errand = head.wait_for_end(errand_id)
    errand_log = head.log(errand_id)
    if request["action"] != "index":  # An index stays with Ray, for later commands to read.
        head.delete(errand_id)
    if not errand.succeeded:
        raise FohaError(errand.failure_reason(errand_log))
    repeat_warnings(errand_log)
    return errand_log


def repeat_warnings(job_log: str) -> None:
    """Show the user each distinct warning in the log of a Ray job."""
    for warning in dict.fromkeys(log_lines.WARNING.find_all(job_log)):
        log.warning("%s", warning)


def parse_records(errand_log: str) -> dict[str, Record]:
    """Return the records that an errand printed, by the ids of their jobs."""
    records = [Record.from_json(text) for text in log_lines.RECORD.find_all(errand_log)]
    return {record.id: record for record in records}
