"""The program that carries out one errand on the head.

An errand is a short Ray job that reads or writes the head's disk for a client, which cannot.
errands.py starts it, with the client's own copy of this package. It reads its request from a file
in its working folder, so that no user's text passes through a shell, and prints its answer to its
log in the formats of log_lines.py and transfer.py.

The head may lack our dependencies, and must be able to say so. This module, and all that it
imports, may therefore import only the standard library.
"""

import contextlib
import importlib.util
import json
import os
import shutil
import signal
import sys
import time
from pathlib import Path
from typing import Literal, NotRequired, TypedDict

from foha_dist.errors import FohaError
from foha_dist.files import sync_folder, write_atomically
from foha_dist.plugins.plugin import Plugin
from foha_dist.plugins.store import Parcels
from foha_dist.results.layout import MANIFEST
from foha_dist.service import log_lines, records
from foha_dist.service.records import Record
from foha_dist.service.transfer import parcel_lines, transfer_lines

# The files that a client uploads to the errand's working folder. All but the first are for `keep`.
REQUEST_FILE = "request.json"
JOB_FILE = "job.yaml"
PLUGIN_FILE = "plugin.txt"
PARCEL_FILE = "parcel-{}"

_REQUIRED_MODULES = (
    "filelock",
    "jinja2",
    "matplotlib",
    "numba",
    "numpy",
    "pandas",
    "pyarrow",
    "pydantic",
    "ray",
    "scipy",
    "threadpoolctl",
    "yaml",
)
_WAIT_FOR_CLIENT_SECONDS = 60.0
"""How long printed files stay in the errand's log for the client to read, before it is emptied."""


class NewJob(TypedDict):
    """The fields of a new `Record` that the client chooses."""

    id: str
    name: str
    folder: str
    python: str
    mirror: str | None
    plugin: bool


class ErrandRequest(TypedDict):
    """What a client asks of the head. Clients of other releases look for the action `index`."""

    action: Literal["keep", "index", "log", "send"]
    """Store a new job, list all the jobs, print a job's stored log, or send a job's results."""
    root: str | None
    """A root (see records.py) other than the head's default."""
    record: NotRequired[NewJob]
    """For `keep`: the job to store."""
    cancel: NotRequired[list[str]]
    """For `index`: the ids of jobs that must never start again."""
    died: NotRequired[dict[str, tuple[int, str]]]
    """For `index`: for each job that Ray saw fail, `Record.starts` at its launch, and why."""
    id: NotRequired[str]
    """For `log` and `send`: the job's id. `send` also takes the name of a results folder."""
    have: NotRequired[list[str]]
    """For `send`: the files that the client has already."""
    parcel: NotRequired[str]
    """For `send`, in place of `have`: the name of the one parcel to send; see transfer.py."""


def _receive_plugin(root: Path) -> list[int]:
    """Take in any parcels of a plugin's files, and return the numbers of those still needed.

    Ray limits the size of an upload, so a large plugin takes several errands. Its parcels wait in
    a folder until all have come.
    """
    parcels = Parcels(Plugin.unpacked(Path(PLUGIN_FILE).read_bytes()).files)
    store = records.plugin_files(root)
    waiting = store.folder / f"parcels-{parcels.name}"
    for path in Path().glob(PARCEL_FILE.format("*")):
        write_atomically(waiting / path.name, path.read_bytes())
    wanted = parcels.holding(store.missing(parcels.files))
    needed = [number for number in wanted if not (waiting / PARCEL_FILE.format(number)).exists()]
    if not needed:
        try:
            store.receive(parcels, lambda n: (waiting / PARCEL_FILE.format(n)).read_bytes())
        finally:
            shutil.rmtree(waiting, ignore_errors=True)
        sync_folder(store.folder)
    return needed


