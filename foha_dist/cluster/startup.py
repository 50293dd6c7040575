"""Starting a private Ray, or joining one that is running.

By default every Ray head asks cloud metadata addresses which provider it is on, even with usage
statistics off, and listens on the machine's public address. The settings here prevent both. Some
rest on Ray's internals, so its versions are bounded, and a test holds each setting at both ends.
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

PACKAGE = Path(__file__).parents[1]
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # else `uv run` uploads the current folder
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # newer Rays' default; older ones warn without it
}
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"

CLUSTER_SWITCH = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # 0 means loopback only, on Linux too
_PREFIX = "foha-ray-"
_LONGEST_PARENT = 20  # a socket's path is limited to 107 bytes, and Ray adds about 68
OBJECT_STORE_BYTES = 256 << 20  # Ray would take 30% of memory
# Nobody reads a private Ray's metrics, and on one node little needs checking ten times a second.
NO_METRICS = {
    "RAY_enable_metrics_collection": "0",
    "RAY_event_stats": "0",
    "RAY_task_events_report_interval_ms": "0",
}
_IDLE = NO_METRICS | {
    "RAY_local_fs_monitor_interval_ms": "2000",
    "RAY_raylet_check_gc_period_milliseconds": "2000",
    "RAY_raylet_report_resources_period_milliseconds": "1000",
}
_TOKEN = secrets.token_hex(32)
_LOGGING: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}

log = logging.getLogger(__name__)


@contextlib.contextmanager
def environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables for a while; None unsets."""

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})

    before = {name: os.environ.get(name) for name in changes}
    apply(changes)
    try:
        yield
    finally:
        apply(before)


@contextlib.contextmanager
def quiet_ray(changes: Mapping[str, str | None], *, loopback: bool) -> Iterator[None]:
    """Import Ray under these settings, and make them hold even if it was imported before."""
    usual = os.environ.get(CLUSTER_SWITCH, str(sys.platform == "linux")).lower() in ("1", "true")
    with environment({**QUIET, **changes, **({CLUSTER_SWITCH: "0"} if loopback else {})}):
        from ray._private import ray_constants
        from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

        ray_constants.ENABLE_RAY_CLUSTER = usual and not loopback
        ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
        # With that handler, `ray.shutdown` leaves SIGTERM fatal, just before a run's last save.
        ray_constants.RAY_DISABLE_FAILURE_SIGNAL_HANDLER = True
        AuthenticationTokenLoader.instance().reset_cache()
        try:
            yield
        finally:
            ray_constants.ENABLE_RAY_CLUSTER = usual
            AuthenticationTokenLoader.instance().reset_cache()


def _remove_abandoned(parent: Path) -> None:
    """Remove this user's folders whose run was killed before it could."""
    for lock in parent.glob(f"{_PREFIX}*/owner.lock"):
        with contextlib.suppress(OSError, locks.Busy):
            if lock.parent.lstat().st_uid == os.getuid():
                with locks.locked(lock, patience=0):
                    shutil.rmtree(lock.parent)


@contextlib.contextmanager
def private_home() -> Iterator[Path]:
    """Give Ray a folder with a short path, for its home and its sockets."""
    parent = Path(tempfile.gettempdir())
    if os.name == "posix":
        if len(os.fsencode(parent)) > _LONGEST_PARENT or shlex.quote(str(parent)) != str(parent):
            parent = Path("/tmp")
        _remove_abandoned(parent)
    home = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    try:
        with locks.locked(home / "owner.lock"):
            # Ray asks the metadata addresses only when it does not find this file.
            (home / "ray_bootstrap_config.yaml").write_text("{}\n")
            yield home
    finally:
        shutil.rmtree(home, ignore_errors=True)


