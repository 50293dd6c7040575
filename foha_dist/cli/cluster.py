"""Commands that submit jobs to a cluster's head, follow them and fetch their results."""

import contextlib
import dataclasses
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from foha_dist import api
from foha_dist.cli import display, options
from foha_dist.cli.progress_display import progress_text, showing_run_progress

if TYPE_CHECKING:
    from foha_dist.cluster.progress import Progress
    from foha_dist.service.status import Submission

_ADDRESS = typer.Option(
    metavar="URL", envvar="FOHA_ADDRESS", help="The head's dashboard, as http://HOST:8265."
)
AddressOption = Annotated[str, _ADDRESS]
OutOption = Annotated[
    Path, typer.Option(metavar="DIR", help="A new folder, or one fetched into before.")
]
IdArgument = Annotated[str, typer.Argument(metavar="ID", help="As `foha submit` printed it.")]
RootOption = Annotated[
    str | None, typer.Option(metavar="DIR", help="Where the head keeps results.")
]
_PYTHON = typer.Option(metavar="PATH", help="The Python that runs Ray on the head.")

_CTRL_C_EXIT_STATUS = 130

log = logging.getLogger(__name__)


def _progress_summary(job: "Submission") -> str:
    """Say how many trials a job has done, and why it waits or has failed. This may be empty."""
    from foha_dist.service.status import progress_of

    if job.trials_total is None:
        if job.waiting_for:
            return f"waiting for {job.waiting_for}"
        return job.reason or ""
    text = progress_text(progress_of(job))
    return f"{text}; {job.reason}" if job.reason else text


def _status_line(job: "Submission") -> str:
    return f"{job.id}: {job.state}, {_progress_summary(job)}".rstrip(", ")


@contextlib.contextmanager
def _following(job_id: str) -> Iterator[Callable[["Progress"], None]]:
    """Show a job's progress. Ctrl-C ends the command, and leaves the job running."""
    try:
        with showing_run_progress() as show:
            yield show
    except KeyboardInterrupt:
        log.info("%s goes on; `foha cancel` stops it", job_id)
        raise typer.Exit(_CTRL_C_EXIT_STATUS) from None


def _exit_with_job_status(job: "Submission") -> NoReturn:
    """Say how a job ended, and exit with the status that `foha run` would have had."""
    from foha_dist.service.status import exit_status

    log.info("%s", _status_line(job))
    raise typer.Exit(exit_status(job))


def submit(
    job: options.JobArgument,
    address: AddressOption,
    overrides: options.SetOption = None,
    plugin: options.PluginOption = None,
    include: options.IncludeOption = None,
    wait: Annotated[bool, typer.Option("--wait", help="Follow the job to its end.")] = False,
    root: RootOption = None,
    python: Annotated[str, _PYTHON] = "python",
    mirror: options.MirrorOption = None,
) -> None:
    """Send a job to a cluster and print its id. Sending it again resumes."""
    job_id = api.submit(
        job,
        address=address,
        overrides=overrides or (),
        plugin=plugin,
        include=include,
        root=root,
        python=python,
        mirror=mirror,
    )
    print(job_id, flush=True)
    if wait:
        from foha_dist.service.status import follow_job

        with _following(job_id) as show:
            *_, ended_job = follow_job(job_id, address, show)
        _exit_with_job_status(ended_job)


def jobs(address: AddressOption, as_json: options.JsonOption = False) -> None:
    """List the jobs submitted to a cluster."""
    submissions = api.jobs(address=address)
    if as_json:
        display.print_json([dataclasses.asdict(job) for job in submissions])
    else:
        rows = [(job.id, job.name, job.state, _progress_summary(job)) for job in submissions]
        headings = ["Id", "Name", "State", "Progress"]
        display.print_table(headings, rows, align_left=[True] * len(headings))


def status(job_id: IdArgument, address: AddressOption, as_json: options.JsonOption = False) -> None:
    """Show a submitted job's trials done and time remaining."""
    job = api.status(job_id, address=address)
    if as_json:
        display.print_json(dataclasses.asdict(job))
    else:
        print(_status_line(job))


def logs(job_id: IdArgument, address: AddressOption) -> None:
    """Print a submitted job's log."""
    print(api.logs(job_id, address=address), end="")


def cancel(job_id: IdArgument, address: AddressOption) -> None:
    """Stop a submitted job, keeping its trials."""
    print(_status_line(api.cancel(job_id, address=address)))


def resume(
    address: AddressOption, root: RootOption = None, python: Annotated[str, _PYTHON] = "python"
) -> None:
    """Go on with the unfinished jobs of a restarted head, and print their ids."""
    resumed = api.resume(address=address, root=root, python=python)
    for job_id in resumed:
        print(job_id)
    log.info("resumed %d %s", len(resumed), "job" if len(resumed) == 1 else "jobs")


def fetch(
    source: Annotated[
        str, typer.Argument(metavar="ID|URI", help="A job's id, or a mirror's URI or path.")
    ],
    out: OutOption,
    address: Annotated[str | None, _ADDRESS] = None,
    root: RootOption = None,
    python: Annotated[str | None, _PYTHON] = None,
    figures: options.FiguresOption = True,
) -> None:
    """Copy a submitted job's results here, even while it runs; or a mirror's."""
    from foha_dist.service.fetch import fetch_results

    log.info("fetching")
    plan, results = fetch_results(source, address, out, root=root, python=python, figures=figures)
    display.print_results(plan, results, has_page=figures)


def watch(
    job_id: IdArgument,
    address: AddressOption,
    out: OutOption,
    figures: options.FiguresOption = True,
) -> None:
    """Fetch again and again until the job ends. The page reloads itself."""
    from foha_dist.service.fetch import watch_results

    with _following(job_id) as show:
        job, plan, results = watch_results(job_id, address, out, figures=figures, on_progress=show)
    display.print_results(plan, results, has_page=figures)
    _exit_with_job_status(job)


COMMANDS = submit, jobs, status, logs, cancel, resume, fetch, watch
