"""Stopping at a good moment: on Ctrl-C, on SIGTERM, or when the time budget runs out."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from typing import Any

# One request to stop often arrives twice: Ray or a scheduler signals every process, and a keeper,
# a script or `timeout` then passes its own on. Ctrl-C has less time, as a person may repeat it.
_ECHO_SECONDS = {signal.SIGINT: 1.0, signal.SIGTERM: 15.0}


def _handlers() -> dict[signal.Signals, Any]:
    return {number: signal.getsignal(number) for number in _ECHO_SECONDS}


def _install(handlers: Mapping[signal.Signals, Any]) -> None:
    if threading.current_thread() is threading.main_thread():
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class Stop:
    """A flag for loops to poll. A second signal raises KeyboardInterrupt instead of waiting."""

    def __init__(self) -> None:
        self.signal: int | None = None
        self._signalled_at, self._deadline = -math.inf, math.inf

    def _is_echo(self, number: int) -> bool:
        return time.monotonic() - self._signalled_at <= _ECHO_SECONDS[signal.Signals(number)]

    def _handle(self, number: int, _frame: object) -> None:
        if self.signal is None:
            self.signal, self._signalled_at = number, time.monotonic()
        elif not self._is_echo(number):
            raise KeyboardInterrupt

    def listen(self) -> None:
        """Take over the signals. Call it again after `ray.init`, which replaces a handler."""
        _install(dict.fromkeys(_ECHO_SECONDS, self._handle))

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Listen for a while. An interruption ends the block and is recorded, not raised."""
        before = _handlers()
        self.listen()
        try:
            yield
        except KeyboardInterrupt:
            self.signal = self.signal or signal.SIGINT
        except SystemExit as request:
            if request.code != signal.SIGTERM:  # what Ray's own handler raises as it starts
                raise
            self.signal, self._signalled_at = signal.SIGTERM, time.monotonic()
        except Exception:
            # A scheduler may signal every process at once; what then fails is not the cause.
            if self.signal is None:
                raise
        finally:
            _install(before)

    @contextlib.contextmanager
    def ignoring_echoes(self) -> Iterator[None]:
        """Put this round `listening` and the saving after it. Other signals act as before."""
        before = _handlers()

        def handle(number: int, _frame: object) -> None:
            if not self._is_echo(number):
                _install(before)
                signal.raise_signal(number)

        _install(dict.fromkeys(before, handle))
        try:
            yield
        finally:
            _install(before)

    def allow(self, seconds: float | None) -> None:
        """Start the time budget now."""
        self._deadline = math.inf if seconds is None else time.monotonic() + seconds

    @property
    def seconds_left(self) -> float:
        """What remains of the budget."""
        return max(self._deadline - time.monotonic(), 0.0)

    @property
    def reason(self) -> str | None:
        """`interrupt` or `max_time`, or None while the work should go on."""
        return "interrupt" if self.signal else None if self.seconds_left else "max_time"
