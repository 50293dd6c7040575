"""Commands for results folders."""

import logging
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from foha_dist import api
from foha_dist.cli import display, options

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]

log = logging.getLogger(__name__)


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


def compare(
    folder: Folder,
    against: Annotated[str, typer.Option(metavar="LABEL", help="An array or an estimator.")],
    figures: options.Figures = True,
) -> None:
    """Compare every point with that of one array or estimator, trial by trial."""
    from foha_dist.reporting.comparisons import account
    from foha_dist.reporting.report import compare_folder

    plan, baseline, results = compare_folder(folder, against, figures=figures)
    display.print_comparisons(plan, results)
    print(textwrap.fill(account(results.comparisons, baseline), 100), flush=True)
    log.info("table: %s", folder / "comparisons.csv")
    if figures:
        log.info("report: %s", folder / "report.html")


def plot(
    folder: Folder,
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
    log.info("plot: %s", api.plot(folder, x=x, y=y, by=by, where=where or (), width=width, out=out))


COMMANDS = report, compare, plot, merge, replay
