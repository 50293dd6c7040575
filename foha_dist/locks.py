"""Locks between processes that never outlive their holder, on any file system."""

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

BEAT_SECONDS, STALE_SECONDS = 1.0, 15.0
_NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL}


class Busy(Exception):
    """Another process holds the lock."""


def _has_flock(path: Path) -> bool:
    """Lustre mounted without `flock`, and NFS without its lock service, do not."""
    if sys.platform == "win32":
        return True
    import fcntl

    with path.with_name(".lock-probe").open("ab+") as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_FLOCK
    return True


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def _claim(path: Path, patience: float) -> int:
    """Create the lease and return its descriptor, taking over one that has stopped changing.

    Only this machine's clock is read, so the machines' clocks need not agree.
    """
    started = changed = time.monotonic()
    seen, alive = _content(path), False
    while True:
        with contextlib.suppress(FileExistsError):
            return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        time.sleep(BEAT_SECONDS / 10)
        if (content := _content(path)) != seen:
            seen, changed, alive = content, time.monotonic(), content is not None
        elif time.monotonic() - changed > STALE_SECONDS:
            path.unlink(missing_ok=True)
            continue
        if alive and time.monotonic() - started > patience:
            raise Busy


@contextlib.contextmanager
def _lease(path: Path, patience: float) -> Iterator[None]:
    """Hold a file that is rewritten every second, for as long as this process lives."""
    descriptor, done = _claim(path, patience), threading.Event()

    def beat() -> None:
        while True:
            with contextlib.suppress(OSError):
                os.pwrite(descriptor, secrets.token_hex(8).encode(), 0)
                os.fsync(descriptor)
            if done.wait(BEAT_SECONDS):
                return

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        done.set()
        heart.join()
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):  # else it was taken over
                path.unlink()
        os.close(descriptor)


@contextlib.contextmanager
def locked(path: Path, patience: float = math.inf) -> Iterator[None]:
    """Hold the lock at `path`, or raise Busy once a living holder has outlasted `patience`."""
    if not _has_flock(path):
        # filelock would fall back on a marker that, after a kill, blocks other machines for ever.
        with _lease(path.with_name(f"{path.name}-lease"), patience):
            yield
        return
    lock = filelock.FileLock(path)
    try:
        lock.acquire(timeout=-1 if patience == math.inf else patience)
    except filelock.Timeout:
        raise Busy from None
    try:
        yield
    finally:
        lock.release()
