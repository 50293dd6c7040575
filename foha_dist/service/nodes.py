"""A head and a worker that keep their Ray up, until they are told to stop."""

import contextlib
import getpass
import logging
import shlex
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

from foha_dist import locks
from foha_dist.cluster import node
from foha_dist.cluster.startup import require_ray
from foha_dist.cluster.stop import Stop
from foha_dist.errors import FohaError, InputError
from foha_dist.results.files import writing
from foha_dist.service import network, records, tokens
from foha_dist.service.client import Head
from foha_dist.service.submissions import has_casualties, resume_jobs

PORT, DASHBOARD_PORT = 6379, 8265
_START_SECONDS, _SILENT_SECONDS, _SAVE_SECONDS = 180.0, 90.0, 15.0
_CHECK_SECONDS = 3.0
_MOST_FIRST_FAILURES = 3

log = logging.getLogger(__name__)


def _note(text: str, level: int = logging.INFO) -> None:
    log.log(level, "%s %s", time.strftime("%Y-%m-%d %H:%M:%S"), text)


def _ticks(stop: Stop, seconds: float = float("inf")) -> Iterator[float]:
    """Yield the time that has passed, four times a second, until it is up or a signal comes."""
    started = time.monotonic()
    while not stop.signal and (passed := time.monotonic() - started) < seconds:
        yield passed
        time.sleep(0.25)


def _check_machine(cores: int | None) -> None:
    if cores is not None and not 0 <= cores <= 4096:
        raise InputError(f"--cores is from 0 to 4096, not {cores}")
    require_ray("a node")
    if sys.platform == "win32":
        raise FohaError("Ray makes no clusters on Windows; run the node under WSL")


def _await_start(ray: node.Node, stop: Stop) -> str | None:
    """Return the fault that keeps Ray from starting, if there is one."""
    for _ in _ticks(stop, _START_SECONDS):
        if (fault := ray.fault()) or ray.is_up:
            return fault
    return f"Ray did not start in {_START_SECONDS:.0f} s"


@dataclass(frozen=True, kw_only=True)
class _Head:
    cores: int | None
    root: Path
    port: int
    dashboard: tuple[str, int] | None
    ip: str | None

    def url(self, everywhere: str) -> str:
        assert self.dashboard
        host, port = self.dashboard
        return f"http://{everywhere if host == '0.0.0.0' else host}:{port}"

    def instructions(self, ip: str) -> str:
        login = f"{getpass.getuser()}@{ip}"
        token = "export RAY_AUTH_TOKEN=...   # as it is set for this head"
        if path := tokens.token_file():
            source = shlex.quote(f"{login}:{path}")
            token = f"mkdir -p ~/.ray && scp -p {source} ~/.ray/auth_token"
        lines = ["The head is up.", "", "Give each other machine the token:", f"    {token}"]
        lines += ["To add a worker, run there:", f"    foha node join {ip}:{self.port}"]
        who = "this machine only" if network.is_loopback(ip) else f"whoever can reach {ip}"
        ports = [f"    {self.port}, and ports that the system picks on every node: {who}"]
        if self.dashboard:
            host, port = self.dashboard
            lines += ["To submit a job:", f"    foha submit job.yaml --address {self.url(ip)}"]
            if private := network.is_loopback(host):
                lines += ["From another machine, first open a tunnel and leave it open:"]
                lines += [f"    ssh -N -L {port}:{host}:{port} {login}"]
            lines += [f"Jobs and results are kept in {self.root}"]
            who = "this machine only" if private else "whoever can reach this machine"
            ports += [f"    {port}, for submitting: {who}"]
        lines += ["", "Open ports:", *ports]
        lines += ["Whoever has the token can run any code on the nodes. Traffic is not encrypted."]
        return "\n".join(lines)

    def _serve(self, ray: node.Node, ip: str, stop: Stop, announced: list[str]) -> str | None:
        """Resume jobs whenever some need it, until Ray fails; return how."""
        due, heard, trouble = 0.0, 0.0, ""
        unsettled, settled = True, set[tuple[str, int]]()
        for passed in _ticks(stop):
            if fault := ray.fault():
                return fault
            if passed < due:
                continue
            due = passed + _CHECK_SECONDS
            addresses = network.own_addresses()
            moved = ip not in addresses or ip == network.LOOPBACK
            if not self.ip and moved and addresses[0] not in (ip, network.LOOPBACK):
                return f"this machine's address is now {addresses[0]}"
            try:
                if self.dashboard:
                    head, heard = Head(self.url(network.LOOPBACK)), passed
                    unsettled = has_casualties(head, settled) or unsettled
                    for job_id in resume_jobs(head, None, "python") if unsettled else ():
                        _note(f"resumed {job_id}")
                    unsettled = False
            except FohaError as error:
                if passed - heard > _SILENT_SECONDS:
                    return f"its dashboard does not answer: {error}"
                if passed < _SILENT_SECONDS:  # the dashboard is the last part to start
                    due = passed + 0.5
                    continue
                if trouble != str(error):
                    trouble = str(error)
                    _note(f"cannot look after the jobs: {error}", logging.WARNING)
            if announced[-1:] != [ip]:
                announced.append(ip)
                print(self.instructions(ip), flush=True)
        return None

    def _save_jobs(self) -> None:
        """Let the jobs write their last trials while Ray is still there."""
        keepers = []
        for each in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                words = each.cmdline()
                if len(words) == 3 and f"/{records.JOBS}/code/" in words[1]:
                    keepers.append(each)
        node.end_processes(keepers, _SAVE_SECONDS)

    def run(self, stop: Stop) -> None:
        options = [f"--port={self.port}", f"--include-dashboard={bool(self.dashboard)}"]
        if self.dashboard:
            options += [
                "--dashboard-host",
                self.dashboard[0],
                f"--dashboard-port={self.dashboard[1]}",
            ]
        variables = {"RAY_AUTH_TOKEN": tokens.kept_token(), "FOHA_RESULTS_ROOT": str(self.root)}
        variables[records.USER_HOME] = str(Path.home())
        announced: list[str] = []
        failures = 0
        while not stop.signal:
            ip = self.ip or network.own_addresses()[0]
            _note(f"starting the head at {ip}:{self.port}")
            with node.started(ip, "", self.cores, options, variables) as ray:
                fault = _await_start(ray, stop) or self._serve(ray, ip, stop, announced)
                self._save_jobs()
            if stop.signal:
                return
            if not announced and (failures := failures + 1) >= _MOST_FIRST_FAILURES:
                raise FohaError(f"the head does not start: {fault}")
            _note(f"Ray is down, and will be started again: {fault}", logging.WARNING)
            list(_ticks(stop, 1))


