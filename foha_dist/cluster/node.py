"""Running Ray once as a node of a cluster: starting it, checking on it, and ending all of it.

Ray runs under launcher.py, in a child process whose output goes to a log. service/nodes.py calls
`started` again each time that Ray fails.
"""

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
from foha_dist.cluster.memory import memory_limit
from foha_dist.errors import FohaError
from foha_dist.processes import adopt_orphans

_ESSENTIAL_PROCESS_NAMES = ("gcs_server", "raylet")
"""Ray's processes without which a node is down. Only a head has the first."""
_RAY_STARTED_TEXT = "Ray runtime started"
"""Ray's text, which `ray start` prints once the node is up."""
_EXCEPTION_LINE = re.compile(r"[\w.]*(Error|Exception): ")
"""Python's text: the start of the line that ends a traceback."""
_LONGEST_CAUSE = 300  # characters
_PROCESS_ENDED = "one of Ray's processes ended"

_EXIT_SECONDS = 5.0
"""How long the launcher has to end Ray after SIGTERM, before everything is killed."""
_EXIT_POLL_SECONDS = 0.1
_MOST_KILL_ROUNDS = 100
_KILL_ROUND_SECONDS = 0.05

# A silent node is given up after about 25 s, where Ray would take 65. It joins again if it lives.
_QUICK_HEALTH_CHECKS = {
    "RAY_health_check_period_ms": "1500",
    "RAY_health_check_timeout_ms": "5000",
    "RAY_health_check_failure_threshold": "4",
}
# Each job has its own worker processes, and Ray ends a spare one after an idle second. Jobs that
# take turns on a core would then spend their time starting workers.
_KEEP_IDLE_WORKERS = {"RAY_idle_worker_killing_time_threshold_ms": "600000"}


class JoinRefused(FohaError):
    """This machine cannot join its head, and trying again would not help."""


def _is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _descendants() -> list[psutil.Process]:
    return psutil.Process().children(recursive=True)


