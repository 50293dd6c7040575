"""The process that is `ray start --block` for one node, less what that would expose or contact.

Its first argument is this machine's address, its second the head's or nothing, and the rest are
Ray's. A worker first checks that it can join, and ends once its head is lost or replaced.
"""

import json
import os
import platform
import signal
import sys
import threading
import time
from typing import Any

from foha_dist.processes import die_with_parent

REFUSED = 77
"""The exit status when trying again would not help. The last line printed says why."""
JOINED = "Ray runtime started"
_LOST_SECONDS = 20.0


def adjust(parameters: Any, _head: bool) -> None:
    """Set what Ray's options cannot: no client server on port 10001, and a worker's own folder."""
    parameters.ray_client_server_port = None
    parameters.temp_dir = os.environ["RAY_TMPDIR"]


def _leave(cause: str, status: int) -> None:
    print(f"\nerror: {cause}", flush=True)
    os._exit(status)


def _check_and_watch(head: str) -> None:
    import ray
    from ray._raylet import GcsClient  # type: ignore[attr-defined]

    try:
        client = GcsClient(address=head)
        metadata = client.internal_kv_get(b"CLUSTER_METADATA", b"cluster", 10)
    except Exception as error:
        if isinstance(error, ray.exceptions.AuthenticationError):
            _leave(f"the head at {head} refused the token; give this machine the head's", REFUSED)
        _leave(f"what listens at {head} does not answer as a Ray head", 1)
    if not metadata:
        _leave("the head is still starting", 1)
    theirs = json.loads(metadata or "")
    versions = {
        "Ray": (theirs["ray_version"], ray.__version__),
        "Python": (theirs["python_version"], platform.python_version()),
    }
    if odd := [
        f"the head has {name} {there} and this machine has {name} {here}"
        for name, (there, here) in versions.items()
        if there != here
    ]:
        _leave("; ".join([*odd, "every node needs the same"]), REFUSED)

    def watch() -> None:
        heard = time.monotonic()
        while time.monotonic() - heard < _LOST_SECONDS:
            time.sleep(1)
            try:  # the metadata names its session, and a new head refuses an old client
                if client.internal_kv_get(b"CLUSTER_METADATA", b"cluster", 3) != metadata:
                    break
                heard = time.monotonic()
            except Exception as error:
                if "WrongClusterID" in str(error):
                    break
        _leave("the head was lost", 1)

    threading.Thread(target=watch, daemon=True).start()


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
    os.environ[ray_constants.RAY_START_HOOK] = f"{__spec__.name}.adjust"
    if head:
        _check_and_watch(head)
    role = ["--address", head] if head else ["--head"]
    cli(["start", "--block", "--disable-usage-stats", "--node-ip-address", own, *role, *options])


if __name__ == "__main__":
    main()
