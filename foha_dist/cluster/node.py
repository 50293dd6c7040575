"""One life of Ray on this machine: starting it, seeing that it lives, and leaving nothing of it."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import psutil

from foha_dist.cluster import launcher, startup
from foha_dist.errors import FohaError
from foha_dist.processes import adopt_orphans

_VITAL = ("gcs_server", "raylet")
_EXIT_SECONDS = 5.0
# A silent node is given up after about 25 s, where Ray would take 65. It joins again if it lives.
_HEALTH = {
    "RAY_health_check_period_ms": "1500",
    "RAY_health_check_timeout_ms": "5000",
    "RAY_health_check_failure_threshold": "4",
}
# Each job has its own worker processes, and Ray ends a spare one after an idle second. Jobs that
# take turns on a core would then spend their time starting workers.
_KEEP_WORKERS = {"RAY_idle_worker_killing_time_threshold_ms": "600000"}


class Refused(FohaError):
    """This machine cannot join, and trying again would not help."""


def memory_limit(cores: int | None) -> int | None:
    """Return the bytes that Slurm or a cgroup allows us. Ray reads only the root cgroup's limit."""
    limits = []
    with contextlib.suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) << 20)
    with contextlib.suppress(KeyError, ValueError):
        cpus = int(os.environ.get("SLURM_CPUS_ON_NODE") or cores or 1)
        limits.append(cpus * int(os.environ["SLURM_MEM_PER_CPU"]) << 20)
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for each in (Path(group), *Path(group).parents):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(
                        int(Path(f"/sys/fs/cgroup/{controllers}{each}", name).read_text())
                    )
    total = psutil.virtual_memory().total
    return min((limit for limit in limits if 0 < limit < total), default=None)


def _interpreter(home: Path) -> str:
    """Give this Python a path that Ray may leave unquoted, and make it `python` for jobs."""
    python = sys.executable
    if shlex.quote(python) != python and Path(python).is_relative_to(sys.prefix):
        (home / "env").symlink_to(sys.prefix)
        python = str(home / "env" / Path(python).relative_to(sys.prefix))
    (home / "bin").mkdir()
    (home / "bin/python").write_text(f'#!/bin/sh\nexec {shlex.quote(python)} "$@"\n')
    (home / "bin/python").chmod(0o755)
    return python


def _lives(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def end_processes(processes: Sequence[psutil.Process], seconds: float) -> None:
    """Send SIGTERM, and wait at most this long for them to go."""
    for each in processes:
        with contextlib.suppress(psutil.Error):
            each.terminate()
    deadline = time.monotonic() + seconds
    while any(map(_lives, processes)) and time.monotonic() < deadline:
        time.sleep(0.1)


class Node:
    """A launcher and all that descends from it."""

    def __init__(self, process: subprocess.Popen[bytes], log: Path) -> None:
        self._process, self._log = process, log
        self._vital: list[psutil.Process] = []

    @property
    def is_up(self) -> bool:
        """Whether Ray has started, and on a worker has joined."""
        if not self._vital and launcher.JOINED in self._log.read_text(errors="replace"):
            with contextlib.suppress(psutil.Error):
                children = psutil.Process(self._process.pid).children()
                self._vital = [each for each in children if each.name() in _VITAL]
        return bool(self._vital)

    def fault(self) -> str | None:
        """Say why Ray is down, if it is."""
        self._reap()
        if self._process.poll() is None:
            # Ray's own watch overlooks a process that ended on SIGTERM.
            return None if all(map(_lives, self._vital)) else "one of Ray's processes ended"
        lines = self._log.read_text(errors="replace").strip().splitlines() or ["Ray ended"]
        named = [line for line in lines if re.match(r"error: |[\w.]*(Error|Exception): ", line)]
        cause = (named or lines)[-1].removeprefix("error: ")[:300]
        if self._process.returncode == launcher.REFUSED:
            raise Refused(cause)
        own = any(line.startswith("error: ") for line in named) or not self._vital
        return cause if own else "one of Ray's processes ended"

    def _reap(self) -> None:
        """Collect adopted orphans that have ended."""
        with contextlib.suppress(ChildProcessError):
            flags = os.WEXITED | os.WNOHANG | os.WNOWAIT
            while sys.platform == "linux" and (ended := os.waitid(os.P_ALL, 0, flags)):
                if ended.si_pid == self._process.pid:
                    self._process.wait()
                else:
                    os.waitpid(ended.si_pid, 0)

    def end(self) -> None:
        """End every process, including those that Ray would leave to time out."""
        family = psutil.Process().children(recursive=True)
        try:
            end_processes([p for p in family if p.pid == self._process.pid], _EXIT_SECONDS)
        finally:
            for _ in range(100):
                family = list(filter(_lives, {*family, *psutil.Process().children(recursive=True)}))
                if not family:
                    break
                for each in family:
                    with contextlib.suppress(psutil.Error):
                        each.kill()
                time.sleep(0.05)
            self._reap()


@contextlib.contextmanager
def started(
    own: str, head: str, cores: int | None, options: Sequence[str], variables: Mapping[str, str]
) -> Iterator[Node]:
    """Run Ray for a while at the address `own`: as a worker of `head`, or with none as a head."""
    adopt_orphans()
    with startup.private_home() as home:
        python = _interpreter(home)
        (home / "ray").mkdir()  # where Ray notes the head's address
        settings = os.environ | startup.private_settings(home) | startup.QUIET | startup.NO_METRICS
        settings |= {startup.CLUSTER_SWITCH: "0", "PYTHONUNBUFFERED": "1", **_HEALTH, **variables}
        settings = _KEEP_WORKERS | settings
        settings["TMPDIR"] = str(home)  # Ray's processes leave folders there
        settings["PATH"] = os.pathsep.join([str(home / "bin"), os.environ.get("PATH", os.defpath)])
        # Ports are left to the system, so that several nodes can share a machine.
        words = [python, "-m", launcher.__name__, own, head, *options, "--num-gpus=0"]
        words += ["--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"]
        words += [f"--object-store-memory={startup.OBJECT_STORE_BYTES}"]
        words += [] if cores is None else [f"--num-cpus={cores}"]
        words += [f"--memory={limit}"] if (limit := memory_limit(cores)) else []
        with (home / "launcher.log").open("wb") as log:
            process = subprocess.Popen(
                words,
                env={name: value for name, value in settings.items() if value is not None},
                cwd=home,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # so that Ctrl-C reaches us first, and jobs can save
            )
        node = Node(process, home / "launcher.log")
        try:
            yield node
        finally:
            node.end()
