"""Stopping at a good moment: on Ctrl-C, on SIGTERM, or when the time budget runs out."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SAME_PRESS_SECONDS = 1.0  # a wrapper such as `timeout` delivers one signal twice


class Stop:
    """A flag for loops to poll. A second signal raises KeyboardInterrupt instead of waiting."""

    def __init__(self) -> None:
        self.signal: int | None = None
        self._signalled_at, self._deadline = 0.0, math.inf

    def _handle(self, number: int, _frame: object) -> None:
        if self.signal is None:
            self.signal, self._signalled_at = number, time.monotonic()
        elif time.monotonic() - self._signalled_at > _SAME_PRESS_SECONDS:
            raise KeyboardInterrupt

    def listen(self) -> None:
        """Take over the signals. Call it again after `ray.init`, which replaces a handler."""
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                signal.signal(number, self._handle)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Listen for a while. An interruption ends the block and is recorded, not raised."""
        before = {number: signal.getsignal(number) for number in _SIGNALS}
        self.listen()
        try:
            yield
        except KeyboardInterrupt:
            self.signal = self.signal or signal.SIGINT
        except SystemExit as request:
            if request.code != signal.SIGTERM:  # what Ray's own handler raises as it starts
                raise
            self.signal = signal.SIGTERM
        except Exception:
            # A scheduler may signal every process at once; what then fails is not the cause.
            if self.signal is None:
                raise
        finally:
            if threading.current_thread() is threading.main_thread():
                for number, handler in before.items():
                    signal.signal(number, signal.SIG_DFL if handler is None else handler)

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
