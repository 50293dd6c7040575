"""Commands for job files."""

import logging
import os
import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from foha_dist import api
from foha_dist.cli import display, options
from foha_dist.cli.progress_display import showing_run_progress
from foha_dist.errors import InputError

log = logging.getLogger(__name__)


def init(file: Annotated[Path, typer.Argument(metavar="[FILE]")] = Path("job.yaml")) -> None:
    """Write a commented starter job. Never overwrites."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as target:
            target.write(resources.files(__package__).joinpath("starter.yaml").read_bytes())
    except OSError as error:
        cause = error.strerror.lower() if error.strerror else str(error)
        raise InputError(f"{file} was not written: {cause}") from error
    print(f"wrote {file}; run it with: foha run {shlex.quote(str(file))}")


def check(
    job: options.JobArgument,
    overrides: options.SetOption = None,
    plugin: options.PluginOption = None,
    include: options.IncludeOption = None,
) -> None:
    """Validate a job and predict its CPU time."""
    checked = api.check(job, overrides=overrides or (), plugin=plugin, include=include)
    infeasible = f" ({checked.infeasible:,} infeasible)" if checked.infeasible else ""
    print(f"{checked.name}: {checked.points:,} points{infeasible}, {checked.trials:,} trials")
    cores = os.cpu_count() or 1
    on_one_core = display.duration(checked.cpu_seconds)
    on_all_cores = display.duration(checked.cpu_seconds / cores)
    print(f"CPU time: about {on_one_core}, or {on_all_cores} on this machine's {cores} cores")


def run(
    job: options.JobArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: results/<name>.")
    ] = None,
    overrides: options.SetOption = None,
    workers: options.WorkersOption = None,
    address: options.JoinAddressOption = None,
    plugin: options.PluginOption = None,
    include: options.IncludeOption = None,
    figures: options.FiguresOption = True,
    mirror: options.MirrorOption = None,
) -> None:
    """Run a job, or resume it."""
    from foha_dist.trials.preparation import prepare

    plan, plugin_code, _ = prepare(job, overrides or (), plugin, include)
    # This import is slow, so a mistake in the job is reported before it.
    from foha_dist.cluster.run import execute

    with showing_run_progress() as show:
        outcome = execute(
            plan,
            plugin_code,
            out=out,
            workers=workers,
            address=address,
            figures=figures,
            mirror=mirror,
            on_progress=show,
        )
    display.print_results(plan, outcome.results, has_page=figures and not outcome.signal)
    if outcome.signal:
        folder = shlex.quote(str(outcome.results.folder))
        log.info("Saved. Run the same command to resume, or `foha report %s` for figures.", folder)
    elif outcome.results.status == "partial":
        log.info("The time budget ran out. Run the same command to resume.")
    elif outcome.results.status == "error":
        log.error("some points failed; the others' results stand, and running again retries them")
    if outcome.mirror_error:
        log.error("%s", outcome.mirror_error)
    raise typer.Exit(outcome.exit_status)


def schema() -> None:
    """Print the JSON Schema of job files, for editors."""
    import json

    from foha_dist.job.schema import json_schema

    print(json.dumps(json_schema(), indent=1))


COMMANDS = init, check, run, schema
