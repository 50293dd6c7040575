"""An estimator in a .m file, run by a GNU Octave that stays alive from trial to trial.

Octave runs serve.m, which reads requests from its standard input and prints a reply to each.
"""

import atexit
import contextlib
import os
import re
import shutil
import signal
import subprocess
import tempfile
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.compiled import cache_folder
from foha_dist.errors import InputError
from foha_dist.options import Signature
from foha_dist.plugins.plugin import text_digest
from foha_dist.processes import die_with_parent

_REPLY = b"\x01foha:"  # as in serve.m
_HEADER = re.compile(r"\s*function\b\s*(?:(?:\[[^\]]*\]|\w+)\s*=)?\s*(\w+)\s*\(([^)]*)\)")
_BLOCK_COMMENT = re.compile(r"(?ms)^\s*[%#]\{\s*$.*?^\s*[%#]\}\s*$")
_CONTINUATION_OR_COMMENT = re.compile(r"\.\.\..*\n|[%#].*")
_PARSE_ERROR = re.compile(r"parse error near line (\d+) of file .*?\.m\s+(.*?)\s*(>>>|$)")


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


class _Process:
    """One running Octave."""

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


def _store(name: str, source: str, folder_name: str) -> Path:
    """Write NAME.m where Octave can read it, and return the folder."""
    parent = cache_folder()
    if parent is None:
        parent = tempfile.mkdtemp()
        atexit.register(shutil.rmtree, parent, ignore_errors=True)
    folder = Path(parent, folder_name)
    folder.mkdir(exist_ok=True)
    path, content = folder / f"{name}.m", source.encode()
    if not path.exists() or path.read_bytes() != content:
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            file.write(content)
        os.replace(file.name, path)  # other workers may be reading it
    return folder


class Octave:
    """An Octave that starts when it is first needed, and again if it dies. Its owner closes it."""

    def __init__(self) -> None:
        self._process: _Process | None = None
        self._handles: set[str] = set()

    def load(self, filename: str, name: str, source: str) -> str:
        """Have Octave parse the function `name`, and return the expression that refers to it."""
        if self._process and self._process.process.poll() is not None:
            self.close()
        if self._process is None:
            self._process = _Process()
        handle = f"f{text_digest(source)}"
        if handle not in self._handles:
            folder = _literal(str(_store(name, source, handle)))
            command = f"addpath({folder}); nargin('{name}'); handles.{handle} = @{name};"
            try:
                self.evaluate(filename, command, np.zeros((0, 0)))
            except OctaveError as error:
                raise InputError(str(error)) from None
            self._handles.add(handle)
        return f"handles.{handle}"

    def evaluate(self, filename: str, command: str, snapshots: np.ndarray) -> str:
        """Run a command after `load`, and return the angles as text. Errors name `filename`."""
        assert self._process
        try:
            status, _, reply = self._process.ask(command, snapshots).partition(" ")
        except BaseException:  # its replies would now be out of step
            self.close()
            raise
        if status == "ok":
            return reply
        line, _, cause = reply.partition(" ")
        parse_error = _PARSE_ERROR.match(cause)
        if parse_error:
            line, cause = parse_error[1], parse_error[2]
        place = filename if line == "0" else f"{filename}:{line}"
        raise OctaveError(f"{place}: {cause}")

    def close(self) -> None:
        """End the process, if there is one."""
        process, self._process = self._process, None
        self._handles.clear()
        if process:
            process.close()


def _declaration(source: str) -> tuple[str, list[str]]:
    """Return the name and parameters of the function that a file begins with; empty if none."""
    code = _BLOCK_COMMENT.sub("", source)
    header = _HEADER.match(_CONTINUATION_OR_COMMENT.sub("", code))
    if not header:
        return "", []
    return header[1], [parameter.partition("=")[0].strip() for parameter in header[2].split(",")]


class OctaveFunction:
    """`angles = NAME(X, positions, spacing, D, ...)`. Further parameters are its options."""

    def __init__(self, filename: str, source: str, octave: Octave) -> None:
        self._filename, self._source, self._octave = filename, source, octave
        self._name, parameters = _declaration(source)
        if len(parameters) < 4 and "varargin" not in parameters:
            raise InputError(
                f"{filename}: it must begin `function angles = NAME(X, positions, spacing, D)`"
            )
        self._options = [name for name in parameters[4:] if name != "varargin"]
        self.takes = Signature(**dict.fromkeys(self._options))

    def start(self) -> None:
        """Start Octave if need be, and have it parse the file."""
        self._octave.load(self._filename, self._name, self._source)

    def __call__(
        self, snapshots: np.ndarray, array: SensorArray, sources: int | None, /, **options: Any
    ) -> np.ndarray:
        """Return the angles. Options left out are [], or not passed at all if they come last."""
        values = [options.get(name) for name in self._options]
        while values and values[-1] is None:
            values.pop()
        rest = ", ".join(map(_literal, [array.spacing, sources, *values]))
        function = self._octave.load(self._filename, self._name, self._source)
        call = f"angles = {function}(X, {_literal(array.positions)}', {rest});"
        return np.array(self._octave.evaluate(self._filename, call, snapshots).split(), float)
