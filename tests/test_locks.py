"""Locks, on a file system with flock and on those without."""

import errno
import fcntl
import subprocess
import sys
from pathlib import Path

import pytest

from foha_dist import InputError, locks
from foha_dist.results.folder import Folder
from tests.support import run_here

HOLDER = """
import fcntl, pathlib, sys
from foha_dist import locks
def refuse(*_):
    raise OSError({code}, "no flock here")
if {code}:
    fcntl.flock = refuse
locks.HEARTBEAT_SECONDS = 0.05
with locks.locked(pathlib.Path("out/.lock")):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture(params=[0, errno.ENOSYS, errno.ENOLCK])
def flock_error(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no flock here")

    if request.param:
        monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.05)
    monkeypatch.setattr(locks, "STALE_SECONDS", 1.5)
    return request.param


def test_a_living_holder_is_respected_and_a_killed_one_is_not(flock_error):
    Path("out").mkdir()
    words = [sys.executable, "-c", HOLDER.format(code=flock_error)]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"held\n"
        with pytest.raises(InputError, match="in use"):
            run_here()
        holder.kill()
    assert run_here().status == "complete"
    assert not list(Path("out").glob("*-lease")) and Folder(Path("out")).runs