def end_processes(processes: Sequence[psutil.Process], seconds: float) -> None:
    """Send SIGTERM to these processes, and wait at most this long for them to go."""
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.terminate()
    deadline = time.monotonic() + seconds
    while any(map(_is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(_EXIT_POLL_SECONDS)


def _kill_descendants(known: list[psutil.Process]) -> None:
    """Kill these processes and every descendant of this one, looking again until none is left."""
    for _ in range(_MOST_KILL_ROUNDS):
        known = [process for process in {*known, *_descendants()} if _is_alive(process)]
        if not known:
            return
        for process in known:
            with contextlib.suppress(psutil.Error):
                process.kill()
        time.sleep(_KILL_ROUND_SECONDS)


class Node:
    """A running launcher, and all the processes that descend from it."""

    def __init__(self, process: subprocess.Popen[bytes], log_path: Path) -> None:
        self._launcher = process
        self._log_path = log_path
        self._essential: list[psutil.Process] = []  # empty until Ray has been seen to be up

    def _read_log(self) -> str:
        return self._log_path.read_text(errors="replace")

    @property
    def is_up(self) -> bool:
        """Whether Ray has started, and on a worker has joined. See `fault` for what came after."""
        if not self._essential and _RAY_STARTED_TEXT in self._read_log():
            with contextlib.suppress(psutil.Error):
                children = psutil.Process(self._launcher.pid).children()
                self._essential = [
                    child for child in children if child.name() in _ESSENTIAL_PROCESS_NAMES
                ]
        return bool(self._essential)

    def fault(self) -> str | None:
        """Return why Ray is down, or None if it is not. Raise JoinRefused if that is the reason."""
        self._reap_children()
        if self._launcher.poll() is not None:
            return self._cause_of_exit()
        # Ray's own watch overlooks a process that ended on SIGTERM.
        return None if all(map(_is_alive, self._essential)) else _PROCESS_ENDED

    def _cause_of_exit(self) -> str:
        """Find in its log why the launcher ended: the last error there, or else the last line."""
        lines = self._read_log().strip().splitlines()
        last_line = lines[-1] if lines else "Ray ended"
        last_error = None
        launcher_explained = False
        for line in lines:
            if line.startswith(launcher.ERROR_PREFIX):
                last_error = line.removeprefix(launcher.ERROR_PREFIX)
                launcher_explained = True
            elif _EXCEPTION_LINE.match(line):
                last_error = line
        cause = (last_line if last_error is None else last_error)[:_LONGEST_CAUSE]
        if self._launcher.returncode == launcher.REFUSED_STATUS:
            raise JoinRefused(cause)
        was_up = bool(self._essential)
        if was_up and not launcher_explained:
            return _PROCESS_ENDED
        return cause

    def _reap_children(self) -> None:
        """Collect the children that have ended, adopted orphans among them, to leave no zombies."""
        with contextlib.suppress(ChildProcessError):
            # WNOWAIT only looks, so that Popen can collect the launcher and learn its exit status.
            flags = os.WEXITED | os.WNOHANG | os.WNOWAIT
            while sys.platform == "linux" and (ended := os.waitid(os.P_ALL, 0, flags)):
                if ended.si_pid == self._launcher.pid:
                    self._launcher.wait()
                else:
                    os.waitpid(ended.si_pid, 0)

    def end(self) -> None:
        """End every descendant of this process, even those that Ray would leave to time out."""
        descendants = _descendants()
        try:
            launchers = [each for each in descendants if each.pid == self._launcher.pid]
            end_processes(launchers, _EXIT_SECONDS)
        finally:
            _kill_descendants(descendants)
            self._reap_children()


def _prepare_interpreter(home: Path) -> str:
    """Return a path to this Python that Ray may leave unquoted in a shell command.

    Also write `home`/bin/python, which runs it, so that a job's `python` is this one.
    """
    python = sys.executable
    needs_quoting = shlex.quote(python) != python
    if needs_quoting and Path(python).is_relative_to(sys.prefix):
        (home / "env").symlink_to(sys.prefix)
        python = str(home / "env" / Path(python).relative_to(sys.prefix))
    (home / "bin").mkdir()
    script = home / "bin/python"
    script.write_text(f'#!/bin/sh\nexec {shlex.quote(python)} "$@"\n')
    script.chmod(0o755)
    return python


def _launcher_environment(home: Path, variables: Mapping[str, str]) -> dict[str, str]:
    """Return the launcher's environment. Each entry here overrides those above it."""
    settings: dict[str, str | None] = {
        **_KEEP_IDLE_WORKERS,
        **os.environ,
        **startup.private_settings(home),
        **startup.users_home(),
        **startup.QUIET,
        **startup.NO_METRICS,
        startup.CLUSTER_SWITCH: "0",
        "PYTHONUNBUFFERED": "1",
        **_QUICK_HEALTH_CHECKS,
        **variables,
        "TMPDIR": str(home),  # Ray's processes leave folders there
        "PATH": os.pathsep.join([str(home / "bin"), os.environ.get("PATH", os.defpath)]),
    }
    return {name: value for name, value in settings.items() if value is not None}


def _resource_options(cores: int | None) -> list[str]:
    """Return the options of `ray start` that say what the node may use."""
    options = [
        "--num-gpus=0",
        # Ports are left to the system, so that several nodes can share a machine.
        "--min-worker-port=0",
        "--max-worker-port=0",
        "--dashboard-agent-listen-port=0",
        f"--object-store-memory={startup.OBJECT_STORE_BYTES}",
    ]
    if cores is not None:
        options.append(f"--num-cpus={cores}")
    memory_bytes = memory_limit(cores)
    if memory_bytes:
        options.append(f"--memory={memory_bytes}")
    return options


@contextlib.contextmanager
def started(
    own: str, head: str, cores: int | None, options: Sequence[str], variables: Mapping[str, str]
) -> Iterator[Node]:
    """Run Ray at this machine's address `own`, until the block ends. It may not be up yet.

    The node is a worker of the head at `head`, or is itself a head if that is empty. It computes on
    `cores` cores, or on all. `options` go to `ray start`, and `variables` into its environment.
    """
    adopt_orphans()
    with startup.private_home() as home:
        python = _prepare_interpreter(home)
        (home / "ray").mkdir()  # where Ray notes the head's address
        environment = _launcher_environment(home, variables)
        command = [python, "-m", launcher.__name__, own, head, *options, *_resource_options(cores)]
        log_path = home / "launcher.log"
        with log_path.open("wb") as log:
            process = subprocess.Popen(
                command,
                env=environment,
                cwd=home,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # so that Ctrl-C reaches us first, and jobs can save
            )
        node = Node(process, log_path)
        try:
            yield node
        finally:
            node.end()
