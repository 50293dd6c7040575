"""Printing results: tables and JSON go to stdout, and the paths of files to stderr."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from foha_dist.plan.point import Plan
    from foha_dist.reporting.report import Results
    from foha_dist.reporting.sections import Section

# The terminal gets only so much. The files in the results folder hold everything.
_MAX_ROWS_PER_TABLE = 100
_MAX_ROWS_IN_ALL = 1000
_MAX_NOTES = 5  # This limits an experiment's caveats, and its reasons why points did not run.


def duration(seconds: float) -> str:
    """Write a time as people say it: 40s, 3m 10s, 8h 05m."""
    whole_minutes, spare_seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(whole_minutes, 60)
    if hours > 0:
        return f"{hours:,}h {minutes:02}m"
    if whole_minutes > 0:
        return f"{minutes}m {spare_seconds:02}s"
    return f"{seconds:.2g}s"


def print_json(data: Any) -> None:
    """Print one object on one line."""
    print(json.dumps(data))


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], *, align_left: Sequence[bool]
) -> None:
    """Print columns, each aligned left or right. Nothing is wrapped or cut to fit the terminal."""
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = [
            text.ljust(width) if left else text.rjust(width)
            for text, width, left in zip(line, widths, align_left, strict=True)
        ]
        print("  ".join(cells).rstrip())


def _print_frame(table: pd.DataFrame) -> None:
    """Print a table whose cells are already text, with words to the left and numbers right."""
    from foha_dist.reporting.sections import TEXT_COLUMNS, title

    print_table(
        [title(column) for column in table],
        table.itertuples(index=False),
        align_left=[column in TEXT_COLUMNS for column in table],
    )


def print_comparisons(plan: Plan, results: Results) -> None:
    """Print each experiment's ratios and verdicts."""
    from foha_dist.reporting.sections import sections

    rows_left = _MAX_ROWS_IN_ALL
    for section in sections(plan, results.results):
        table = section.comparisons(results.comparisons, min(rows_left, _MAX_ROWS_PER_TABLE))
        if len(table) == 0:
            continue
        print(section.name)
        _print_frame(table)
        rows_left -= len(table)
        if len(table) == _MAX_ROWS_PER_TABLE or rows_left == 0:
            print("More rows may be in comparisons.csv.")
        print()


def _print_notes(section: Section) -> None:
    """Print why points of an experiment did not run, and the caveats on those that did."""
    not_run = section.rows[section.rows["status"].isin(["infeasible", "error"])]
    for row in not_run.drop_duplicates(["array", "reason"]).head(_MAX_NOTES).itertuples():
        print(f"{row.status}: {row.array}, {row.estimator}: {row.reason}")
    caveats = section.caveats()
    for caveat in caveats[:_MAX_NOTES]:
        print(f"caveat: {caveat}")
    if len(caveats) > _MAX_NOTES:
        print(f"{len(caveats) - _MAX_NOTES:,} more caveats are in results.csv.")


def _print_experiment(section: Section, results: Results) -> None:
    """Print one experiment's table, its notes, and its thresholds if it has any."""
    print(section.name)
    _print_frame(section.readable(most=_MAX_ROWS_PER_TABLE))
    if len(section.rows) > _MAX_ROWS_PER_TABLE:
        print(f"{len(section.rows) - _MAX_ROWS_PER_TABLE:,} more rows are in results.csv.")
    _print_notes(section)
    thresholds = section.thresholds(results.thresholds, _MAX_ROWS_PER_TABLE)
    if len(thresholds):
        print()
        _print_frame(thresholds)
    print()


def print_results(plan: Plan, results: Results, *, has_page: bool) -> None:
    """Print each experiment, and then where the tables are, and the HTML page if one was made."""
    from foha_dist.reporting.sections import sections

    rows_left = _MAX_ROWS_IN_ALL
    for section in sections(plan, results.results):
        rows_left -= min(len(section.rows), _MAX_ROWS_PER_TABLE)
        if rows_left < 0:
            print("More experiments are in results.csv.\n")
            break
        _print_experiment(section, results)
    sys.stdout.flush()  # The paths must come last, even if both streams go to one file.
    print(f"tables: {results.folder / 'results.csv'}", file=sys.stderr)
    if has_page:
        print(f"report: {results.folder / 'report.html'}", file=sys.stderr)
