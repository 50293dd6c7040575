"""Writing a report: every file of a results folder that follows from its stored trials.

Each report is made anew from what is on disk. docs/results.md lists its files.
"""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from foha_dist import locks
from foha_dist.errors import InputError
from foha_dist.files import write_atomically, writing
from foha_dist.plan.point import Plan
from foha_dist.reporting.comparisons import Baseline, comparisons_table, find_baseline
from foha_dist.reporting.results import Results
from foha_dist.reporting.study import Study, study_run
from foha_dist.reporting.tables import arrays_table, timings_table, to_csv
from foha_dist.reporting.thresholds import numeric_swept_keys, thresholds_table
from foha_dist.results.folder import Folder, Run, job_text

_OPTIONAL_FILE = re.compile(
    r"report\.html|(thresholds|comparisons)\.csv|(figures|tables)/[^/\\]+\.(png|pdf|tex)"
)
"""Matches the files that one report may have and the next may not. No other is ever removed."""
_INDEX_FILE = ".reported"
"""Lists the last report's optional files, to tell them from any that the user added."""
_BASELINE_FILE = ".against"
"""Holds the baseline that `foha compare` last named, so that later reports compare with it too."""


def _remove_stale_files(index: Path, written: list[str]) -> None:
    """Remove the optional files that the index lists, but for those that have just been written."""
    folder = index.parent
    listed = index.read_text(encoding="utf-8", errors="replace").splitlines()
    stale = {name for name in listed if _OPTIONAL_FILE.fullmatch(name)} - set(written)
    written_by_lower_case = {name.lower(): folder / name for name in written}
    for name in stale:
        # On a disk that ignores case, a stale name can lead to a new file.
        namesake = written_by_lower_case.get(name.lower())
        with contextlib.suppress(FileNotFoundError):
            if namesake is None or not (folder / name).samefile(namesake):
                (folder / name).unlink()


def _replace_optional_files(index: Path, files: Iterable[tuple[str, bytes | str]]) -> None:
    """Write these files over the last report's, and then remove what is left of that report.

    So a browser that reloads the page always finds one, and no figure outlives its table.
    """
    written = []
    try:
        # Each name is listed before its file is written, so that a crash leaves none unlisted.
        with index.open("a", encoding="utf-8", buffering=1) as listing:
            for name, content in files:
                print(name, file=listing)
                write_atomically(index.parent / name, content)
                written.append(name)
    finally:
        _remove_stale_files(index, written)
        index.write_text("".join(f"{name}\n" for name in written), encoding="utf-8")


def _last_baseline(path: Path, plan: Plan) -> Baseline | None:
    with contextlib.suppress(OSError, ValueError):  # none was named, or this job lacks it
        return find_baseline(plan, (path / _BASELINE_FILE).read_text("utf-8"))
    return None


def _write_standard_files(results: Results, plan: Plan) -> None:
    """Write the files that every report has."""
    path = results.folder
    write_atomically(path / "results.csv", to_csv(results.results))
    write_atomically(path / "results.parquet", results.results.to_parquet(index=False))
    write_atomically(path / "arrays.csv", to_csv(results.arrays))
    write_atomically(path / "timings.csv", to_csv(results.timings))
    write_atomically(path / "job.yaml", job_text(plan))


def _optional_files(
    study: Study,
    run: Run,
    results: Results,
    baseline: Baseline | None,
    *,
    figures: bool,
    live: bool,
) -> Iterator[tuple[str, bytes | str]]:
    """Return the names and contents of the files that only some reports have.

    Figures are drawn one at a time, as the iterator is read.
    """
    tables = {}
    if len(results.comparisons):
        tables["comparisons.csv"] = results.comparisons
    if any(numeric_swept_keys(point) for point in study.plan.points):
        tables["thresholds.csv"] = results.thresholds
    csv_files = ((name, to_csv(table)) for name, table in tables.items())
    if not figures:
        return csv_files
    from foha_dist.reporting.presentation import presentation_files  # Matplotlib is slow to import

    return itertools.chain(csv_files, presentation_files(study, run, results, baseline, live=live))


def write_report(
    folder: Folder,
    run: Run,
    plan: Plan,
    *,
    figures: bool = True,
    live: bool = False,
    against: Baseline | None = None,
) -> Results:
    """Write the tables, then the figures and the page, from what is on disk now.

    A `live` page reloads itself. Points are compared with `against`, which is remembered, or else
    with the baseline that an earlier report was given.
    """
    path = folder.path
    # A lock of its own keeps a report on a live run from overwriting that run's final tables.
    with writing(path), locks.locked(path / ".lock-report"):
        study = study_run(folder, run, plan)
        baseline = against or _last_baseline(path, plan)
        results = Results(
            results=study.table,
            arrays=arrays_table(plan),
            folder=path,
            thresholds=thresholds_table(study),
            timings=timings_table(plan, study.measured),
            comparisons=comparisons_table(study, baseline) if baseline else pd.DataFrame(),
        )
        if against:
            if results.comparisons.empty:
                raise InputError(
                    f"nothing can be compared with {against.name}: no two points with trials "
                    f"differ only in their {against.kind}, one of them being that"
                )
            write_atomically(path / _BASELINE_FILE, str(against))
        _write_standard_files(results, plan)
        files = _optional_files(study, run, results, baseline, figures=figures, live=live)
        _replace_optional_files(path / _INDEX_FILE, files)
    return results


def report_folder(path: Path, *, figures: bool = True, live: bool = False) -> tuple[Plan, Results]:
    """Report on a folder's latest run, which may still be going."""
    folder = Folder.existing(path)
    run = folder.runs[-1]
    plan = folder.plan(run)
    return plan, write_report(folder, run, plan, figures=figures, live=live)


def compare_folder(path: Path, label: str, *, figures: bool) -> tuple[Plan, Baseline, Results]:
    """Report on a folder's latest run, with comparisons against one array or estimator."""
    folder = Folder.existing(path)
    run = folder.runs[-1]
    plan = folder.plan(run)
    baseline = find_baseline(plan, label)
    return plan, baseline, write_report(folder, run, plan, figures=figures, against=baseline)
