"""Starting a private Ray, or joining one that is running.

By default every Ray head asks cloud metadata addresses which provider it is on, even with usage
statistics off, and listens on the machine's public address. The settings here prevent both. Some
rest on Ray's internals, so pyproject.toml bounds its version, and the tests check each setting with
the oldest and the newest Ray that are allowed.

A *private* Ray is one that this process starts for itself, on loopback, and ends when it is done.
Its *home* is a temporary folder that stands in for the user's. Start reading at `connected`.
"""

import contextlib
import importlib.util
import json
import logging
import os
import platform
import re
import secrets
import shlex
import shutil
import site
import socket
import sys
import sysconfig
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from foha_dist import locks
from foha_dist.errors import FohaError, InputError, one_line
from foha_dist.processes import USER_HOME_VARIABLE

PACKAGE = Path(__file__).parents[1]
# Environment variables that keep Ray from reporting, uploading or warning of its own accord.
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # else `uv run` uploads the current folder
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # newer Rays' default; older ones warn without it
}
# Each core has a worker of its own, so the numerical libraries are to start no more threads.
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"

CLUSTER_SWITCH = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # 0 means loopback only, on Linux too
_HOME_PREFIX = "foha-ray-"
_LONGEST_PARENT_BYTES = 20  # a socket's path is limited to 107 bytes, and Ray adds about 68
OBJECT_STORE_BYTES = 256 << 20  # Ray would take 30% of memory
# Nobody reads a private Ray's metrics, and on one node little needs checking ten times a second.
NO_METRICS = {
    "RAY_enable_metrics_collection": "0",
    "RAY_event_stats": "0",
    "RAY_task_events_report_interval_ms": "0",
}
_LESS_BACKGROUND_WORK = NO_METRICS | {
    "RAY_local_fs_monitor_interval_ms": "2000",
    "RAY_raylet_check_gc_period_milliseconds": "2000",
    "RAY_raylet_report_resources_period_milliseconds": "1000",
}
_TOKEN = secrets.token_hex(32)  # a private Ray refuses whoever lacks it
_RAY_LOGGING: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}

_CONNECT_SECONDS = 5
_MOST_WORKERS = 4096
"""A generous limit on `--workers`, which catches a mistyped number."""
_HIGHEST_PORT = 65535

log = logging.getLogger(__name__)


@contextlib.contextmanager
def environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables until the block ends. A value of None unsets its variable."""

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in changes}
    apply(changes)
    try:
        yield
    finally:
        apply(before)


@contextlib.contextmanager
def quiet_ray(changes: Mapping[str, str | None], *, loopback: bool) -> Iterator[None]:
    """Import Ray under these settings, and make them hold even if it was imported before.

    `changes` are environment variables to set besides QUIET. With `loopback`, Ray uses no other
    address. Ray reads some variables only as it is imported, and caches its token, so its own
    copies of those are set or cleared here too.
    """
    switch = os.environ.get(CLUSTER_SWITCH, str(sys.platform == "linux"))
    clusters_enabled = switch.lower() in ("1", "true")
    variables = {**QUIET, **changes}
    if loopback:
        variables[CLUSTER_SWITCH] = "0"
    with environment(variables):
        from ray._private import ray_constants
        from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

        ray_constants.ENABLE_RAY_CLUSTER = clusters_enabled and not loopback
        ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
        # With Ray's handler for failure signals, `ray.shutdown` leaves SIGTERM fatal, just before a
        # run's last save.
        ray_constants.RAY_DISABLE_FAILURE_SIGNAL_HANDLER = True
        AuthenticationTokenLoader.instance().reset_cache()
        try:
            yield
        finally:
            ray_constants.ENABLE_RAY_CLUSTER = clusters_enabled
            AuthenticationTokenLoader.instance().reset_cache()


def _remove_abandoned_homes(parent: Path) -> None:
    """Remove this user's homes whose lock is free: their runs were killed before they could."""
    for lock in parent.glob(f"{_HOME_PREFIX}*/owner.lock"):
        with contextlib.suppress(OSError, locks.Busy):
            if lock.parent.lstat().st_uid == os.getuid():
                with locks.locked(lock, patience=0):
                    shutil.rmtree(lock.parent)


