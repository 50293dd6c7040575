"""The errands that a client has the head run as small jobs, since only they can reach its disk.

Each reads request.json in its working folder, so no user's text passes through a shell, and
answers in its log. Only the standard library is used.
"""

import base64
import contextlib
import hashlib
import importlib.util
import json
import os
import signal
import sys
import time
from pathlib import Path
from typing import Any

from foha_dist.errors import FohaError
from foha_dist.results.layout import MANIFEST, STORED_FILE
from foha_dist.service import records
from foha_dist.service.keeper import give_up
from foha_dist.service.records import Record

REQUEST, JOB, PLUGIN = "request.json", "job.yaml", "plugin.txt"
RECORD_MARK, LOG_MARK = "foha-record ", "foha-log "
FILE_MARK, MORE_MARK, END_MARK = "foha-file ", "foha-more", "foha-end"

_DEPENDENCIES = (
    "filelock jinja2 matplotlib numba numpy pandas pyarrow pydantic ray scipy threadpoolctl yaml"
)
_ROUND_BYTES = 48 << 20  # a log is read in one piece, so large results go in rounds
_LINGER_SECONDS = 60.0

Request = dict[str, Any]


def _keep(request: Request) -> None:
    """Store a new job."""
    if missing := [name for name in _DEPENDENCIES.split() if not importlib.util.find_spec(name)]:
        raise FohaError(
            f"the cluster's Python lacks {', '.join(missing)}; install foha-dist on every node"
        )
    root = records.find_root(request["root"])
    record = Record(**request["record"], root=str(root), submitted=time.time())
    if record.mirror and "://" not in record.mirror:
        record.mirror = str(Path.home() / Path(record.mirror).expanduser())
    records.keep(record, Path(JOB).read_bytes(), Path(PLUGIN).read_bytes())
    print(RECORD_MARK + record.text())


def _index(request: Request) -> None:
    """List the stored jobs, having recorded which were cancelled and which Ray saw die."""
    for record in records.all_records(request["root"]):
        if not record.state and record.id in request.get("cancel", ()):
            record.cancel()
        if not record.state and record.id in request.get("died", {}):
            starts, record.reason = request["died"][record.id]
            if starts == record.starts:  # its keeper never ran, and so did not count this
                record.deaths += 1
                give_up(record)
            record.save()
        if not record.state and record.cancelled:
            record.state, record.reason = "cancelled", None
        print(RECORD_MARK + record.text())


def _log(request: Request) -> None:
    """Print the stored log of a job that this Ray has not run."""
    for record in records.all_records(request["root"]):
        if record.id == request["id"] and (record.home / "log").exists():
            print(LOG_MARK + json.dumps((record.home / "log").read_text("utf-8", "replace")))


def _find(request: Request) -> Path:
    """Find a folder by the id in its manifest, or by its name."""
    roots, wanted = records.all_roots(request["root"]), json.dumps(request["id"]).encode()
    # A mirror's manifest, too, may lie under a root and hold the id.
    stored = [each for each in records.all_records(request["root"]) if each.id == request["id"]]
    manifests = [Path(each.root, each.folder, MANIFEST) for each in stored]
    manifests = [each for each in manifests if each.exists()]
    manifests += [each for root in roots for each in root.glob(f"*/{MANIFEST}")]
    found = [each for each in manifests if b'"submission": ' + wanted in each.read_bytes()]
    if not (found := found or [each for each in manifests if each.parent.name == request["id"]]):
        raise FohaError(f"{roots[0]} on the head holds no results of {request['id']}")
    return found[0].parent


def _payload(folder: Path, have: set[str]) -> list[str]:
    def line(name: str) -> str:
        content = (folder / name).read_bytes()
        checksum = hashlib.sha256(content).hexdigest()
        return f"{FILE_MARK}{name} {checksum} {base64.b64encode(content).decode()}"

    lines, size = [line(MANIFEST)], 0  # first, so that it never claims more than the shards hold
    for path in sorted([*folder.glob("plans/*"), *folder.glob("trials/*")]):
        name = path.relative_to(folder).as_posix()
        if name in have or not STORED_FILE.fullmatch(name):
            continue
        try:
            lines.append(line(name))
        except FileNotFoundError:  # merged since the listing, into a file for the next round
            return [*lines, MORE_MARK]
        if (size := size + len(lines[-1]) * 3 // 4) >= _ROUND_BYTES:
            return [*lines, MORE_MARK]
    return lines


def _send(request: Request) -> None:
    """Print the files that the client lacks, since the Jobs API has no download but a log.

    Ray never removes a log, so this waits for the client to stop it, and then empties its own.
    """
    lines = _payload(_find(request), set(request["have"]))
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        print("\n".join([*lines, END_MARK]), flush=True)
        time.sleep(_LINGER_SECONDS)
    finally:
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        os.ftruncate(sys.stdout.fileno(), 0)


def main() -> int:
    """Carry out the request; report a failure on one line that starts with `error:`."""
    records.restore_home()
    request = json.loads(Path(REQUEST).read_bytes())
    try:
        {"keep": _keep, "index": _index, "log": _log, "send": _send}[request["action"]](request)
    except (FohaError, OSError) as error:
        print("error:", "; ".join(str(error).splitlines()))
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
