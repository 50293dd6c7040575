"""A lab of test hosts, each of which starts its node when it boots."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil

import foha_dist
from tests.support import wait_until

TOOLS = Path(sys.executable).parent
HEAD, WORKERS = "h1", ("h2", "h3")
URL = f"http://{HEAD}:8265"


def host(*words):
    subprocess.run(["host", *map(str, words)], check=True)


def folder_of(name):
    assert "TESTNET" in os.environ, "run this inside tests/hosts/testnet"
    return Path(os.environ["TESTNET"], name)


def disk(name):
    return folder_of(name) / "disk"


def on(name, *words, **variables):
    """Return the command that runs these words on a host."""
    settings = [f"{key}={value}" for key, value in variables.items()]
    return ["host", "run", name, "env", f"NODE_NAME={name}", *settings, *map(str, words)]


def processes(name):
    """List what runs on a host, apart from what keeps the host itself up."""
    first = psutil.Process(int((folder_of(name) / "pid").read_text()))
    space, found = os.readlink(f"/proc/{first.pid}/ns/pid"), []
    for each in psutil.process_iter():
        with contextlib.suppress(OSError, psutil.Error):
            idle = each == first or each.cmdline() in ([], ["sleep", "3600"])
            found += [each] * (os.readlink(f"/proc/{each.pid}/ns/pid") == space and not idle)
    return found


def status(job_id):
    """Return a job's state, or None while the head is away."""
    with contextlib.suppress(foha_dist.FohaError):
        return foha_dist.status(job_id, address=URL)
    return None


class Lab:
    def __init__(self, logs, tools=TOOLS):
        self.logs, self.tools = Path(logs), Path(tools)
        self.nodes, self._up, self._used = {}, set(), set()

    def power_on(self, name):
        folder_of(name)
        host("up", name)
        self.adopt(name)

    def adopt(self, *names):
        """Take charge of hosts that something else boots."""
        self._up.update(names)
        self._used.update(names)

    def start_node(self, name):
        words = ["join", HEAD, "--cores", 1]
        if name == HEAD:
            words = ["head", "--cores", 0, "--dashboard", "0.0.0.0:8265"]
        with (self.logs / f"{name}.log").open("a") as log:
            self.nodes[name] = psutil.Popen(
                on(name, self.tools / "foha", "node", *words), stdout=log, stderr=log
            )

    def boot(self, *names):
        for name in names:
            self.power_on(name)
            self.start_node(name)

    def power_off(self, name):
        host("down", name)
        self._up.remove(name)
        if name in self.nodes:
            self.nodes.pop(name).wait(60)

    def stop_node(self, name):
        """Send SIGTERM, and return the exit status."""
        (command,) = self.nodes[name].children()
        command.terminate()
        return self.nodes.pop(name).wait(90)

    def log(self, name):
        return (self.logs / f"{name}.log").read_text()

    def await_log(self, name, text, count=1):
        def said():
            assert self.nodes[name].poll() is None, self.log(name)
            return self.log(name).count(text) >= count

        wait_until(said, 240)

    def open(self):
        """Boot all three, and wait for them."""
        self.boot(HEAD, *WORKERS)
        self.await_log(HEAD, "The head is up")
        for name in WORKERS:
            self.await_log(name, "joined")

    def close(self):
        for name in list(self._up):
            self.power_off(name)
        for name in self._used:
            shutil.rmtree(folder_of(name), ignore_errors=True)