def run_head(
    *, cores: int | None, root: Path | None, port: int, dashboard: str, ip: str | None
) -> None:
    """Run a head until SIGTERM or Ctrl-C."""
    _check_machine(cores)
    listener = None
    if dashboard.lower() != "none":
        typed = f"{network.LOOPBACK}:{dashboard}" if dashboard.isdigit() else dashboard
        host, number = network.host_and_port(typed, "--dashboard", DASHBOARD_PORT)
        listener = network.LOOPBACK if host == "localhost" else host, number
    if ip and ip not in (own := network.own_addresses()):
        raise InputError(f"--ip {ip} is not this machine's; it has {', '.join(own)}")
    if not 0 < port <= 65535 or (listener and listener[1] == port):
        raise InputError(f"--port is from 1 to 65535, and not the dashboard's; not {port}")
    network.require_free(ip or "0.0.0.0", port, "--port")
    folder = root.expanduser().absolute() if root else records.find_root(None)
    stop = Stop()
    with contextlib.ExitStack() as stack:
        if listener:
            network.require_free(*listener, "--dashboard")
            with writing(folder):
                (folder / records.JOBS).mkdir(parents=True, exist_ok=True)
                try:
                    stack.enter_context(locks.locked(folder / records.JOBS / ".lock", 0.5))
                except locks.Busy:
                    raise InputError(f"another head uses {folder}; name another --root") from None
        with stop.listening():
            _Head(cores=cores, root=folder, port=port, dashboard=listener, ip=ip).run(stop)
    _note("the head has stopped")


def _await_head(host: str, port: int, stop: Stop) -> tuple[str, str] | None:
    said = False
    while not stop.signal:
        try:
            return network.route_to(host, port)
        except (OSError, UnicodeError) as error:
            if not said:
                said = True
                _note(f"waiting for the head at {host}:{port} ({error})")
            list(_ticks(stop, 0.75))
    return None


def run_worker(address: str, cores: int | None) -> None:
    """Run a worker until SIGTERM or Ctrl-C, joining again whenever the head is lost."""
    if "://" in address:
        raise InputError("a worker joins HOST[:PORT], as the head printed it, not a URL")
    host, port = network.host_and_port(address, "the head", PORT)
    _check_machine(cores)
    if not (token := tokens.find_token()):
        raise InputError(
            f"this machine has no token; copy the head's to {tokens.token_file()}, "
            "or set RAY_AUTH_TOKEN"
        )
    stop, failures = Stop(), 0
    with stop.listening():
        while route := _await_head(host, port, stop):
            own, head = route
            if network.is_loopback(own):  # the head's own machine, which others know by another
                own = head = network.own_addresses()[0]
            with node.started(own, f"{head}:{port}", cores, [], {"RAY_AUTH_TOKEN": token}) as ray:
                fault, failures = _await_start(ray, stop), failures + 1
                if not fault:
                    _note(f"joined the head at {host}:{port}, as {own}")
                    fault, failures = next(filter(None, (ray.fault() for _ in _ticks(stop))), ""), 0
            if not stop.signal:
                _note(
                    f"{'cannot join' if failures else 'left the cluster'}: {fault}", logging.WARNING
                )
                list(_ticks(stop, min(failures, 10)))
    _note("the worker has stopped")
