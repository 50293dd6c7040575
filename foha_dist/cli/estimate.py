"""The command that estimates directions from a recording."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import foha_dist
from foha_dist.cli import display, options
from foha_dist.errors import InputError

if TYPE_CHECKING:
    import numpy as np

log = logging.getLogger(__name__)


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def _parse_estimator_options(texts: list[str]) -> dict[str, str]:
    """Read each `--option NAME=VALUE`. The last value of a name wins."""
    values = {}
    for text in texts:
        name, equals_sign, value = text.partition("=")
        if not equals_sign:
            raise InputError(f"--option is NAME=VALUE, not `{text[:80]}`")
        values[name.strip()] = value
    return values


def _list_or_none(values: "np.ndarray | None") -> list[float] | None:
    return None if values is None else values.tolist()


def _print_as_json(result: "foha_dist.Estimate") -> None:
    """Print all of an estimate but its spectrum."""
    display.print_json(
        {
            "angles_deg": _list_or_none(result.angles_deg),
            "powers_db": _list_or_none(result.powers_db),
            "errors_deg": _list_or_none(result.errors_deg),
            "aliases_deg": result.aliases_deg,
            "warning": result.warning,
            "notes": result.notes,
        }
    )


def _print_as_text(result: "foha_dist.Estimate") -> None:
    """Print the angles. Errors and powers are logged, so that scripts find one line on stdout."""
    if len(result.angles_deg) == 0:
        print("Degrees from broadside: none")
        return
    if result.errors_deg is not None:
        log.info("standard errors: %s", " ".join(f"{error:.2g}" for error in result.errors_deg))
    if result.powers_db is not None:
        log.info("dB over the noise: %s", " ".join(f"{power:.1f}" for power in result.powers_db))
    print("Degrees from broadside:", *(f"{angle:.3f}" for angle in result.angles_deg))


def estimate(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="NumPy, MAT, WAV, FLAC, SigMF, CSV or raw samples."),
    ],
    positions: Annotated[str | None, _option("LIST", "Of each channel, as 0,1,4 or 0:7.")] = None,
    spacing: options.SpacingOption = 0.5,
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
    plugin: options.PluginOption = None,
    include: options.IncludeOption = None,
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
    as_json: options.JsonOption = False,
    plot: options.PlotOption = None,
) -> None:
    """Estimate directions from a recording, and check them against it."""
    result = foha_dist.estimate(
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
        options=_parse_estimator_options(option or []),
        plugin=plugin,
        include=include,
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
    for note in result.notes:
        log.info("%s", note)
    if result.warning:
        log.warning("%s", result.warning)
    if as_json:
        _print_as_json(result)
    else:
        _print_as_text(result)
