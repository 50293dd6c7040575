"""`foha node head`: a head that starts Ray again whenever it fails, and resumes its jobs.

Workers join the head at its `port`. Clients submit jobs at its *dashboard*, which is Ray's HTTP
server. A head without a dashboard takes no jobs, and so stores none.
"""

import contextlib
import getpass
import logging
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

from foha_dist import locks
from foha_dist.cluster import node
from foha_dist.cluster.stop import Stop
from foha_dist.errors import FohaError, InputError
from foha_dist.files import writing
from foha_dist.service import network, records, tokens
from foha_dist.service.client import HeadClient
from foha_dist.service.keeper import is_keeper_command
from foha_dist.service.network import ALL_INTERFACES, LOOPBACK, Endpoint
from foha_dist.service.nodes import check_machine, log_with_time, pause, ticks, wait_for_start
from foha_dist.service.submissions import JobResumer

_DEFAULT_DASHBOARD_PORT = 8265

_CHECK_INTERVAL_SECONDS = 3.0
_STARTING_CHECK_INTERVAL_SECONDS = 0.5
_DASHBOARD_SILENCE_SECONDS = 90.0  # After this long with no answer, Ray is started again.
_SAVE_JOBS_SECONDS = 15.0
"""How long the head waits for keepers to save their jobs, once it has told them to stop."""
_RESTART_PAUSE_SECONDS = 1
_ROOT_LOCK_SECONDS = 0.5
_MAX_FAILURES_BEFORE_FIRST_START = 3  # A head that has once been up is restarted without limit.


@dataclass(frozen=True, kw_only=True)
class _HeadSettings:
    """The options of `foha node head`, once they have been checked."""

    cores: int | None
    root: Path
    port: int
    dashboard: Endpoint | None
    fixed_ip: str | None
    """The address that the user chose. Without one, the head follows the machine's own."""


def _dashboard_url(dashboard: Endpoint, ip: str) -> str:
    """Return the dashboard's URL, with `ip` as its host if it listens on every interface."""
    host = ip if dashboard.host == ALL_INTERFACES else dashboard.host
    return f"http://{host}:{dashboard.port}"


def _command_to_copy_token(login: str) -> str:
    """Return the command that gives another machine the token. `login` is USER@HEAD."""
    path = tokens.token_file()
    if not path:
        return "export RAY_AUTH_TOKEN=...   # as it is set for this head"
    source = shlex.quote(f"{login}:{path}")
    return f"mkdir -p ~/.ray && scp -p {source} ~/.ray/auth_token"


def _instructions(settings: _HeadSettings, ip: str) -> str:
    """Return what the user is told of a head at `ip`: how to use it, and who can reach it."""
    login = f"{getpass.getuser()}@{ip}"
    lines = [
        "The head is up.",
        "",
        "Give each other machine the token:",
        f"    {_command_to_copy_token(login)}",
        "To add a worker, run there:",
        f"    foha node join {ip}:{settings.port}",
    ]
    who = "this machine only" if network.is_loopback(ip) else f"whoever can reach {ip}"
    open_ports = [f"    {settings.port}, and ports that the system picks on every node: {who}"]
    if settings.dashboard:
        host, port = settings.dashboard
        lines.append("To submit a job:")
        lines.append(f"    foha submit job.yaml --address {_dashboard_url(settings.dashboard, ip)}")
        if network.is_loopback(host):
            lines.append("From another machine, first open a tunnel and leave it open:")
            lines.append(f"    ssh -N -L {port}:{host}:{port} {login}")
            open_ports.append(f"    {port}, for submitting: this machine only")
        else:
            open_ports.append(f"    {port}, for submitting: whoever can reach this machine")
        lines.append(f"Jobs and results are kept in {settings.root}")
    lines += [
        "",
        "Open ports:",
        *open_ports,
        "Whoever has the token can run any code on the nodes. Traffic is not encrypted.",
    ]
    return "\n".join(lines)


def _ray_options(settings: _HeadSettings) -> list[str]:
    """Return the options of `ray start` that only a head has."""
    options = [f"--port={settings.port}", f"--include-dashboard={bool(settings.dashboard)}"]
    if settings.dashboard:
        host, port = settings.dashboard
        options += ["--dashboard-host", host, f"--dashboard-port={port}"]
    return options


def _better_address(ip: str) -> str | None:
    """Return the address to move to, if the head has lost `ip` or has had only loopback."""
    addresses = network.own_addresses()
    should_move = ip not in addresses or ip == LOOPBACK
    if should_move and addresses[0] not in (ip, LOOPBACK):
        return addresses[0]
    return None


def _stop_keepers() -> None:
    """Tell the jobs to stop, and let them write their last trials while Ray is still there."""
    keepers = []
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if is_keeper_command(process.cmdline()):
                keepers.append(process)
    node.end_processes(keepers, _SAVE_JOBS_SECONDS)


