"""Showing progress on stderr: as a bar on a terminal, and as occasional lines anywhere else."""

from __future__ import annotations

import contextlib
import io
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from foha_dist.cli.display import duration
from foha_dist.wording import plural

if TYPE_CHECKING:
    from foha_dist.cluster.progress import Progress

_MIN_LINE_PAUSE_SECONDS = 2
_MAX_LINE_PAUSE_SECONDS = 60

UpdateDisplay = Callable[[str, float, float], None]
"""A function that takes a line of text, the amount done and the total, and shows them."""


@contextlib.contextmanager
def _terminal_bar() -> Iterator[UpdateDisplay]:
    """Show a bar, which is erased at the end of the block."""
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.SpinnerColumn(),
        progress.BarColumn(bar_width=24),
        progress.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        bar_id = bar.add_task("", total=None)

        def update(line: str, done: float, total: float) -> None:
            bar.update(bar_id, description=line, completed=done, total=total or None)

        yield update


class _LinePrinter:
    """Prints progress as lines, less often as time goes on, so that a long run's log is short."""

    def __init__(self) -> None:
        self._started_at = time.monotonic()
        self._printed_at = -math.inf
        self._last_line = ""

    def update(self, line: str, done: float, total: float) -> None:
        """Print a new line if the work is done, or if a pause has passed since the last one.

        The pause grows by a tenth of the time so far, up to a limit.
        """
        now = time.monotonic()
        elapsed = now - self._started_at
        pause = min(_MIN_LINE_PAUSE_SECONDS + elapsed / 10, _MAX_LINE_PAUSE_SECONDS)
        is_due = now - self._printed_at >= pause or done == total
        if is_due and line != self._last_line:
            print(line, file=sys.stderr, flush=True)
            self._printed_at = time.monotonic()
            self._last_line = line


class _ToStderr(io.StringIO):
    """Passes text to stderr without being a terminal, which Ray would keep and write to at exit."""

    def write(self, text: str) -> int:
        return sys.stderr.write(text)


@contextlib.contextmanager
def showing_progress() -> Iterator[UpdateDisplay]:
    """Yield a function that shows the progress of any work."""
    with contextlib.ExitStack() as stack:
        if sys.stderr.isatty():
            update = stack.enter_context(_terminal_bar())
        else:
            update = _LinePrinter().update
        # Ray prints its notices of lost nodes to stdout, which is for results.
        stack.enter_context(contextlib.redirect_stdout(_ToStderr()))
        yield update


def progress_text(progress: Progress) -> str:
    """Say how far a run has come, as in `40 of 100 trials on 2 cores, about 3s left`."""
    text = f"{progress.done:,} of {progress.total:,} trials"
    if progress.done >= progress.total:
        return text
    if progress.cores:
        text += f" on {plural(progress.cores, 'core')}"
    if progress.waiting_for:
        text += f", waiting for {progress.waiting_for}"
    elif progress.seconds_left is not None:
        whole_seconds = max(round(progress.seconds_left), 1)
        text += f", about {duration(whole_seconds)} left"
    return text


@contextlib.contextmanager
def showing_run_progress() -> Iterator[Callable[[Progress], None]]:
    """Yield a function that shows the progress of a run's trials."""
    with showing_progress() as update:
        yield lambda progress: update(progress_text(progress), progress.done, progress.total)
