"""Commands for jobs on a cluster."""

import dataclasses
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from foha_dist import api
from foha_dist.cli import display, options
from foha_dist.cluster.progress import Progress

if TYPE_CHECKING:
    from foha_dist.service.submissions import Submission

Address = Annotated[
    str,
    typer.Option(
        metavar="URL", envvar="FOHA_ADDRESS", help="The head's dashboard, as http://HOST:8265."
    ),
]
Id = Annotated[str, typer.Argument(metavar="ID", help="As `foha submit` printed it.")]
Root = Annotated[str | None, typer.Option(metavar="DIR", help="Where the head keeps results.")]
_PYTHON = typer.Option(metavar="PATH", help="The Python that runs Ray on the head.")

log = logging.getLogger(__name__)


def _how_far(job: "Submission") -> str:
    if job.trials_done is None or job.trials_total is None:
        return job.reason or ""
    text = display.progress_text(
        Progress(job.trials_done, job.trials_total, job.cores or 0, job.seconds_left)
    )
    return f"{text}; {job.reason}" if job.reason else text


def _status_line(job: "Submission") -> str:
    return f"{job.id}: {job.state}, {_how_far(job)}".rstrip(", ")


def submit(
    job: options.Job,
    address: Address,
    overrides: options.Set = None,
    plugin: options.PluginFile = None,
    wait: Annotated[bool, typer.Option("--wait", help="Follow the job to its end.")] = False,
    root: Root = None,
    python: Annotated[str, _PYTHON] = "python",
) -> None:
    """Send a job to a cluster and print its id. Sending it again resumes."""
    job_id = api.submit(
        job, address=address, overrides=overrides or (), plugin=plugin, root=root, python=python
    )
    print(job_id, flush=True)
    if wait:
        from foha_dist.service.submissions import exit_status, follow

        try:
            with display.run_progress() as show:
                ended = follow(job_id, address, show)
        except KeyboardInterrupt:
            log.info("%s goes on; `foha cancel` stops it", job_id)
            raise typer.Exit(130) from None
        log.info("%s", _status_line(ended))
        raise typer.Exit(exit_status(ended))


def jobs(address: Address, as_json: options.Json = False) -> None:
    """List the jobs submitted to a cluster."""
    found = api.jobs(address=address)
    if as_json:
        display.print_json([dataclasses.asdict(job) for job in found])
    else:
        rows = [(job.id, job.name, job.state, _how_far(job)) for job in found]
        display.print_table(["Id", "Name", "State", "Progress"], rows, [True] * 4)


def status(job_id: Id, address: Address, as_json: options.Json = False) -> None:
    """Show a submitted job's trials done and time remaining."""
    job = api.status(job_id, address=address)
    if as_json:
        display.print_json(dataclasses.asdict(job))
    else:
        print(_status_line(job))


def logs(job_id: Id, address: Address) -> None:
    """Print a submitted job's log."""
    print(api.logs(job_id, address=address), end="")


def cancel(job_id: Id, address: Address) -> None:
    """Stop a submitted job, keeping its trials."""
    print(_status_line(api.cancel(job_id, address=address)))


def fetch(
    job_id: Id,
    address: Address,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A new folder, or one fetched into before.")
    ],
    root: Root = None,
    python: Annotated[str | None, _PYTHON] = None,
    figures: options.Figures = True,
) -> None:
    """Copy a submitted job's results here, even while it runs."""
    from foha_dist.service.fetch import fetch_results

    log.info("fetching %s", job_id)
    display.print_results(
        *fetch_results(job_id, address, out, root=root, python=python, figures=figures),
        page=figures,
    )


COMMANDS = submit, jobs, status, logs, cancel, fetch