class _HeadSupervisor:
    """Keeps a head's Ray running until a signal comes."""

    def __init__(self, settings: _HeadSettings, stop: Stop) -> None:
        self._settings = settings
        self._stop = stop
        self._announced_ip: str | None = None  # It stays None until the head has first been up.

    def run(self) -> None:
        """Start Ray, and start it again after each fault."""
        settings = self._settings
        options = _ray_options(settings)
        variables = {
            tokens.TOKEN_VARIABLE: tokens.find_or_create_token(),
            records.ROOT_VARIABLE: str(settings.root),
        }
        head_to_join = ""  # A node that joins no head is one itself.
        failed_starts = 0
        while not self._stop.signal:
            ip = settings.fixed_ip or network.own_addresses()[0]
            log_with_time(f"starting the head at {ip}:{settings.port}")
            with node.started(ip, head_to_join, settings.cores, options, variables) as ray:
                fault = wait_for_start(ray, self._stop)
                if not fault:
                    fault = self._serve(ray, ip)
                _stop_keepers()
            if self._stop.signal:
                return
            if self._announced_ip is None:
                failed_starts += 1
                if failed_starts >= _MAX_FAILURES_BEFORE_FIRST_START:
                    raise FohaError(f"the head does not start: {fault}")
            log_with_time(f"Ray is down, and will be started again: {fault}", logging.WARNING)
            pause(self._stop, _RESTART_PAUSE_SECONDS)

    def _serve(self, ray: node.Node, ip: str) -> str | None:
        """Resume jobs whenever some need it. Return why Ray must restart, or None on a signal."""
        dashboard = self._settings.dashboard
        resumer = JobResumer()
        last_warning = ""
        # These times, like `elapsed`, are in seconds since this Ray came up.
        next_check_at = 0.0
        answered_at = 0.0
        for elapsed in ticks(self._stop):
            fault = ray.fault()
            if fault:
                return fault
            if elapsed < next_check_at:
                continue
            next_check_at = elapsed + _CHECK_INTERVAL_SECONDS
            new_ip = None if self._settings.fixed_ip else _better_address(ip)
            if new_ip:
                return f"this machine's address is now {new_ip}"
            try:
                if dashboard:
                    head = HeadClient(_dashboard_url(dashboard, LOOPBACK))
                    answered_at = elapsed
                    for job_id in resumer.resume_if_needed(head):
                        log_with_time(f"resumed {job_id}")
            except FohaError as error:
                if elapsed - answered_at > _DASHBOARD_SILENCE_SECONDS:
                    return f"its dashboard does not answer: {error}"
                if elapsed < _DASHBOARD_SILENCE_SECONDS:  # The dashboard is the last part to start.
                    next_check_at = elapsed + _STARTING_CHECK_INTERVAL_SECONDS
                    continue
                if str(error) != last_warning:  # A lasting trouble is reported once.
                    last_warning = str(error)
                    log_with_time(f"cannot look after the jobs: {error}", logging.WARNING)
            self._announce(ip)
        return None

    def _announce(self, ip: str) -> None:
        """Print the instructions when the head is first up, and again if its address changes."""
        if ip != self._announced_ip:
            self._announced_ip = ip
            print(_instructions(self._settings, ip), flush=True)


def _parse_dashboard(text: str) -> Endpoint | None:
    """Read `--dashboard`, which is HOST:PORT, HOST, PORT or `none`."""
    if text.lower() == "none":
        return None
    if text.isdigit():
        text = f"{LOOPBACK}:{text}"
    host, port = network.parse_endpoint(
        text, what="--dashboard", default_port=_DEFAULT_DASHBOARD_PORT
    )
    return Endpoint(LOOPBACK if host == "localhost" else host, port)


def _check_own_endpoint(ip: str | None, port: int, dashboard: Endpoint | None) -> None:
    """Refuse an address and port at which workers could not join this machine."""
    if ip:
        addresses = network.own_addresses()
        if ip not in addresses:
            raise InputError(f"--ip {ip} is not this machine's; it has {', '.join(addresses)}")
    if not 0 < port <= network.MAX_PORT or (dashboard and dashboard.port == port):
        raise InputError(f"--port is from 1 to 65535, and not the dashboard's; not {port}")
    network.require_free_port(Endpoint(ip or ALL_INTERFACES, port), option="--port")


@contextlib.contextmanager
def _lock_root(root: Path) -> Iterator[None]:
    """Keep other heads from a root, since each would resume the jobs in it."""
    jobs_folder = root / records.JOBS_FOLDER
    with contextlib.ExitStack() as stack:
        with writing(root):
            jobs_folder.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(locks.locked(jobs_folder / ".lock", _ROOT_LOCK_SECONDS))
            except locks.Busy:
                raise InputError(f"another head uses {root}; name another --root") from None
        yield


def run_head(
    *, cores: int | None, root: Path | None, port: int, dashboard: str, ip: str | None
) -> None:
    """Run a head until SIGTERM or Ctrl-C. The arguments are the options of `foha node head`."""
    check_machine(cores)
    dashboard_endpoint = _parse_dashboard(dashboard)
    _check_own_endpoint(ip, port, dashboard_endpoint)
    settings = _HeadSettings(
        cores=cores,
        root=root.expanduser().absolute() if root else records.find_root(),
        port=port,
        dashboard=dashboard_endpoint,
        fixed_ip=ip,
    )
    stop = Stop()
    with contextlib.ExitStack() as stack:
        if settings.dashboard:
            network.require_free_port(settings.dashboard, option="--dashboard")
            stack.enter_context(_lock_root(settings.root))
        with stop.listening():
            _HeadSupervisor(settings, stop).run()
    log_with_time("the head has stopped")
