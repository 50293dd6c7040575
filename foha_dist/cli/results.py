"""Commands for results folders."""

import logging
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from foha_dist import api
from foha_dist.cli import display, options

if TYPE_CHECKING:
    from foha_dist.reporting.replay import Replay

_TEXT_WIDTH = 100

FolderArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]

log = logging.getLogger(__name__)


def report(folder: FolderArgument, figures: options.FiguresOption = True) -> None:
    """Rebuild tables, figures and the page from stored trials."""
    from foha_dist.reporting.report import report_folder

    plan, results = report_folder(folder, figures=figures)
    display.print_results(plan, results, has_page=figures)


def merge(
    folders: Annotated[list[str], typer.Argument(metavar="DIR...", help="Folders or mirrors.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or one to add to.")],
    figures: options.FiguresOption = True,
) -> None:
    """Make one folder and one report from several."""
    from foha_dist.results.merge import merge_folders

    merge_folders(folders, out)
    report(out, figures)


def _print_replay(replayed: "Replay") -> None:
    """Print a trial's score, the estimate nearest to each true angle, and all the estimates."""
    found = f"{replayed.sources_found} of {len(replayed.truth_deg)} found"
    if replayed.rmse_deg is None:
        score = "failed: too few directions"
    else:
        score = f"RMSE {replayed.rmse_deg:.4g} degrees"
    print(f"{replayed.point}, trial {replayed.trial}: {found}, {score}")
    estimates_deg = replayed.angles_deg
    rows = []
    if len(estimates_deg):
        for true_deg in replayed.truth_deg:
            nearest_deg = estimates_deg[abs(estimates_deg - true_deg).argmin()]
            rows.append([f"{true_deg:.4f}", f"{nearest_deg:.4f}", f"{nearest_deg - true_deg:+.4f}"])
    headings = ["Truth", "Nearest estimate", "Error"]
    display.print_table(headings, rows, align_left=[False] * len(headings))
    print("Estimates:", *(f"{angle:.4f}" for angle in estimates_deg))
    if replayed.errors_deg is not None:
        print("Standard errors:", *(f"{error:.2g}" for error in replayed.errors_deg))
    for name, value in replayed.extras.items():
        print(f"extras.{name}: {value:g}")
    for note in replayed.notes:
        print(f"note: {note}")


def replay(
    folder: FolderArgument,
    point: Annotated[
        str, typer.Option(metavar="ID", help="From results.csv; its start is enough.")
    ],
    trial: Annotated[
        int | None, typer.Option(metavar="T", help="From 0. Default: the point's worst.")
    ] = None,
    plugin: options.PluginOption = None,
    include: options.IncludeOption = None,
    plot: options.PlotOption = None,
) -> None:
    """Recompute one trial and plot its spectrum against the truth."""
    replayed = api.replay(
        folder, point=point, trial=trial, plugin=plugin, include=include, plot=plot
    )
    _print_replay(replayed)
    if replayed.warning:
        log.warning("%s", replayed.warning)
    if replayed.matches_stored is False:
        log.warning("the stored trial differs: it came from other code or another kind of machine")
    log.info("plot: %s", replayed.plot)


def compare(
    folder: FolderArgument,
    against: Annotated[str, typer.Option(metavar="LABEL", help="An array or an estimator.")],
    figures: options.FiguresOption = True,
) -> None:
    """Compare every point with that of one array or estimator, trial by trial."""
    from foha_dist.reporting.comparisons import summarise_comparisons
    from foha_dist.reporting.report import compare_folder

    plan, baseline, results = compare_folder(folder, against, figures=figures)
    display.print_comparisons(plan, results)
    print(
        textwrap.fill(summarise_comparisons(results.comparisons, baseline), _TEXT_WIDTH), flush=True
    )
    log.info("table: %s", folder / "comparisons.csv")
    if figures:
        log.info("report: %s", folder / "report.html")


def plot(
    folder: FolderArgument,
    x: Annotated[str, typer.Option("--x", metavar="KEY", help="Such as snr_db or array.")],
    y: Annotated[str, typer.Option("--y", metavar="COLUMN", help="Of results.csv, or `seconds`.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .pdf, .svg, .png or .eps.")],
    by: Annotated[
        str | None, typer.Option(metavar="KEY", help="Gives each of its values a marker.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Keep only these points; may be repeated."),
    ] = None,
    width: Annotated[
        float, typer.Option(metavar="INCHES", help="3.5 is a journal's column.")
    ] = 3.5,
) -> None:
    """Draw any column against any key, for a paper."""
    path = api.plot(folder, x=x, y=y, by=by, where=where or (), width=width, out=out)
    log.info("plot: %s", path)


COMMANDS = report, compare, plot, merge, replay
