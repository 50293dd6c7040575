"""Stopping at a good moment: on Ctrl-C, on SIGTERM, or when the time budget runs out."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from typing import Any

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# One request to stop often arrives twice: Ray or a scheduler signals every process, and then a
# parent, such as a script, `timeout` or service/keeper.py, passes its own signal on. A signal this
# soon after the first is taken for a duplicate. Ctrl-C has less time, as a person may repeat it.
_DUPLICATE_SECONDS = {signal.SIGINT: 1.0, signal.SIGTERM: 15.0}


def _current_handlers() -> dict[signal.Signals, Any]:
    return {number: signal.getsignal(number) for number in _STOP_SIGNALS}


def _install_handlers(handlers: Mapping[signal.Signals, Any]) -> None:
    """Set signal handlers, unless this is not the main thread, where alone Python allows it."""
    if threading.current_thread() is threading.main_thread():
        for number, handler in handlers.items():
            # `getsignal` gives None for a handler that was not installed from Python.
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class Stop:
    """Says whether work should stop, for loops to poll through `reason`.

    The first signal is only recorded, in the attribute `signal`. A second raises KeyboardInterrupt
    at once, unless it is a duplicate of the first.
    """

    def __init__(self) -> None:
        self.signal: int | None = None
        self._signalled_at = -math.inf
        self._deadline = math.inf

    def _is_duplicate(self, number: int) -> bool:
        return time.monotonic() - self._signalled_at <= _DUPLICATE_SECONDS[signal.Signals(number)]

    def _record_signal(self, number: int) -> None:
        self.signal = number
        self._signalled_at = time.monotonic()

    def _handle_signal(self, number: int, _frame: object) -> None:
        if self.signal is None:
            self._record_signal(number)
        elif not self._is_duplicate(number):
            raise KeyboardInterrupt

    def listen(self) -> None:
        """Take over the signals. Call it again after `ray.init`, which replaces a handler."""
        _install_handlers(dict.fromkeys(_STOP_SIGNALS, self._handle_signal))

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Take over the signals for a block. An interruption is recorded, and is not raised."""
        previous = _current_handlers()
        self.listen()
        try:
            yield
        except KeyboardInterrupt:
            if not self.signal:
                self.signal = signal.SIGINT
        except SystemExit as request:
            # While Ray starts, its own handler answers SIGTERM by exiting with that number.
            if request.code != signal.SIGTERM:
                raise
            self._record_signal(signal.SIGTERM)
        except Exception:
            # A scheduler may signal every process at once; what then fails is not the cause.
            if self.signal is None:
                raise
        finally:
            _install_handlers(previous)

    @contextlib.contextmanager
    def ignoring_duplicates(self) -> Iterator[None]:
        """Ignore duplicates of the first signal for a block. Other signals act as they did before.

        Put this round `listening` and the saving after it, so that a duplicate cannot cut that off.
        """
        previous = _current_handlers()

        def handle(number: int, _frame: object) -> None:
            if not self._is_duplicate(number):
                _install_handlers(previous)
                signal.raise_signal(number)

        _install_handlers(dict.fromkeys(_STOP_SIGNALS, handle))
        try:
            yield
        finally:
            _install_handlers(previous)

    def start_budget(self, seconds: float | None) -> None:
        """Allow this much time from now on. None sets no limit."""
        self._deadline = math.inf if seconds is None else time.monotonic() + seconds

    @property
    def seconds_left(self) -> float:
        """What remains of the budget, which is infinite if none has been started."""
        return max(self._deadline - time.monotonic(), 0.0)

    @property
    def reason(self) -> str | None:
        """`interrupt` or `max_time`, or None while the work should go on."""
        if self.signal:
            return "interrupt"
        if not self.seconds_left:
            return "max_time"
        return None
