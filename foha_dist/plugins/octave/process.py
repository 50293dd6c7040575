"""One running Octave, and the requests that it takes. serve.m is the other side."""

import contextlib
import os
import shutil
import signal
import subprocess
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from foha_dist.errors import InputError
from foha_dist.processes import die_with_parent

_MARK = b"\x01foha:"  # as in serve.m
_MOST_PRINTED = 4000  # bytes that are kept of one request's
_LONGEST_READ = 1 << 16


class OctaveError(Exception):
    """What Octave reported, after the file and line."""


class OctaveMissing(InputError):
    """This machine has no Octave."""


class OctaveLacks(OctaveError):
    """Octave lacks memory, a file or a package, which another machine's might have."""


class OctaveEnded(OctaveError):
    """Octave's process ended in the middle of a request."""


def literal(value: Any) -> str:
    """Write a value in Octave. Text goes as bytes, so that none of it is ever code."""
    if isinstance(value, str):
        return f"char([{' '.join(map(str, value.encode(errors='surrogateescape')))}])"
    if isinstance(value, tuple):
        items = ", ".join(map(literal, value))
        has_text = any(isinstance(each, str) for each in value)
        return f"{{{items}}}" if has_text else f"[{items}]"
    return "[]" if value is None else repr(value).lower()


class OctaveProcess:
    """An Octave that stays alive from one request to the next. Its owner closes it."""

    def __init__(
        self, variables: dict[str, str], on_folder: Callable[[str], None] | None = None
    ) -> None:
        """Start it. `on_folder` is told of each `folder` line of a reply, as that arrives."""
        self._on_folder = on_folder
        program = shutil.which("octave-cli") or shutil.which("octave")
        if not program:
            raise OctaveMissing("a .m estimator needs GNU Octave, and `octave` is not on the PATH")
        server = Path(__file__).with_name("serve.m").read_text(encoding="utf-8")
        threads = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
        self._process = subprocess.Popen(
            [program, "--norc", "--quiet", "--no-history", "--no-window-system", "--eval", server],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=variables | threads,
            cwd=Path(__file__).anchor,
            start_new_session=True,  # Ctrl-C is for us, who save first
            preexec_fn=(lambda: die_with_parent(signal.SIGKILL)) if os.name == "posix" else None,
        )

    @property
    def is_alive(self) -> bool:
        """Whether it is still running."""
        return self._process.poll() is None

    def ask(self, command: str, snapshots: np.ndarray | None = None) -> dict[str, list[str]]:
        """Evaluate a command, with X set to the snapshots.

        Return the lines of the reply by their tags, which serve.m lists. What the command printed
        is under `printed`.
        """
        assert self._process.stdin and self._process.stdout
        snapshots = np.zeros((0, 0)) if snapshots is None else snapshots
        text = command.encode()
        with contextlib.suppress(BrokenPipeError):
            sizes = np.array([len(text), *snapshots.shape], float)
            self._process.stdin.write(sizes.tobytes() + text)
            self._process.stdin.write(np.ascontiguousarray(snapshots.T, np.complex64).tobytes())
            self._process.stdin.flush()

        reply: dict[str, list[str]] = defaultdict(list)
        printed = b""
        while line := self._process.stdout.readline(_LONGEST_READ):
            if not line.startswith(_MARK):
                printed += line[: max(_MOST_PRINTED - len(printed), 0)]
                continue
            if not line.endswith(b"\n"):
                line += self._process.stdout.readline()
            tag, _, rest = line.removeprefix(_MARK).decode(errors="replace").strip().partition(" ")
            if tag == "end":
                reply["printed"].append(printed.decode(errors="replace"))
                return reply
            if tag == "folder" and self._on_folder:
                self._on_folder(rest)
            reply[tag].append(rest)
        raise OctaveEnded(f"Octave ended, with status {self._process.wait()}")

    def close(self) -> None:
        """End it, and any program that it has started."""
        if os.name == "posix" and self.is_alive:
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                assert pipe
                pipe.close()
