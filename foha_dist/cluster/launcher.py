"""The program that runs `ray start --block` for one node, less what that would expose or contact.

node.py starts it, and reads its output and exit status:

    python -m foha_dist.cluster.launcher OWN_ADDRESS HEAD_ADDRESS [RAY'S OPTIONS...]

With an empty HEAD_ADDRESS the node is a head. Otherwise it is a worker, which first checks that it
can join, and ends once its head is lost or replaced.
"""

import json
import os
import platform
import signal
import sys
import threading
import time
from typing import Any, NoReturn

from foha_dist.processes import die_with_parent

ERROR_PREFIX = "error: "
"""Marks the line in which this program says why it is ending."""
REFUSED_STATUS = 77
"""The exit status when trying again would not help."""
_FAILED_STATUS = 1

_HEAD_SILENCE_SECONDS = 20.0
"""A head that has not answered for this long is taken to be lost."""
_WATCH_INTERVAL_SECONDS = 1
_FIRST_ANSWER_SECONDS = 10
_LATER_ANSWER_SECONDS = 3
_RAY_OTHER_CLUSTER_TEXT = "WrongClusterID"
"""Ray's text, in the error with which a new head refuses a client of the old one."""


def adjust_ray_parameters(parameters: Any, _head: bool) -> None:
    """Set what Ray's options cannot: no client server on port 10001, and a worker's own folder.

    Ray calls this as its start hook, before it starts any process.
    """
    parameters.ray_client_server_port = None
    parameters.temp_dir = os.environ["RAY_TMPDIR"]


def _exit_with(cause: str, status: int) -> NoReturn:
    """Print why, and end the whole process at once, from any thread."""
    print(f"\n{ERROR_PREFIX}{cause}", flush=True)
    os._exit(status)


def _read_metadata(client: Any, timeout_seconds: float) -> bytes | None:
    """Ask the head for its metadata: JSON that names its session and its versions."""
    return client.internal_kv_get(b"CLUSTER_METADATA", b"cluster", timeout_seconds)


def _check_versions(metadata: bytes) -> None:
    """Exit unless this machine has the same Ray and Python as the head."""
    import ray

    on_head = json.loads(metadata)
    versions = {
        "Ray": (on_head["ray_version"], ray.__version__),
        "Python": (on_head["python_version"], platform.python_version()),
    }
    mismatches = [
        f"the head has {name} {there} and this machine has {name} {here}"
        for name, (there, here) in versions.items()
        if there != here
    ]
    if mismatches:
        _exit_with("; ".join([*mismatches, "every node needs the same"]), REFUSED_STATUS)


def _watch_head(client: Any, metadata: bytes) -> None:
    """Exit once the head that gave this metadata falls silent, or another takes its place."""
    answered_at = time.monotonic()
    while time.monotonic() - answered_at < _HEAD_SILENCE_SECONDS:
        time.sleep(_WATCH_INTERVAL_SECONDS)
        try:
            if _read_metadata(client, _LATER_ANSWER_SECONDS) != metadata:
                break
            answered_at = time.monotonic()
        except Exception as error:
            if _RAY_OTHER_CLUSTER_TEXT in str(error):
                break
    _exit_with("the head was lost", _FAILED_STATUS)


def _check_and_watch_head(head: str) -> None:
    """Exit if this machine cannot join the head at this address. Otherwise watch it in a thread."""
    import ray
    from ray._raylet import GcsClient  # type: ignore[attr-defined]

    try:
        client = GcsClient(address=head)
        metadata = _read_metadata(client, _FIRST_ANSWER_SECONDS)
    except ray.exceptions.AuthenticationError:
        cause = f"the head at {head} refused the token; give this machine the head's"
        _exit_with(cause, REFUSED_STATUS)
    except Exception:
        _exit_with(f"what listens at {head} does not answer as a Ray head", _FAILED_STATUS)
    if not metadata:
        _exit_with("the head is still starting", _FAILED_STATUS)
    _check_versions(metadata)
    threading.Thread(target=_watch_head, args=(client, metadata), daemon=True).start()


def main() -> None:
    """Run the node."""
    die_with_parent(signal.SIGTERM)
    own, head, *options = sys.argv[1:]
    from ray._private import ray_constants, services
    from ray.scripts.scripts import cli

    # Ray would learn its address by aiming a socket at a public one. Here it is told; the processes
    # that it starts are given it, and their environment has that way turned off.
    ray_constants.ENABLE_RAY_CLUSTER = True
    services.node_ip_address_from_perspective = lambda address=None: own
    os.environ[ray_constants.RAY_START_HOOK] = f"{__spec__.name}.{adjust_ray_parameters.__name__}"
    if head:
        _check_and_watch_head(head)
    role = ["--address", head] if head else ["--head"]
    cli(["start", "--block", "--disable-usage-stats", "--node-ip-address", own, *role, *options])


if __name__ == "__main__":
    main()