def _store_job(request: ErrandRequest) -> None:
    """Store a new job and print its record, unless this Python could not run it.

    If files of its plugin are still to come, print which parcels hold them instead.
    """
    missing = [name for name in _REQUIRED_MODULES if not importlib.util.find_spec(name)]
    if missing:
        raise FohaError(
            f"the cluster's Python lacks {', '.join(missing)}; install foha-dist on every node"
        )
    root = records.find_root(request["root"])
    if request["record"]["plugin"]:
        needed = _receive_plugin(root)
        if needed:
            print(log_lines.NEEDS.write(json.dumps(needed)))
            return
    record = Record(**request["record"], root=str(root), submitted=time.time())
    if record.mirror and "://" not in record.mirror:  # A path starts from the home, like a root.
        record.mirror = str(Path.home() / Path(record.mirror).expanduser())
    records.store_job(record, Path(JOB_FILE).read_bytes(), Path(PLUGIN_FILE).read_bytes())
    print(log_lines.RECORD.write(record.to_json()))


def _record_death(record: Record, starts_at_launch: int, reason: str) -> None:
    """Store that Ray saw a job fail."""
    record.reason = reason
    if record.starts == starts_at_launch:  # Its keeper never ran, and so did not count this death.
        record.deaths += 1
        record.fail_if_dying_repeatedly()
    record.save()


def _print_index(request: ErrandRequest) -> None:
    """Print every job's record, having stored which were cancelled and which Ray saw die."""
    to_cancel = request.get("cancel", [])
    died = request.get("died", {})
    for record in records.all_records(request["root"]):
        if not record.state and record.id in to_cancel:
            record.request_cancel()
        if not record.state and record.id in died:
            starts_at_launch, reason = died[record.id]
            _record_death(record, starts_at_launch, reason)
        if not record.state and record.cancel_requested:
            record.mark_cancelled()
        print(log_lines.RECORD.write(record.to_json()))


def _print_stored_log(request: ErrandRequest) -> None:
    """Print a job's log from the disk. Ray has none for a job from before its last start."""
    for record in records.all_records(request["root"]):
        if record.id == request["id"] and record.log_file.exists():
            text = record.log_file.read_text(encoding="utf-8", errors="replace")
            print(log_lines.STORED_LOG.write(json.dumps(text)))


def _manifest_names_job(manifest: Path, job_id: str) -> bool:
    """Return whether a manifest lists a run of this job.

    Format: this is the field `Run.submission`, as results/folder.py writes it in JSON.
    """
    return f'"submission": {json.dumps(job_id)}'.encode() in manifest.read_bytes()


def _find_results_folder(job_id: str, named_root: str | None) -> Path:
    """Return the folder whose manifest names a job, or else the folder that is called `job_id`."""
    roots = records.all_roots(named_root)
    # The folder in the job's record goes first, as a mirror under a root may name the job too.
    manifests = [
        record.results_folder / MANIFEST
        for record in records.all_records(named_root)
        if record.id == job_id and (record.results_folder / MANIFEST).exists()
    ]
    for root in roots:
        manifests += root.glob(f"*/{MANIFEST}")
    matches = [manifest for manifest in manifests if _manifest_names_job(manifest, job_id)]
    if not matches:
        matches = [manifest for manifest in manifests if manifest.parent.name == job_id]
    if not matches:
        raise FohaError(f"{roots[0]} on the head holds no results of {job_id}")
    return matches[0].parent


def _send_results(request: ErrandRequest) -> None:
    """Print one round of the files that the client lacks.

    Ray never removes a log, so this waits for the client to stop it, and then empties its own.
    """
    folder = _find_results_folder(request["id"], request["root"])
    if "parcel" in request:
        lines = parcel_lines(folder, request["parcel"])
    else:
        lines = transfer_lines(folder, client_has=set(request["have"]))
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # An exit runs the `finally` below.
    try:
        print("\n".join(lines), flush=True)
        time.sleep(_WAIT_FOR_CLIENT_SECONDS)
    finally:
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        os.ftruncate(sys.stdout.fileno(), 0)


_ACTIONS = {
    "keep": _store_job,
    "index": _print_index,
    "log": _print_stored_log,
    "send": _send_results,
}


def main() -> int:
    """Carry out the request in the working folder, and return the exit status."""
    records.restore_user_home()
    request: ErrandRequest = json.loads(Path(REQUEST_FILE).read_bytes())
    try:
        _ACTIONS[request["action"]](request)
    except (FohaError, OSError) as error:
        print(log_lines.ERROR.write(log_lines.error_text(error)))
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
