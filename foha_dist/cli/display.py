"""Tables on stdout, and progress on stderr."""

from __future__ import annotations

import contextlib
import io
import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from foha_dist.cluster.progress import Progress
    from foha_dist.plan.point import Plan
    from foha_dist.reporting.results import Results

_MOST_ROWS = 100
_MOST_REASONS = 5

Update = Callable[[str, float, float], None]
"""Takes a line of text, the amount done and the total."""


def duration(seconds: float) -> str:
    """Say a time as people do: 40s, 3m 10s, 8h 05m."""
    whole = round(seconds)
    if whole >= 3600:
        return f"{whole // 3600:,}h {whole % 3600 // 60:02}m"
    return f"{whole // 60}m {whole % 60:02}s" if whole >= 60 else f"{seconds:.2g}s"


def print_json(data: Any) -> None:
    """Print one object on one line."""
    print(json.dumps(data))


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[bool]
) -> None:
    """Print aligned columns. Nothing is wrapped or cut, however narrow the terminal."""
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, widths, left, strict=True)
        print(
            "  ".join(
                text.ljust(width) if flush else text.rjust(width) for text, width, flush in cells
            ).rstrip()
        )


def _print_text(table: pd.DataFrame) -> None:
    from foha_dist.reporting.sections import TEXT_COLUMNS, title

    left = [key in TEXT_COLUMNS for key in table]
    print_table([title(key) for key in table], table.itertuples(index=False), left)


def print_comparisons(plan: Plan, results: Results) -> None:
    """Print each experiment's ratios and verdicts."""
    from foha_dist.reporting.sections import sections

    room = 10 * _MOST_ROWS
    for section in sections(plan, results.results):
        table = section.comparisons(results.comparisons, min(room, _MOST_ROWS))
        if len(table):
            print(section.name)
            _print_text(table)
            room -= len(table)
            print("More rows may be in comparisons.csv.\n" * (len(table) == _MOST_ROWS or not room))


def print_results(plan: Plan, results: Results, *, page: bool) -> None:
    """Print each experiment's table, why points did not run, and where the files are."""
    from foha_dist.reporting.sections import sections

    room = 10 * _MOST_ROWS
    for section in sections(plan, results.results):
        if (room := room - min(len(section.rows), _MOST_ROWS)) < 0:
            print("More experiments are in results.csv.\n")
            break
        print(section.name)
        _print_text(section.readable(most=_MOST_ROWS))
        if len(section.rows) > _MOST_ROWS:
            print(f"{len(section.rows) - _MOST_ROWS:,} more rows are in results.csv.")
        blocked = section.rows[section.rows["status"].isin(["infeasible", "error"])]
        for row in blocked.drop_duplicates(["array", "reason"]).head(_MOST_REASONS).itertuples():
            print(f"{row.status}: {row.array}, {row.estimator}: {row.reason}")
        for caveat in (caveats := section.caveats())[:_MOST_REASONS]:
            print(f"caveat: {caveat}")
        if len(caveats) > _MOST_REASONS:
            print(f"{len(caveats) - _MOST_REASONS:,} more caveats are in results.csv.")
        if len(thresholds := section.thresholds(results.thresholds, _MOST_ROWS)):
            print()
            _print_text(thresholds)
        print()
    sys.stdout.flush()
    print(f"tables: {results.folder / 'results.csv'}", file=sys.stderr)
    if page:
        print(f"report: {results.folder / 'report.html'}", file=sys.stderr)


@contextlib.contextmanager
def _bar() -> Iterator[Update]:
    from rich import progress
    from rich.console import Console

    text = progress.TextColumn("{task.description}", markup=False)
    columns = progress.SpinnerColumn(), progress.BarColumn(bar_width=24), text
    with progress.Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda line, done, total: bar.update(
            task, description=line, completed=done, total=total or None
        )


@contextlib.contextmanager
def _lines() -> Iterator[Update]:
    started, printed, last = time.monotonic(), -math.inf, ""

    def plain(line: str, done: float, total: float) -> None:
        nonlocal printed, last
        pause = min(2 + (time.monotonic() - started) / 10, 60)
        if line != last and (time.monotonic() - printed >= pause or done == total):
            print(line, file=sys.stderr, flush=True)
            printed, last = time.monotonic(), line

    yield plain


class _ToStderr(io.StringIO):
    """Passes text on, without being a terminal: Ray would keep one, and write to it at exit."""

    def write(self, text: str) -> int:
        return sys.stderr.write(text)


@contextlib.contextmanager
def live() -> Iterator[Update]:
    """Show a bar on a terminal; elsewhere print lines, less often as time goes on."""
    # Ray prints its notices of lost nodes to stdout, which is for results.
    with (
        (_bar if sys.stderr.isatty() else _lines)() as update,
        contextlib.redirect_stdout(_ToStderr()),
    ):
        yield update


def progress_text(progress: Progress) -> str:
    """Say how far a run has come."""
    text = f"{progress.done:,} of {progress.total:,} trials"
    if progress.done < progress.total:
        text += f" on {progress.cores:,} core{'s' * (progress.cores != 1)}" * bool(progress.cores)
        if progress.waiting_for:
            text += f", waiting for {progress.waiting_for}"
        elif progress.seconds_left is not None:
            text += f", about {duration(max(round(progress.seconds_left), 1))} left"
    return text


@contextlib.contextmanager
def run_progress() -> Iterator[Callable[[Progress], None]]:
    """Show a run's progress."""
    with live() as update:
        yield lambda progress: update(progress_text(progress), progress.done, progress.total)