@contextlib.contextmanager
def private_home() -> Iterator[Path]:
    """Make a folder with a short path, for Ray's home and its sockets, and remove it afterwards."""
    parent = Path(tempfile.gettempdir())
    if os.name == "posix":
        too_long = len(os.fsencode(parent)) > _LONGEST_PARENT_BYTES
        if too_long or shlex.quote(str(parent)) != str(parent):
            parent = Path("/tmp")
        _remove_abandoned_homes(parent)
    home = Path(tempfile.mkdtemp(prefix=_HOME_PREFIX, dir=parent))
    try:
        with locks.locked(home / "owner.lock"):
            # Ray asks the metadata addresses only when it does not find this file.
            (home / "ray_bootstrap_config.yaml").write_text("{}\n")
            yield home
    finally:
        shutil.rmtree(home, ignore_errors=True)


def private_settings(home: Path) -> dict[str, str | None]:
    """Return the environment of a Ray that lives in `home` and is for this process alone.

    A value of None means that the variable is to be unset.
    """
    settings: dict[str, str | None] = dict.fromkeys(
        ["RAY_ADDRESS", "RAY_REDIS_ADDRESS", "RAY_AUTH_TOKEN_PATH"]
    )
    settings |= {"HOME": str(home), "USERPROFILE": str(home), "RAY_TMPDIR": str(home), **ONE_THREAD}
    settings |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": _TOKEN}
    # Workers inherit the changed home, and must still find the user's packages and caches.
    settings["PYTHONUSERBASE"] = site.getuserbase()
    settings["XDG_CACHE_HOME"] = os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))
    if str(PACKAGE.parent) not in (sysconfig.get_path("purelib"), site.getusersitepackages()):
        # This package is not in site-packages, so workers are told where it is.
        paths = [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]
        settings["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    return settings


def users_home() -> dict[str, str | None]:
    """Return the variable by which plugins and results find the home that Ray is kept from."""
    return {USER_HOME_VARIABLE: os.path.expanduser("~")}


def copy_package(folder: Path) -> str:
    """Copy this package for upload, away from caches and from any .gitignore that hides it."""
    ignore = shutil.ignore_patterns("__pycache__")
    return str(shutil.copytree(PACKAGE, folder / PACKAGE.name, ignore=ignore))


@contextlib.contextmanager
def _ray_session(failure: str, **options: Any) -> Iterator[None]:
    """Call `ray.init` with these options, and `ray.shutdown` once the block ends.

    Ray's errors become FohaErrors. If `ray.init` fails, the message begins with `failure`.
    """
    import ray

    try:
        try:
            ray.init(**options, **_RAY_LOGGING)
        except ray.exceptions.AuthenticationError as error:
            raise FohaError(
                f"{failure}: the token is missing or wrong; set RAY_AUTH_TOKEN"
            ) from error
        except Exception as error:
            raise FohaError(f"{failure}: {one_line(error)}") from error
        yield
    except ray.exceptions.RayError as error:
        raise FohaError(f"Ray failed: {one_line(error)}") from error
    finally:
        ray.shutdown()


@contextlib.contextmanager
def _private_ray(workers: int | None) -> Iterator[None]:
    """Run a private Ray until the block ends, with this many cores, or with all for None."""
    with (
        private_home() as home,
        quiet_ray(private_settings(home) | users_home() | _LESS_BACKGROUND_WORK, loopback=True),
    ):
        options: dict[str, Any] = {"include_dashboard": False, "_temp_dir": str(home)}
        options |= {"num_cpus": workers, "num_gpus": 0, "object_store_memory": OBJECT_STORE_BYTES}
        if os.name == "posix" and shlex.quote(sys.executable) != sys.executable:
            # Ray puts the interpreter's path into a shell command unquoted.
            options["runtime_env"] = {"py_executable": shlex.quote(sys.executable)}
        with _ray_session("Ray did not start", address="local", **options):
            yield


def _check_head_answers(address: str) -> bool:
    """Fail at once where Ray would retry for minutes; return whether the head is on loopback."""
    host, _, port = address.rpartition(":")
    try:
        head = (host.strip("[]"), int(port))
        with socket.create_connection(head, timeout=_CONNECT_SECONDS) as connection:
            return connection.getpeername()[0].startswith(("127.", "::1"))
    except (OSError, UnicodeError) as error:
        raise FohaError(f"no Ray cluster answers at {address}: {error}") from error


@contextlib.contextmanager
def _joined_ray(address: str) -> Iterator[None]:
    """Join a running cluster until the block ends, and upload this package for its workers."""
    loopback = address != "auto" and _check_head_answers(address)
    with quiet_ray({}, loopback=loopback), contextlib.ExitStack() as upload:
        folder = upload.enter_context(private_home())
        # If this process is part of the user's own Ray job, keep whatever that job has set.
        job_config = json.loads(os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}"))
        set_by_job = job_config.get("runtime_env") or {}
        wanted = {"py_modules": [copy_package(folder)], "env_vars": ONE_THREAD}
        runtime_env = {key: value for key, value in wanted.items() if key not in set_by_job}
        failure = f"cannot join the cluster at {address}"
        with _ray_session(failure, address=address, runtime_env=runtime_env):
            # Remove the copy now, since Ray ends this process without notice if its node dies.
            upload.close()
            yield


def check_target(workers: int | None, address: str | None) -> None:
    """Refuse `--workers` out of range, `--address` not HOST:PORT or `auto`, or both together."""
    if workers is not None and not 0 <= workers <= _MOST_WORKERS:
        raise InputError(f"--workers is from 0 to {_MOST_WORKERS}, not {workers}")
    if workers is not None and address:
        raise InputError("--workers sizes a local Ray, so it cannot go with --address")
    parts = re.fullmatch(r"auto|[^/\s]+:(\d{1,5})", address or "auto", re.ASCII)
    if not parts or int(parts[1] or 0) > _HIGHEST_PORT:
        raise InputError(
            f"--address {address}: on a node of the cluster, give its head as HOST:PORT or `auto`; "
            "from elsewhere, use `foha submit` with the head's URL"
        )


def has_ray() -> bool:
    """Whether Ray is installed. It has no wheel for some machines, such as Intel Macs."""
    try:
        return importlib.util.find_spec("ray") is not None
    except ImportError:
        return False


def _no_ray_message() -> str:
    here = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    return f"Ray is not installed here ({here})"


def require_ray(purpose: str) -> None:
    """Raise an error that names `purpose`, if Ray is not installed."""
    if not has_ray():
        raise FohaError(f"{_no_ray_message()}, and {purpose} needs it")


def in_one_process(workers: int | None, address: str | None) -> bool:
    """Whether to compute without Ray: because the user asks, or because there is none."""
    if address:
        require_ray("--address")
    elif workers != 0 and not has_ray():
        log.warning("%s, so the work is done in one process, on one core", _no_ray_message())
        return True
    return workers == 0


def connected(workers: int | None, address: str | None) -> contextlib.AbstractContextManager[None]:
    """Return a context in which Ray can be used.

    It is the caller's own Ray if this process has started one, or else the cluster at `address`, or
    else a private Ray with `workers` cores.
    """
    ray = sys.modules.get("ray")
    if ray and ray.is_initialized():
        if address:
            raise InputError("this process has started Ray already; leave out `address` to use it")
        return contextlib.nullcontext()
    log.info(f"joining the cluster at {address}" if address else "starting Ray")
    return _joined_ray(address) if address else _private_ray(workers)
