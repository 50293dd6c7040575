"""The public functions that match the commands of `foha`. docs/api.md describes their results.

A job is the path of a YAML file, or a dict of the same keys. Other arguments are named as the
commands' options are, and `overrides` is `--set`.

Each function imports what it needs when it is called, and those that take a job read it before
their slowest imports, so that a mistake is reported at once. The top of this module may import
only the standard library, since `import foha_dist` must work on a head that lacks our dependencies.
"""

from __future__ import annotations

import os
import signal
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from foha_dist.errors import FohaError

if TYPE_CHECKING:
    import pandas as pd

    from foha_dist.arrays.merit import ArrayInfo
    from foha_dist.job.load import JobSource, Overrides
    from foha_dist.plugins.naming import Includes, Plugins
    from foha_dist.reporting.figures.selection import Filters
    from foha_dist.reporting.replay import Replay
    from foha_dist.reporting.results import Results
    from foha_dist.service.status import Submission

FilePath = str | os.PathLike[str]

_PRINT_DPI = 600
_SIGNAL_EXIT_BASE = 128  # A shell reports death by a signal as this plus the signal's number.


def _optional_path(path: FilePath | None) -> Path | None:
    return None if path is None else Path(path).expanduser()


def _optional_text(path_or_uri: FilePath | None) -> str | None:
    """Return a mirror's location as text, since `Path` would drop a slash from `s3://`."""
    return None if path_or_uri is None else os.fspath(path_or_uri)


@dataclass(frozen=True, kw_only=True)
class Checked:
    """The size of a valid job."""

    name: str
    points: int
    infeasible: int
    """How many of the points cannot be run, such as those with too many sources."""
    trials: int
    """The total over the points that can be run, if none stops early."""
    cpu_seconds: float
    """Predicted for one core of this machine, if no point stops early."""


def check(
    job: JobSource, *, overrides: Overrides = (), plugin: Plugins = None, include: Includes = None
) -> Checked:
    """Validate a job, given as a path or a dict, rehearse any plugin, and predict its cost.

    It starts no Ray. FohaError is raised if the first trial of a plugin's function fails.
    """
    from foha_dist.trials.preparation import prepare

    plan, plugin_code, failures = prepare(job, overrides, plugin, include, check=True)
    if failures:
        causes = [
            f"the first trial of `{point.estimator}` failed: {cause}" for point, cause in failures
        ]
        raise FohaError("\n".join(dict.fromkeys(causes)))
    from foha_dist.trials.prediction import predict_cpu_seconds

    return Checked(
        name=plan.name,
        points=len(plan.points),
        infeasible=sum(point.infeasible is not None for point in plan.points),
        trials=sum(point.trials for point in plan.points if point.runnable),
        cpu_seconds=predict_cpu_seconds(plan, plugin_code),
    )


def run(
    job: JobSource,
    *,
    out: FilePath | None = None,
    overrides: Overrides = (),
    workers: int | None = None,
    address: str | None = None,
    plugin: Plugins = None,
    include: Includes = None,
    figures: bool = True,
    mirror: FilePath | None = None,
) -> Results:
    """Run or resume a job, given as a path or a dict, and return its tables.

    Ctrl-C saves the finished trials and raises KeyboardInterrupt. SIGTERM saves them and exits.
    """
    from foha_dist.cluster.run import execute
    from foha_dist.trials.preparation import prepare

    plan, plugin_code, _ = prepare(job, overrides, plugin, include)
    outcome = execute(
        plan,
        plugin_code,
        out=_optional_path(out),
        workers=workers,
        address=address,
        figures=figures,
        mirror=_optional_text(mirror),
    )
    if outcome.signal == signal.SIGINT:
        raise KeyboardInterrupt
    if outcome.signal:
        raise SystemExit(outcome.exit_status)
    if outcome.mirror_error:
        raise outcome.mirror_error
    return outcome.results


def report(folder: FilePath, *, figures: bool = True) -> Results:
    """Rebuild a folder's tables, figures and page from its stored trials."""
    from foha_dist.reporting.report import report_folder

    _, results = report_folder(Path(folder).expanduser(), figures=figures)
    return results


def compare(folder: FilePath, *, against: str, figures: bool = True) -> pd.DataFrame:
    """Compare every point with that of one array or estimator, and return comparisons.csv."""
    from foha_dist.reporting.report import compare_folder

    _, _, results = compare_folder(Path(folder).expanduser(), against, figures=figures)
    return results.comparisons


def plot(
    folder: FilePath,
    *,
    x: str,
    y: str,
    out: FilePath,
    by: str | None = None,
    where: Filters = (),
    width: float = 3.5,
) -> Path:
    """Draw a column of the results against a key, `width` inches wide, and return the file."""
    from foha_dist.reporting.figures.custom import custom_figure
    from foha_dist.reporting.figures.style import figure_format, save, styled
    from foha_dist.reporting.study import study_folder

    path = Path(out).expanduser()
    figure_format(path)  # This refuses an unknown format before any trials are read.
    study = study_folder(Path(folder).expanduser())
    with styled():
        figure = custom_figure(study, x=x, y=y, by=by, where=where, width=width)
        save(figure, path, dpi=_PRINT_DPI)
    return path


