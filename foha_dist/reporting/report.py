"""Everything in a folder that follows from its stored trials, made anew."""

import contextlib
import itertools
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from foha_dist import locks
from foha_dist.errors import InputError
from foha_dist.plan.point import Plan
from foha_dist.reporting.comparisons import Baseline, comparisons_table, find_baseline
from foha_dist.reporting.results import Results
from foha_dist.reporting.study import study_run
from foha_dist.reporting.tables import arrays_table, timings_table, to_csv
from foha_dist.reporting.thresholds import thresholds_table
from foha_dist.results.files import write_atomically, writing
from foha_dist.results.folder import Folder, Run, job_text

_INDEX = ".reported"  # lists the last report's files, to tell them from any that the user added
_REPORTED = re.compile(
    r"report\.html|(thresholds|comparisons)\.csv|(figures|tables)/[^/\\]+\.(png|pdf|tex)"
)
_AGAINST = ".against"  # what `foha compare` last named, so that later reports keep it current


def _replace_report(index: Path, files: Iterable[tuple[str, bytes | str]]) -> None:
    """Write a report over the last, then remove what is left of that.

    So a browser that reloads the page always finds one, and no figure outlives its table.
    """
    written = []
    try:
        with index.open("a", encoding="utf-8", buffering=1) as listing:
            for name, content in files:
                print(name, file=listing)
                write_atomically(index.parent / name, content)
                written.append(name)
    finally:
        listed = index.read_text(encoding="utf-8", errors="replace").splitlines()
        # Many disks ignore case.
        kept = {name.lower(): index.parent / name for name in written}
        for name in set(filter(_REPORTED.fullmatch, listed)).difference(written):
            with contextlib.suppress(FileNotFoundError):
                path = index.parent / name
                if not (name.lower() in kept and path.samefile(kept[name.lower()])):
                    path.unlink()
        index.write_text("".join(f"{name}\n" for name in written), encoding="utf-8")


def _last_baseline(path: Path, plan: Plan) -> Baseline | None:
    with contextlib.suppress(OSError, ValueError):  # none was named, or this job lacks it
        return find_baseline(plan, (path / _AGAINST).read_text("utf-8"))
    return None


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

    A `live` page reloads itself.
    """
    path = folder.path
    # A lock of its own keeps a report on a live run from overwriting that run's final tables.
    with writing(path), locks.locked(path / ".lock-report"):
        study, baseline = study_run(folder, run, plan), against or _last_baseline(path, plan)
        results = Results(
            results=study.table,
            arrays=arrays_table(plan),
            folder=path,
            thresholds=thresholds_table(study),
            timings=timings_table(plan, study.measured),
            comparisons=comparisons_table(study, baseline) if baseline else pd.DataFrame(),
        )
        if against and results.comparisons.empty:
            raise InputError(
                f"nothing can be compared with {against.name}: no two points with trials differ "
                f"only in their {against.kind}, one of them being that"
            )
        if against:
            write_atomically(path / _AGAINST, str(against))
        write_atomically(path / "results.csv", to_csv(study.table))
        write_atomically(path / "results.parquet", study.table.to_parquet(index=False))
        write_atomically(path / "arrays.csv", to_csv(results.arrays))
        write_atomically(path / "timings.csv", to_csv(results.timings))
        write_atomically(path / "job.yaml", job_text(plan))
        tables = {"comparisons.csv": results.comparisons} if len(results.comparisons) else {}
        if any(
            not isinstance(p.settings.get(key, ""), str) for p in plan.points for key in p.swept
        ):
            tables["thresholds.csv"] = results.thresholds
        files: Iterable[tuple[str, bytes | str]] = ((n, to_csv(t)) for n, t in tables.items())
        if figures:
            from foha_dist.reporting.page import report_files  # Matplotlib is slow to import

            files = itertools.chain(files, report_files(study, run, results, baseline, live=live))
        _replace_report(path / _INDEX, files)
    return results


def report_folder(path: Path, *, figures: bool = True, live: bool = False) -> tuple[Plan, Results]:
    """Report on a folder's latest run, which may still be going."""
    folder = Folder.existing(path)
    plan = folder.plan(folder.runs[-1])
    return plan, write_report(folder, folder.runs[-1], plan, figures=figures, live=live)


def compare_folder(path: Path, label: str, *, figures: bool) -> tuple[Plan, Baseline, Results]:
    """Report on a folder's latest run, with comparisons against one array or estimator."""
    folder = Folder.existing(path)
    baseline = find_baseline(plan := folder.plan(run := folder.runs[-1]), label)
    return plan, baseline, write_report(folder, run, plan, figures=figures, against=baseline)
