"""The settings of a process that a plugin may change by accident, or that it needs set."""

import contextlib
import io
import os
import random
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TextIO

import numpy as np

from foha_dist.processes import USER_HOME_VARIABLE

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_MOST_PRINTED = 4000  # characters that are kept of one call's


@dataclass
class Settings:
    """One side's values: ours, or a plugin's. `install` and `current` swap them round a call."""

    folder: str | None
    argv: list[str]
    variables: dict[str, str]
    """The environment."""
    warning_filters: list[Any]
    show_warning: Callable[..., None]
    float_errors: Any
    """NumPy's `seterr`."""
    streams: tuple[Any, Any]
    """Standard output and standard error."""
    writes_bytecode: bool

    @classmethod
    def current(cls) -> "Settings":
        """Return this process's."""
        try:
            folder = os.getcwd()
        except OSError:  # it has been removed
            folder = None
        return cls(
            folder=folder,
            argv=sys.argv,
            variables=_environment(),
            warning_filters=warnings.filters,  # type: ignore[arg-type]
            show_warning=warnings.showwarning,
            float_errors=np.geterr(),
            streams=(sys.stdout, sys.stderr),
            writes_bytecode=not sys.dont_write_bytecode,
        )

    def install(self, replacing: "Settings") -> None:
        """Make these the process's, in place of those that it has."""
        if self.folder and self.folder != replacing.folder:
            with contextlib.suppress(OSError):  # a worker need not have the user's folder
                os.chdir(self.folder)
        if self.variables != replacing.variables:
            for name in replacing.variables.keys() - self.variables.keys():
                del os.environ[name]
            os.environ.update(self.variables.items() - replacing.variables.items())
        if self.float_errors != replacing.float_errors:
            np.seterr(**self.float_errors)
        sys.argv = self.argv
        sys.stdout, sys.stderr = self.streams
        sys.dont_write_bytecode = not self.writes_bytecode
        warnings.filters = self.warning_filters
        warnings.showwarning = self.show_warning
        with warnings.catch_warnings():  # this makes Python read the filters again
            pass


_last_environment: tuple[dict[Any, Any], dict[str, str]] = {}, {}


def _environment() -> dict[str, str]:
    """Return the environment. Decoding it takes longer than many trials, so that is seldom done."""
    global _last_environment
    encoded = vars(os.environ).get("_data")
    if encoded is None or encoded != _last_environment[0]:
        _last_environment = dict(encoded or {}), dict(os.environ)
    return _last_environment[1]


def users_environment() -> dict[str, str]:
    """Return the environment with the user's home folder, where Ray has been given another."""
    variables = dict(os.environ)
    if USER_HOME_VARIABLE in variables:
        variables["USERPROFILE" if os.name == "nt" else "HOME"] = variables[USER_HOME_VARIABLE]
    return variables


class Capture(io.TextIOBase):
    """Stands in for standard output or error, and keeps the start of what a call prints."""

    def __init__(self) -> None:
        self.text = ""
        self._thread: int | None = None
        self._real: TextIO = sys.stderr

    def begin(self, real: TextIO) -> None:
        """Start on a call. What other threads print, such as our progress, goes to `real`."""
        self.text = ""
        self._thread = threading.get_ident()
        self._real = real

    def write(self, text: str | bytes) -> int:
        decoded = text if isinstance(text, str) else bytes(text).decode(errors="replace")
        if threading.get_ident() != self._thread:
            self._real.write(decoded)
        elif len(self.text) < _MOST_PRINTED:
            self.text += decoded[:_MOST_PRINTED]
        return len(text)

    @property
    def buffer(self) -> "Capture":
        return self

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return "utf-8"

    def writable(self) -> bool:
        return True

    def close(self) -> None:
        """Stay open for the next call, even if a wrapper round it is closed."""

    def fileno(self) -> int:
        return 2

    def reconfigure(self, **_: Any) -> None:
        """Accept what scripts often ask of standard output."""


def _one_number(words: list[int]) -> int:
    return words[0] << 31 | words[1] >> 1  # 63 bits, which every generator takes


def seed_torch(words: list[int]) -> None:
    """Seed PyTorch's global generators, if it is loaded."""
    torch: Any = sys.modules.get("torch")
    if hasattr(torch, "default_generator"):
        torch.default_generator.manual_seed(_one_number(words))
        if torch.cuda.is_available():
            torch.cuda.manual_seed_all(_one_number(words))


def seed_generators(words: list[int]) -> None:
    """Seed the global generators of NumPy, `random` and PyTorch, from four 32-bit words."""
    np.random.seed(words)
    random.seed(_one_number(words))
    seed_torch(words)


@contextlib.contextmanager
def generators_restored() -> Iterator[None]:
    """Put those generators back as they were, once the block ends."""
    torch = sys.modules.get("torch")
    torch_state = torch.get_rng_state() if torch else None
    numpy_state = np.random.get_state()
    python_state = random.getstate()
    try:
        yield
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)
        if torch:
            torch.set_rng_state(torch_state)


@contextlib.contextmanager
def signals_restored() -> Iterator[None]:
    """Put back the handlers by which a run saves before it stops, if the block changes them."""
    before = [signal.getsignal(number) for number in _SIGNALS]
    try:
        yield
    finally:
        for number, handler in zip(_SIGNALS, before, strict=True):
            if handler is not None and signal.getsignal(number) != handler:
                signal.signal(number, handler)
