"""Commands for jobs on a cluster."""

import contextlib
import dataclasses
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from foha_dist import api
from foha_dist.cli import display, options

if TYPE_CHECKING:
    from foha_dist.cluster.progress import Progress
    from foha_dist.service.status import Submission

_ADDRESS = typer.Option(
    metavar="URL", envvar="FOHA_ADDRESS", help="The head's dashboard, as http://HOST:8265."
)
Address = Annotated[str, _ADDRESS]
Out = Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or one fetched into before.")]
Id = Annotated[str, typer.Argument(metavar="ID", help="As `foha submit` printed it.")]
Root = Annotated[str | None, typer.Option(metavar="DIR", help="Where the head keeps results.")]
_PYTHON = typer.Option(metavar="PATH", help="The Python that runs Ray on the head.")

log = logging.getLogger(__name__)


def _how_far(job: "Submission") -> str:
    from foha_dist.service.status import progress_of

    if job.trials_total is None:
        return f"waiting for {job.waiting_for}" if job.waiting_for else job.reason or ""
    text = display.progress_text(progress_of(job))
    return f"{text}; {job.reason}" if job.reason else text


def _status_line(job: "Submission") -> str:
    return f"{job.id}: {job.state}, {_how_far(job)}".rstrip(", ")


@contextlib.contextmanager
def _following(job_id: str) -> Iterator[Callable[["Progress"], None]]:
    try:
        with display.run_progress() as show:
            yield show
    except KeyboardInterrupt:
        log.info("%s goes on; `foha cancel` stops it", job_id)
        raise typer.Exit(130) from None


def _exit_as(job: "Submission") -> None:
    from foha_dist.service.status import exit_status

    log.info("%s", _status_line(job))
    raise typer.Exit(exit_status(job))


def submit(
    job: options.Job,
    address: Address,
    overrides: options.Set = None,
    plugin: options.PluginFile = None,
    wait: Annotated[bool, typer.Option("--wait", help="Follow the job to its end.")] = False,
    root: Root = None,
    python: Annotated[str, _PYTHON] = "python",
    mirror: options.Mirror = None,
) -> None:
    """Send a job to a cluster and print its id. Sending it again resumes."""
    job_id = api.submit(
        job,
        address=address,
        overrides=overrides or (),
        plugin=plugin,
        root=root,
        python=python,
        mirror=mirror,
    )
    print(job_id, flush=True)
    if wait:
        from foha_dist.service.status import follow_job

        with _following(job_id) as show:
            *_, ended = follow_job(job_id, address, show)
        _exit_as(ended)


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


def resume(address: Address, root: Root = None, python: Annotated[str, _PYTHON] = "python") -> None:
    """Go on with the unfinished jobs of a restarted head, and print their ids."""
    resumed = api.resume(address=address, root=root, python=python)
    for job_id in resumed:
        print(job_id)
    log.info("resumed %d job%s", len(resumed), "s" * (len(resumed) != 1))


def fetch(
    source: Annotated[
        str, typer.Argument(metavar="ID|URI", help="A job's id, or a mirror's URI or path.")
    ],
    out: Out,
    address: Annotated[str | None, _ADDRESS] = None,
    root: Root = None,
    python: Annotated[str | None, _PYTHON] = None,
    figures: options.Figures = True,
) -> None:
    """Copy a submitted job's results here, even while it runs; or a mirror's."""
    from foha_dist.service.fetch import fetch_results

    log.info("fetching")
    display.print_results(
        *fetch_results(source, address, out, root=root, python=python, figures=figures),
        page=figures,
    )


def watch(job_id: Id, address: Address, out: Out, figures: options.Figures = True) -> None:
    """Fetch again and again until the job ends. The page reloads itself."""
    from foha_dist.service.fetch import watch_results

    with _following(job_id) as show:
        job, plan, results = watch_results(job_id, address, out, figures=figures, on_progress=show)
    display.print_results(plan, results, page=figures)
    _exit_as(job)


COMMANDS = submit, jobs, status, logs, cancel, resume, fetch, watch
