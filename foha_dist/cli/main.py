"""The command's entry: its subcommands, its log, and how errors become exit statuses."""

import io
import logging
import sys
from typing import Annotated

import typer

from foha_dist.cli import arrays, cluster, estimate, nodes, results, runs
from foha_dist.errors import FohaError
from foha_dist.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    *runs.COMMANDS,
    *results.COMMANDS,
    *arrays.COMMANDS,
    estimate.estimate,
    *cluster.COMMANDS,
):
    app.command()(_command)
app.add_typer(nodes.app, name="node")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"foha-dist {__version__}")
        raise typer.Exit


@app.callback()
def _foha(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Monte Carlo direction finding with sparse arrays and fourth-order cumulants.

    Start with `foha init`, then `foha run job.yaml`.
    """


class _StderrHandler(logging.Handler):
    """Looks up `sys.stderr` for each record, since a progress bar puts itself in its place."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        print(prefix + record.getMessage(), file=sys.stderr)


def main() -> None:
    """Run the command line."""
    # A name that the terminal cannot encode is escaped, so that printing it does not fail.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    logger = logging.getLogger("foha_dist")
    logger.handlers = [_StderrHandler()]
    logger.setLevel(logging.INFO)
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # It complains of a read-only home.
    try:
        app(prog_name="foha")
    except FohaError as error:
        for line in str(error).splitlines():
            logger.error("%s", line)
        sys.exit(error.exit_status)
    except MemoryError:
        logger.error("this machine does not have enough memory for that")
        sys.exit(1)
