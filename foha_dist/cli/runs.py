"""Commands for job files and results folders."""

import logging
import os
import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from foha_dist import api
from foha_dist.cli import display, options
from foha_dist.errors import InputError

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]

log = logging.getLogger(__name__)


def init(file: Annotated[Path, typer.Argument(metavar="[FILE]")] = Path("job.yaml")) -> None:
    """Write a commented starter job. Never overwrites."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as target:
            target.write(resources.files(__package__).joinpath("starter.yaml").read_bytes())
    except OSError as error:
        raise InputError(
            f"{file} was not written: {error.strerror.lower() if error.strerror else error}"
        ) from error
    print(f"wrote {file}; run it with: foha run {shlex.quote(str(file))}")


def check(
    job: options.Job, overrides: options.Set = None, plugin: options.PluginFile = None
) -> None:
    """Validate a job and predict its CPU time."""
    checked = api.check(job, overrides=overrides or (), plugin=plugin)
    infeasible = f" ({checked.infeasible:,} infeasible)" if checked.infeasible else ""
    print(f"{checked.name}: {checked.points:,} points{infeasible}, {checked.trials:,} trials")
    cores = os.cpu_count() or 1
    seconds = [
        display.duration(each) for each in (checked.cpu_seconds, checked.cpu_seconds / cores)
    ]
    print(f"CPU time: about {seconds[0]}, or {seconds[1]} on this machine's {cores} cores")


def run(
    job: options.Job,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: results/<name>.")
    ] = None,
    overrides: options.Set = None,
    workers: options.Workers = None,
    address: options.JoinAddress = None,
    plugin: options.PluginFile = None,
    figures: options.Figures = True,
    mirror: options.Mirror = None,
) -> None:
    """Run a job, or resume it."""
    from foha_dist.experiment.planner import plan_job

    plan, code = plan_job(job, overrides or (), plugin)
    from foha_dist.cluster.run import execute

    with display.run_progress() as show:
        outcome = execute(
            plan,
            code,
            out=out,
            workers=workers,
            address=address,
            figures=figures,
            mirror=mirror,
            on_progress=show,
        )
    display.print_results(plan, outcome.results, page=figures and not outcome.signal)
    if outcome.signal:
        folder = shlex.quote(str(outcome.results.folder))
        log.info(
            "Saved. Run the same command to resume, or `foha report %s` for figures.",
            folder,
        )
    elif outcome.results.status == "partial":
        log.info("The time budget ran out. Run the same command to resume.")
    elif outcome.results.status == "error":
        log.error("some points failed; the others' results stand, and running again retries them")
    if outcome.mirror_error:
        log.error("%s", outcome.mirror_error)
    raise typer.Exit(outcome.exit_status)


def report(folder: Folder, figures: options.Figures = True) -> None:
    """Rebuild tables, figures and the page from stored trials."""
    from foha_dist.reporting.report import report_folder

    display.print_results(*report_folder(folder, figures=figures), page=figures)


def merge(
    folders: Annotated[list[str], typer.Argument(metavar="DIR...", help="Folders or mirrors.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or one to add to.")],
    figures: options.Figures = True,
) -> None:
    """Make one folder and one report from several."""
    from foha_dist.results.merge import merge_folders

    merge_folders(folders, out)
    report(out, figures)


def replay(
    folder: Folder,
    point: Annotated[
        str, typer.Option(metavar="ID", help="From results.csv; its start is enough.")
    ],
    trial: Annotated[
        int | None, typer.Option(metavar="T", help="From 0. Default: the point's worst.")
    ] = None,
    plugin: options.PluginFile = None,
    plot: options.Plot = None,
) -> None:
    """Recompute one trial and plot its spectrum against the truth."""
    done = api.replay(folder, point=point, trial=trial, plugin=plugin, plot=plot)
    found = f"{done.sources_found} of {len(done.truth_deg)} found"
    error = (
        "failed: too few directions"
        if done.rmse_deg is None
        else f"RMSE {done.rmse_deg:.4g} degrees"
    )
    print(f"{done.point}, trial {done.trial}: {found}, {error}")
    rows = []
    for truth in done.truth_deg if len(done.angles_deg) else ():
        nearest = done.angles_deg[abs(done.angles_deg - truth).argmin()]
        rows.append([f"{truth:.4f}", f"{nearest:.4f}", f"{nearest - truth:+.4f}"])
    display.print_table(["Truth", "Nearest estimate", "Error"], rows, [False] * 3)
    print("Estimates:", *(f"{angle:.4f}" for angle in done.angles_deg))
    if done.warning:
        log.warning("%s", done.warning)
    if done.matches_stored is False:
        log.warning("the stored trial differs: it came from other code or another kind of machine")
    log.info("plot: %s", done.plot)


def schema() -> None:
    """Print the JSON Schema of job files, for editors."""
    import json

    from foha_dist.job.schema import json_schema

    print(json.dumps(json_schema(), indent=1))


COMMANDS = init, check, run, report, merge, replay, schema