def private_settings(home: Path) -> dict[str, str | None]:
    """Return the environment of a Ray that lives in `home` and is for this process alone."""
    settings: dict[str, str | None] = dict.fromkeys(
        ["RAY_ADDRESS", "RAY_REDIS_ADDRESS", "RAY_AUTH_TOKEN_PATH"]
    )
    settings |= {"HOME": str(home), "USERPROFILE": str(home), "RAY_TMPDIR": str(home), **ONE_THREAD}
    settings |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": _TOKEN}
    # Workers inherit the changed home, and must still find the user's packages and caches.
    settings["PYTHONUSERBASE"] = site.getuserbase()
    settings["XDG_CACHE_HOME"] = os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))
    if str(PACKAGE.parent) not in (sysconfig.get_path("purelib"), site.getusersitepackages()):
        paths = [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]
        settings["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    return settings


def copy_package(folder: Path) -> str:
    """Copy this package for upload, away from caches and from any .gitignore that hides it."""
    ignore = shutil.ignore_patterns("__pycache__")
    return str(shutil.copytree(PACKAGE, folder / PACKAGE.name, ignore=ignore))


@contextlib.contextmanager
def _initialised(failure: str, **options: Any) -> Iterator[None]:
    import ray

    try:
        try:
            ray.init(**options, **_LOGGING)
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
def _embedded(workers: int | None) -> Iterator[None]:
    with private_home() as home, quiet_ray(private_settings(home) | _IDLE, loopback=True):
        options: dict[str, Any] = {"include_dashboard": False, "_temp_dir": str(home)}
        options |= {"num_cpus": workers, "num_gpus": 0, "object_store_memory": OBJECT_STORE_BYTES}
        if os.name == "posix" and shlex.quote(sys.executable) != sys.executable:
            # Ray puts the interpreter's path into a shell command unquoted.
            options["runtime_env"] = {"py_executable": shlex.quote(sys.executable)}
        with _initialised("Ray did not start", address="local", **options):
            yield


def _reach(address: str) -> bool:
    """Fail at once where Ray would retry for minutes; return whether the head is on loopback."""
    host, _, port = address.rpartition(":")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout=5) as connection:
            return connection.getpeername()[0].startswith(("127.", "::1"))
    except (OSError, UnicodeError) as error:
        raise FohaError(f"no Ray cluster answers at {address}: {error}") from error


@contextlib.contextmanager
def _joined(address: str) -> Iterator[None]:
    loopback = address != "auto" and _reach(address)
    with quiet_ray({}, loopback=loopback), contextlib.ExitStack() as upload:
        folder = upload.enter_context(private_home())
        # Within somebody's own Ray job, what that job has set stands.
        taken = json.loads(os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}")).get("runtime_env")
        shipped = {"py_modules": [copy_package(folder)], "env_vars": ONE_THREAD}
        shipped = {key: value for key, value in shipped.items() if key not in (taken or {})}
        failure = f"cannot join the cluster at {address}"
        with _initialised(failure, address=address, runtime_env=shipped):
            upload.close()  # now, since Ray ends this process without notice if its node dies
            yield


def check_target(workers: int | None, address: str | None) -> None:
    """Refuse a choice of where to compute that makes no sense."""
    if workers is not None and not 0 <= workers <= 4096:
        raise InputError(f"--workers is from 0 to 4096, not {workers}")
    if workers is not None and address:
        raise InputError("--workers sizes a local Ray, so it cannot go with --address")
    parts = re.fullmatch(r"auto|[^/\s]+:(\d{1,5})", address or "auto", re.ASCII)
    if not parts or int(parts[1] or 0) > 65535:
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


def _no_ray() -> str:
    here = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    return f"Ray is not installed here ({here})"


def require_ray(purpose: str) -> None:
    """Refuse what cannot be done without Ray."""
    if not has_ray():
        raise FohaError(f"{_no_ray()}, and {purpose} needs it")


def in_one_process(workers: int | None, address: str | None) -> bool:
    """Whether to compute without Ray: because the user asks, or because there is none."""
    if address:
        require_ray("--address")
    elif workers != 0 and not has_ray():
        log.warning("%s, so the work is done in one process, on one core", _no_ray())
        return True
    return workers == 0


def connected(workers: int | None, address: str | None) -> contextlib.AbstractContextManager[None]:
    """Have a Ray for a while: the caller's own, else the one at `address`, else a private one."""
    if (ray := sys.modules.get("ray")) and ray.is_initialized():
        if address:
            raise InputError("this process has started Ray already; leave out `address` to use it")
        return contextlib.nullcontext()
    log.info(f"joining the cluster at {address}" if address else "starting Ray")
    return _joined(address) if address else _embedded(workers)
