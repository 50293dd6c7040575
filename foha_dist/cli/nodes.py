"""The commands that make a machine part of a cluster."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Make this machine a cluster's head, or one of its workers.",
)
CoresOption = Annotated[
    int | None, typer.Option(metavar="N", help="Cores to compute with; may be 0. Default: all.")
]


@app.command()
def head(
    cores: CoresOption = None,
    root: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where jobs and results stay. Default: ~/foha-results."),
    ] = None,
    port: Annotated[int, typer.Option(metavar="P", help="The port that workers join.")] = 6379,
    dashboard: Annotated[
        str,
        typer.Option(metavar="HOST:PORT", help="Where jobs are submitted; `none` takes no jobs."),
    ] = "127.0.0.1:8265",
    ip: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Which of this machine's addresses workers use."),
    ] = None,
) -> None:
    """Run a head in the foreground, and go on with its unfinished jobs."""
    from foha_dist.service.head_node import run_head

    run_head(cores=cores, root=root, port=port, dashboard=dashboard, ip=ip)


@app.command()
def join(
    address: Annotated[str, typer.Argument(metavar="HOST[:PORT]", help="As the head printed it.")],
    cores: CoresOption = None,
) -> None:
    """Run a worker in the foreground. It waits for the head, and joins again if that is lost."""
    from foha_dist.service.worker_node import run_worker

    run_worker(address, cores)
