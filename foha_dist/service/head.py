"""What a submitted job runs on the cluster's head: a run, or the sending of its results.

It reads request.json in its working folder, so no user's text passes through a shell. Until it
has looked for the dependencies, it uses only the standard library.
"""

import base64
import hashlib
import importlib.util
import json
import logging
import math
import os
import re
import sys
import time
from pathlib import Path
from typing import Any

from foha_dist.cluster.progress import Progress
from foha_dist.errors import FohaError

REQUEST, JOB = "request.json", "job.yaml"
FILE_MARK, MORE_MARK, END_MARK = "foha-file ", "foha-more", "foha-end"
STORED_FILE = re.compile(r"trials/[0-9a-f]{20}\.parquet|plans/[0-9a-f]{20}\.json")

_DEPENDENCIES = (
    "filelock jinja2 matplotlib numba numpy pandas pyarrow pydantic scipy threadpoolctl yaml"
)
_ROUND_BYTES = 48 << 20  # a log is read in one piece, so large results go in rounds
_PROGRESS_SECONDS = 3.0


def _root(request: dict[str, Any]) -> Path:
    """The working folder is a cache that Ray may empty, so results go somewhere durable."""
    root = request.get("root") or os.environ.get("FOHA_RESULTS_ROOT") or "foha-results"
    return Path.home() / Path(root).expanduser()


def _run(request: dict[str, Any]) -> int:
    if missing := [name for name in _DEPENDENCIES.split() if not importlib.util.find_spec(name)]:
        raise FohaError(
            f"the cluster's Python lacks {', '.join(missing)}; install foha-dist on every node"
        )
    from foha_dist.cluster.run import execute
    from foha_dist.experiment.planner import make_plan
    from foha_dist.experiment.plugin import Plugin

    last, latest = -math.inf, Progress(0, 0)

    def show(progress: Progress) -> None:
        nonlocal last, latest
        latest = progress
        if time.monotonic() - last >= _PROGRESS_SECONDS:
            last = time.monotonic()
            print(progress.log_line(), flush=True)

    out = _root(request) / request["folder"]
    plugin = Plugin(*request["plugin"]) if request["plugin"] else None
    print(f"results: {out}", flush=True)
    outcome = execute(
        make_plan(JOB, (), plugin),
        plugin,
        out=out,
        address="auto",
        submission=request["id"],
        on_progress=show,
    )
    print(Progress(latest.done, latest.total).log_line(), flush=True)
    return outcome.exit_status


def _find(request: dict[str, Any]) -> Path:
    """Find the folder by the id in its manifest, which outlives the cluster's list of jobs."""
    root, wanted = _root(request), json.dumps(request["id"]).encode()
    manifests = list(root.glob("*/manifest.json"))
    found = [each for each in manifests if b'"submission": ' + wanted in each.read_bytes()]
    if not (found := found or [each for each in manifests if each.parent.name == request["id"]]):
        raise FohaError(f"{root} on the head holds no results of {request['id']}")
    return found[0].parent


def _send(request: dict[str, Any]) -> int:
    """Print the files that the client lacks. The Jobs API has no download but a job's log."""
    folder, have, sent = _find(request), set(request["have"]), 0

    def send(name: str) -> int:
        content = (folder / name).read_bytes()
        print(
            FILE_MARK + name,
            hashlib.sha256(content).hexdigest(),
            base64.b64encode(content).decode(),
        )
        return len(content)

    send("manifest.json")  # first, so that it never claims more than the shards hold
    for path in sorted([*folder.glob("plans/*"), *folder.glob("trials/*")]):
        name = path.relative_to(folder).as_posix()
        if name in have or not STORED_FILE.fullmatch(name):
            continue
        try:
            sent += send(name)
        except FileNotFoundError:  # merged since the listing, into a file for the next round
            sent = _ROUND_BYTES
        if sent >= _ROUND_BYTES:
            print(MORE_MARK)
            break
    print(END_MARK)
    return 0


def main() -> int:
    """Carry out the request; report a failure on one line that starts with `error:`."""
    handler = logging.StreamHandler(sys.stdout)
    logging.getLogger("foha_dist").addHandler(handler)
    logging.getLogger("foha_dist").setLevel(logging.INFO)
    request = json.loads(Path(REQUEST).read_bytes())
    try:
        return {"run": _run, "send": _send}[request["action"]](request)
    except ImportError as error:
        print(f"error: the cluster's Python lacks a dependency: {error}")
    except (FohaError, OSError) as error:
        print("error:", "; ".join(str(error).splitlines()))
        return getattr(error, "exit_status", 1)
    return 1


if __name__ == "__main__":
    sys.exit(main())