def merge(folders: Sequence[FilePath], *, out: FilePath, figures: bool = True) -> Results:
    """Gather several folders or mirrors into `out`, and report on all their points."""
    from foha_dist.results.merge import merge_folders

    sources = [folders] if isinstance(folders, str | os.PathLike) else folders
    merge_folders(sources, Path(out).expanduser())
    return report(out, figures=figures)


def replay(
    folder: FilePath,
    *,
    point: str,
    trial: int | None = None,
    plugin: Plugins = None,
    include: Includes = None,
    plot: FilePath | None = None,
) -> Replay:
    """Recompute one trial, by default the point's worst, and plot its spectrum."""
    from foha_dist.plugins.naming import read_plugin
    from foha_dist.reporting.replay import replay_trial

    return replay_trial(
        Path(folder).expanduser(), point, trial, read_plugin(plugin, include), _optional_path(plot)
    )


def array(
    name: str | None = None,
    *,
    sensors: int | None = None,
    positions: Sequence[int] | None = None,
    split: str | None = None,
    generator: Sequence[int] | None = None,
    sizes: Sequence[int] | None = None,
    spacing: float = 0.5,
    plot: FilePath | None = None,
) -> ArrayInfo:
    """Return the positions and figures of merit of a catalogue array, or of your own.

    `positions` are whole multiples of `spacing`, which is in wavelengths.
    """
    from foha_dist.arrays import catalogue
    from foha_dist.arrays.merit import describe

    given: dict[str, Any] = {
        "name": name,
        "sensors": sensors,
        "positions": positions,
        "split": split,
        "generator": generator,
        "sizes": sizes,
    }
    entry = {key: value for key, value in given.items() if value is not None}
    info = describe(catalogue.from_entry(entry), spacing)
    if plot is not None:
        from foha_dist.reporting.figures.layout import plot_array

        plot_array(info, Path(plot).expanduser())
    return info


def search(
    sensors: int,
    *,
    seconds: float = 30,
    min_spacing: int = 1,
    max_aperture: int | None = None,
    start: Sequence[int] | None = None,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
) -> ArrayInfo:
    """Look for the array with most degrees of freedom. Ctrl-C returns the best so far."""
    from foha_dist.arrays.search import SearchLimits, describe_found
    from foha_dist.cluster.search import search_arrays

    limits = SearchLimits.of(sensors, min_spacing, max_aperture)
    best, stop_signal = search_arrays(
        limits, seconds=seconds, start=start, seed=seed, workers=workers, address=address
    )
    if stop_signal == signal.SIGTERM:
        raise SystemExit(_SIGNAL_EXIT_BASE + stop_signal)
    return describe_found(best)


def submit(
    job: JobSource,
    *,
    address: str,
    overrides: Overrides = (),
    plugin: Plugins = None,
    include: Includes = None,
    root: str | None = None,
    python: str = "python",
    mirror: FilePath | None = None,
) -> str:
    """Send a job to the cluster whose dashboard is at `address`, and return its id."""
    from foha_dist.trials.preparation import prepare

    plan, plugin_code, _ = prepare(job, overrides, plugin, include)
    from foha_dist.service.submissions import submit_plan

    return submit_plan(
        plan, plugin_code, address, root=root, python=python, mirror=_optional_text(mirror)
    )


def jobs(*, address: str) -> list[Submission]:
    """List the jobs submitted to a cluster, oldest first."""
    from foha_dist.service.status import list_submissions

    return list_submissions(address)


def status(job_id: str, *, address: str) -> Submission:
    """Return a submitted job's state, trials done and time remaining."""
    from foha_dist.service.status import submission_status

    return submission_status(job_id, address)


def logs(job_id: str, *, address: str) -> str:
    """Return what a submitted job has printed."""
    from foha_dist.service.status import submission_log

    return submission_log(job_id, address)


def cancel(job_id: str, *, address: str) -> Submission:
    """Stop a submitted job, keeping its trials."""
    from foha_dist.service.submissions import cancel_submission

    return cancel_submission(job_id, address)


def resume(*, address: str, root: str | None = None, python: str = "python") -> list[str]:
    """Start the unfinished jobs of a head that has restarted, and return their ids."""
    from foha_dist.service.client import HeadClient
    from foha_dist.service.submissions import resume_jobs

    return resume_jobs(HeadClient(address), root, python)


def fetch(
    job_id: FilePath,
    *,
    address: str | None = None,
    out: FilePath,
    root: str | None = None,
    python: str | None = None,
    figures: bool = True,
) -> Results:
    """Copy a submitted job's results into `out`, even while it runs, and return its tables.

    `job_id` may instead be the URI or path of a mirror, which needs no `address`.
    """
    from foha_dist.service.fetch import fetch_results

    _, results = fetch_results(
        os.fspath(job_id),
        address,
        Path(out).expanduser(),
        root=root,
        python=python,
        figures=figures,
    )
    return results


def watch(job_id: str, *, address: str, out: FilePath, figures: bool = True) -> Results:
    """Fetch a submitted job's results again and again, and return them at its end."""
    from foha_dist.service.fetch import watch_results

    folder = Path(out).expanduser()
    watched = watch_results(job_id, address, folder, figures=figures, on_progress=lambda _: None)
    return watched.results
