"""`estimate`: from a user's arguments to a checked answer.

The arguments are sorted into three values, which are all that the other modules see of them.
`ReadOptions` says where the channels are in the data, `Units` gives them a physical scale, and
`EstimateSettings` says what to do with them.
"""

import contextlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from foha_dist.errors import InputError
from foha_dist.estimation.estimate import Estimate
from foha_dist.numerics.threads import one_thread
from foha_dist.plugins.naming import Includes, Plugins, read_plugin
from foha_dist.plugins.registry import open_registry
from foha_dist.recordings import narrowband
from foha_dist.recordings.calibration import read_calibration
from foha_dist.recordings.formats.stored import Stored
from foha_dist.recordings.geometry import Geometry, read_positions
from foha_dist.recordings.inputs import ReadOptions, open_recording, read_channels, read_covariance
from foha_dist.recordings.layout import Recording
from foha_dist.recordings.remarks import Remarks
from foha_dist.recordings.settings import EstimateSettings
from foha_dist.recordings.units import Units, read_band, read_positive
from foha_dist.recordings.wideband import estimator as wideband

_DEFAULT_SPACING = 0.5


def estimate(
    snapshots: ArrayLike | str | os.PathLike[str],
    *,
    positions: Sequence[float] | str | None = None,
    sources: int | None = None,
    estimator: str | None = None,
    spacing: float = _DEFAULT_SPACING,
    positions_m: Sequence[float] | str | None = None,
    speed: float | None = None,
    frequency: float | None = None,
    band: Sequence[float] | str | None = None,
    rate: float | None = None,
    options: Mapping[str, Any] | None = None,
    plugin: Plugins = None,
    include: Includes = None,
    channels: Sequence[int] | str | None = None,
    channel_axis: int | None = None,
    iq: str | None = None,
    variable: str | None = None,
    format: str | None = None,
    covariance: bool = False,
    calibration: ArrayLike | str | os.PathLike[str] | None = None,
    keep_mean: bool = False,
    conjugate: bool = False,
    plot: str | os.PathLike[str] | None = None,
) -> Estimate:
    """Estimate directions from an array or a file, and check them against it.

    `positions[n]` is the position of the n-th channel, in any order. Without `sources`, they are
    counted. Each argument is the option of `foha estimate` that has its name.
    """
    in_metres = positions_m is not None
    if in_metres == (positions is not None):
        raise InputError("give either --positions, in units of --spacing, or --positions-m")
    if in_metres and spacing != _DEFAULT_SPACING:
        raise InputError("--spacing goes with --positions; metres need --speed and --frequency")
    if plot is not None:
        _check_figure_format(Path(plot))
    if in_metres:
        channel_positions = read_positions(positions_m, "--positions-m")
    else:
        channel_positions = read_positions(positions, "--positions")
    sensors = len(channel_positions)

    units = Units(
        spacing_wavelengths=None if in_metres else read_positive(spacing, "the spacing"),
        speed_m_s=read_positive(speed, "--speed"),
        frequency_hz=read_positive(frequency, "--frequency"),
        band_hz=read_band(band),
        rate_hz=read_positive(rate, "--rate"),
    )
    read_options = ReadOptions(
        variable=variable,
        format=format,
        channels=read_channels(channels),
        channel_axis=channel_axis,
        iq=iq,
        covariance=covariance,
        real_allowed=in_metres,
    )
    with contextlib.ExitStack() as stack:
        stack.enter_context(one_thread())
        settings = EstimateSettings(
            geometry=Geometry.of(channel_positions),
            channels=read_options.channels or list(range(sensors)),
            sources=sources,
            estimator=estimator,
            options=options or {},
            registry=stack.enter_context(open_registry(read_plugin(plugin, include), aloud=True)),
            gains=read_calibration(calibration, sensors, read_options.channels),
            calibrated=calibration is not None,
            conjugate=conjugate,
            keep_mean=keep_mean,
        )
        name, answer = _read_and_estimate(snapshots, read_options, units, settings)
    if plot is not None:
        _plot(answer, name, Path(plot).expanduser())
    return answer


def _read_and_estimate(
    source: Any, read_options: ReadOptions, units: Units, settings: EstimateSettings
) -> tuple[str, Estimate]:
    """Treat the data as a covariance, as snapshots or as wideband samples, whichever it is.

    Return the name of the estimator that was used, and its answer.
    """
    stored, recording = open_recording(source, len(settings.channels), read_options)
    # A recording's notes say which axis was taken for the sensors, which a covariance has twice.
    remarks = Remarks(notes=list(stored.notes if read_options.covariance else recording.notes))
    if settings.calibrated:
        remarks.notes.append("calibrated, as asked")
    if not read_options.covariance and (recording.real or units.band_hz):
        return _estimate_wideband(recording, stored, units, settings, remarks)
    array = settings.geometry.array(units.resolve_wavelengths_per_unit(stored, remarks))
    if read_options.covariance:
        matrix = read_covariance(recording, stored, read_options.channels)
        return narrowband.from_covariance(matrix, settings, array, remarks)
    return narrowband.from_snapshots(recording, settings, array, remarks)


def _estimate_wideband(
    recording: Recording, stored: Stored, units: Units, settings: EstimateSettings, remarks: Remarks
) -> tuple[str, Estimate]:
    """Settle the sample rate, the carrier and the speed, and estimate over frequency bins."""
    if units.spacing_wavelengths:
        raise InputError(
            "the data is real, so it cannot tell +theta from -theta at one spacing. For sound, "
            "give --positions-m and --speed; otherwise give complex (I/Q) snapshots"
        )
    carrier_hz = stored.carrier if stored.carrier and not recording.real else 0.0
    return wideband.from_samples(
        recording,
        settings,
        remarks,
        rate_hz=units.resolve_rate_hz(stored, remarks),
        carrier_hz=carrier_hz,
        speed_m_s=units.resolve_speed_m_s(stored, remarks),
        band_hz=units.band_hz,
        frequency_hz=units.frequency_hz,
    )


def _check_figure_format(path: Path) -> None:
    """Refuse a figure that could not be written, before any time is spent on the data."""
    from foha_dist.reporting.figures.style import figure_format

    figure_format(path)


def _plot(answer: Estimate, name: str, path: Path) -> None:
    """Draw the bins' votes if the answer has them, and otherwise its spectrum."""
    from foha_dist.reporting.figures.spectrum import plot_spectrum, plot_votes

    if isinstance(answer, wideband.Wideband):
        plot_votes(answer, answer.frequencies, answer.votes, name, path)
    else:
        plot_spectrum(answer, None, name, path)
