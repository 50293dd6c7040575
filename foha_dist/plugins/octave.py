"""An estimator in a .m file, run by one GNU Octave that this process keeps alive."""

import atexit
import contextlib
import hashlib
import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.compiled import cache_folder
from foha_dist.errors import InputError
from foha_dist.options import Signature
from foha_dist.processes import die_with_parent

_REPLY = b"\x01foha:"  # as in serve.m
_HEADER = re.compile(r"\s*function\b\s*(?:(?:\[[^\]]*\]|\w+)\s*=)?\s*(\w+)\s*\(([^)]*)\)")


class OctaveError(Exception):
    """What Octave reported, after the file and line."""


def _literal(value: Any) -> str:
    """Write a value in Octave. Text goes as bytes, so that none of it is ever code."""
    if isinstance(value, str):
        return f"char([{' '.join(map(str, value.encode()))}])"
    if isinstance(value, tuple):
        items = ", ".join(map(_literal, value))
        return f"{{{items}}}" if any(isinstance(each, str) for each in value) else f"[{items}]"
    return "[]" if value is None else repr(value).lower()


class _Octave:
    def __init__(self) -> None:
        if not (program := shutil.which("octave-cli") or shutil.which("octave")):
            raise InputError("a .m estimator needs GNU Octave, and `octave` is not on the PATH")
        server = resources.files(__package__).joinpath("serve.m").read_text(encoding="utf-8")
        threads = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
        # Helper functions in the working folder are found, last of all.
        here = _literal(os.getcwd())
        server = f"warning('off', 'Octave:shadowed-function'); addpath({here}, '-end');\n{server}"
        self.process = subprocess.Popen(
            [program, "--norc", "--quiet", "--no-history", "--no-window-system", "--eval", server],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | threads,
            cwd=Path(__file__).anchor,  # a file where Octave stands would hide the stored copy
            start_new_session=True,  # Ctrl-C is for us, who save first
            preexec_fn=(lambda: die_with_parent(signal.SIGKILL)) if os.name == "posix" else None,
        )

    def ask(self, command: str, snapshots: np.ndarray) -> str:
        """Evaluate a command, with X set, and return the reply. What it prints goes to stderr."""
        assert self.process.stdin and self.process.stdout
        text, data = command.encode(), np.ascontiguousarray(snapshots.T, np.complex64)
        with contextlib.suppress(BrokenPipeError):
            self.process.stdin.write(
                np.array([len(text), *snapshots.shape], float).tobytes() + text
            )
            self.process.stdin.write(data.tobytes())
            self.process.stdin.flush()
        for line in self.process.stdout:
            printed, marked, reply = line.partition(_REPLY)
            os.write(2, printed)
            if marked:
                return reply.decode(errors="replace").strip()
        raise OctaveError(f"Octave ended, with status {self.process.wait()}")

    def close(self) -> None:
        self.process.kill()
        with contextlib.suppress(OSError):
            self.process.communicate()


_running: list[_Octave] = []
_lock = threading.RLock()


@atexit.register
def release() -> None:
    """End this process's Octave."""
    while _running:
        _running.pop().close()


class OctaveFunction:
    """`angles = NAME(X, positions, spacing, D, ...)`. Further parameters are its options."""

    def __init__(self, filename: str, source: str) -> None:
        code = re.sub(r"(?ms)^\s*[%#]\{\s*$.*?^\s*[%#]\}\s*$", "", source)
        header = _HEADER.match(re.sub(r"\.\.\..*\n|[%#].*", "", code))
        names = [name.partition("=")[0].strip() for name in header[2].split(",")] if header else []
        if not header or (len(names) < 4 and "varargin" not in names):
            raise InputError(
                f"{filename}: it must begin `function angles = NAME(X, positions, spacing, D)`"
            )
        self._filename, self._source, self._name = filename, source, header[1]
        self._options = [name for name in names[4:] if name != "varargin"]
        self._loaded: _Octave | None = None
        self._handle = "f" + hashlib.sha256(source.encode()).hexdigest()[:16]
        self.takes = Signature(**dict.fromkeys(self._options))

    def _ask(self, command: str, snapshots: np.ndarray) -> str:
        try:
            status, _, reply = _running[0].ask(command, snapshots).partition(" ")
        except BaseException:  # its replies would now be out of step
            release()
            raise
        if status == "ok":
            return reply
        line, _, cause = reply.partition(" ")
        if parse := re.match(
            r"parse error near line (\d+) of file .*?\.m\s+(.*?)\s*(>>>|$)", cause
        ):
            line, cause = parse[1], parse[2]
        raise OctaveError(f"{self._filename}{f':{line}' * (line != '0')}: {cause}")

    def _folder(self) -> Path:
        """Store the file where Octave can read it, in a folder that is named by its content."""
        parent = cache_folder()
        if parent is None:
            atexit.register(shutil.rmtree, parent := tempfile.mkdtemp(), ignore_errors=True)
        (folder := Path(parent, self._handle)).mkdir(exist_ok=True)
        path, content = folder / f"{self._name}.m", self._source.encode()
        if not path.exists() or path.read_bytes() != content:
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
                file.write(content)
            os.replace(file.name, path)
        return folder

    def start(self) -> None:
        """Start Octave if need be, and have it parse the file."""
        with _lock:
            if _running and _running[0].process.poll() is not None:
                release()
            if not _running:
                _running.append(_Octave())
            if self._loaded is not _running[0]:
                folder, name = _literal(str(self._folder())), self._name
                command = f"addpath({folder}); nargin('{name}'); handles.{self._handle} = @{name};"
                try:
                    self._ask(command, np.zeros((0, 0)))
                except OctaveError as error:
                    raise InputError(str(error)) from None
                self._loaded = _running[0]

    def __call__(
        self, snapshots: np.ndarray, array: SensorArray, sources: int | None, /, **options: Any
    ) -> np.ndarray:
        """Return the angles. Options left out are [], or not passed at all if they come last."""
        more = [options.get(name) for name in self._options]
        while more and more[-1] is None:
            more.pop()
        rest = ", ".join(map(_literal, [array.spacing, sources, *more]))
        with _lock:
            self.start()
            call = f"angles = handles.{self._handle}(X, {_literal(array.positions)}', {rest});"
            return np.array(self._ask(call, snapshots).split(), float)
