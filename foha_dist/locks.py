"""Locks between processes that never outlive their holder, on any file system.

Where the file system has `flock`, the system releases a dead holder's lock. Elsewhere the lock is a
*lease*: a file that its holder creates, and then rewrites with new random bytes at each heartbeat.
A lease that has stopped changing belongs to a dead process, and a waiter takes it over.
"""

import contextlib
import errno
import math
import os
import secrets
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import filelock

HEARTBEAT_SECONDS = 1.0
STALE_SECONDS = 15.0
"""A lease that has not changed for this long is taken over."""
_POLLS_PER_HEARTBEAT = 10
_NO_FLOCK_ERRORS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL}
_FILELOCK_NO_TIMEOUT = -1


class Busy(Exception):
    """Another process holds the lock."""


def _has_flock(path: Path) -> bool:
    """Whether the system can lock a file beside `path`.

    It cannot on Lustre mounted without `flock`, or on NFS without its lock service.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    with path.with_name(".lock-probe").open("ab+") as test_file:
        try:
            fcntl.flock(test_file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_FLOCK_ERRORS
    return True


def _read_lease(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def _acquire_lease(path: Path, wait_seconds: float) -> int:
    """Create the lease and return its file descriptor, taking over one that has stopped changing.

    Busy is raised only once the holder has been seen to live, so a stale lease is waited out even
    if that takes more than `wait_seconds`. Only this machine's clock is read, so the machines'
    clocks need not agree.
    """
    started = changed_at = time.monotonic()
    last_content = _read_lease(path)
    holder_is_alive = False
    while True:
        with contextlib.suppress(FileExistsError):
            return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode=0o666)
        time.sleep(HEARTBEAT_SECONDS / _POLLS_PER_HEARTBEAT)
        content = _read_lease(path)
        if content != last_content:
            last_content = content
            changed_at = time.monotonic()
            holder_is_alive = content is not None
        elif time.monotonic() - changed_at > STALE_SECONDS:
            path.unlink(missing_ok=True)
            continue
        if holder_is_alive and time.monotonic() - started > wait_seconds:
            raise Busy


@contextlib.contextmanager
def _hold_lease(path: Path, wait_seconds: float) -> Iterator[None]:
    """Hold a lease, which a thread rewrites until the block ends or this process dies."""
    descriptor = _acquire_lease(path, wait_seconds)
    released = threading.Event()

    def keep_rewriting() -> None:
        while True:
            with contextlib.suppress(OSError):
                os.pwrite(descriptor, secrets.token_hex(nbytes=8).encode(), 0)
                os.fsync(descriptor)
            if released.wait(HEARTBEAT_SECONDS):
                return

    heartbeat = threading.Thread(target=keep_rewriting, daemon=True)
    heartbeat.start()
    try:
        yield
    finally:
        released.set()
        heartbeat.join()
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):  # else it was taken over
                path.unlink()
        os.close(descriptor)


@contextlib.contextmanager
def locked(path: Path, patience: float = math.inf) -> Iterator[None]:
    """Hold the lock at `path`, or raise Busy once a living holder outlasts `patience` seconds."""
    if not _has_flock(path):
        # filelock would fall back on a marker that, after a kill, blocks other machines for ever.
        with _hold_lease(path.with_name(f"{path.name}-lease"), patience):
            yield
        return
    lock = filelock.FileLock(path)
    try:
        lock.acquire(timeout=_FILELOCK_NO_TIMEOUT if patience == math.inf else patience)
    except filelock.Timeout:
        raise Busy from None
    try:
        yield
    finally:
        lock.release()
