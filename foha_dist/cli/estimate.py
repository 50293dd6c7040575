"""The command that estimates directions from a recording."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

import foha_dist
from foha_dist.cli import display, options
from foha_dist.errors import InputError

log = logging.getLogger(__name__)


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def _named(pairs: list[str]) -> dict[str, str]:
    if odd := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f"--option is NAME=VALUE, not `{odd[0][:80]}`")
    return {name.strip(): value for name, _, value in (pair.partition("=") for pair in pairs)}


def estimate(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="NumPy, MAT, WAV, FLAC, SigMF, CSV or raw samples."),
    ],
    positions: Annotated[str | None, _option("LIST", "Of each channel, as 0,1,4 or 0:7.")] = None,
    spacing: options.Spacing = 0.5,
    positions_m: Annotated[str | None, _option("LIST", "In metres, as 0:0.03:0.21.")] = None,
    speed: Annotated[float | None, _option("M/S", "Of the waves; 343 for air.")] = None,
    frequency: Annotated[float | None, _option("HZ", "The carrier, or the one to use.")] = None,
    band: Annotated[str | None, _option("LOW:HIGH", "Frequencies to combine, in Hz.")] = None,
    rate: Annotated[float | None, _option("HZ", "Samples a second, if the file has none.")] = None,
    sources: Annotated[int | None, _option("D", "Default: count them.")] = None,
    estimator: Annotated[
        str | None, _option("NAME", "Default: ss-music, where it applies.")
    ] = None,
    option: Annotated[
        list[str] | None, _option("NAME=VALUE", "The estimator's; may be repeated.")
    ] = None,
    plugin: options.PluginFile = None,
    channels: Annotated[str | None, _option("LIST", "The channels to use, from 0.")] = None,
    channel_axis: Annotated[int | None, _option("N", "The axis of the channels, from 0.")] = None,
    iq: Annotated[
        str | None, _option("HOW", "Real numbers as I and Q: pairs, halves, first, last or none.")
    ] = None,
    variable: Annotated[str | None, _option("NAME", "Of a .npz or .mat file; or several.")] = None,
    format: Annotated[str | None, _option("TYPE", "Of raw samples, as cf32, ci16 or cu8.")] = None,
    covariance: Annotated[
        bool, typer.Option("--covariance", help="The file holds a covariance matrix.")
    ] = False,
    calibration: Annotated[Path | None, _option("FILE", "Each channel's gain and phase.")] = None,
    keep_mean: Annotated[
        bool, typer.Option("--keep-mean", help="For a carrier at 0 Hz: remove no offset.")
    ] = False,
    conjugate: Annotated[
        bool, typer.Option("--conjugate", help="For data with the other phase sign.")
    ] = False,
    as_json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Estimate directions from a recording, and check them against it."""
    found = foha_dist.estimate(
        file,
        positions=positions,
        spacing=spacing,
        positions_m=positions_m,
        speed=speed,
        frequency=frequency,
        band=band,
        rate=rate,
        sources=sources,
        estimator=estimator,
        options=_named(option or []),
        plugin=plugin,
        channels=channels,
        channel_axis=channel_axis,
        iq=iq,
        variable=variable,
        format=format,
        covariance=covariance,
        calibration=calibration,
        keep_mean=keep_mean,
        conjugate=conjugate,
        plot=plot,
    )
    for note in found.notes:
        log.info("%s", note)
    if found.warning:
        log.warning("%s", found.warning)
    figures = {name: getattr(found, name) for name in ("angles_deg", "powers_db", "errors_deg")}
    if as_json:
        lists = {name: None if each is None else each.tolist() for name, each in figures.items()}
        rest = {"aliases_deg": found.aliases_deg, "warning": found.warning, "notes": found.notes}
        return display.print_json(lists | rest)
    # The other figures go to the log, so that scripts still find one line on standard output.
    if found.errors_deg is not None and len(found.angles_deg):
        log.info("standard errors: %s", " ".join(f"{each:.2g}" for each in found.errors_deg))
    if found.powers_db is not None and len(found.angles_deg):
        log.info("dB over the noise: %s", " ".join(f"{each:.1f}" for each in found.powers_db))
    print("Degrees from broadside:", *([f"{angle:.3f}" for angle in found.angles_deg] or ["none"]))
