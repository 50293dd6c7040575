"""What the two kinds of node share: head_node.py and worker_node.py.

Each runs in the foreground and starts its machine's Ray again whenever that fails, until SIGTERM
or Ctrl-C sets its `Stop`. A *fault* is a phrase that says why Ray is down.
"""

import logging
import math
import sys
import time
from collections.abc import Iterator

from foha_dist.cluster.node import Node
from foha_dist.cluster.startup import require_ray
from foha_dist.cluster.stop import Stop
from foha_dist.errors import FohaError, InputError

_MAX_CORES = 4096
"""A generous limit on `--cores`, which catches a mistyped number."""
_START_SECONDS = 180.0
_TICK_SECONDS = 0.25

log = logging.getLogger(__name__)


def log_with_time(text: str, level: int = logging.INFO) -> None:
    """Log a line with the local date and time before it."""
    log.log(level, "%s %s", time.strftime("%Y-%m-%d %H:%M:%S"), text)


def ticks(stop: Stop, seconds: float = math.inf) -> Iterator[float]:
    """Yield the seconds elapsed, four times a second, until `seconds` are up or a signal comes."""
    started_at = time.monotonic()
    while not stop.signal:
        elapsed = time.monotonic() - started_at
        if elapsed >= seconds:
            return
        yield elapsed
        time.sleep(_TICK_SECONDS)


def pause(stop: Stop, seconds: float) -> None:
    """Sleep, but no longer than until a signal comes."""
    for _ in ticks(stop, seconds):
        pass


def check_machine(cores: int | None) -> None:
    """Refuse a wrong number of cores, and a machine that cannot be a node."""
    if cores is not None and not 0 <= cores <= _MAX_CORES:
        raise InputError(f"--cores is from 0 to {_MAX_CORES}, not {cores}")
    require_ray("a node")
    if sys.platform == "win32":
        raise FohaError("Ray makes no clusters on Windows; run the node under WSL")


def wait_for_start(ray: Node, stop: Stop) -> str | None:
    """Return None once Ray is up, or else a fault. A signal that comes first gives a fault too."""
    for _ in ticks(stop, _START_SECONDS):
        fault = ray.fault()
        if fault or ray.is_up:
            return fault
    return f"Ray did not start in {_START_SECONDS:.0f} s"
