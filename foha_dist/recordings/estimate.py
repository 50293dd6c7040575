"""From a user's arguments to an answer: open the data, and choose the way to go."""

import contextlib
import dataclasses
import operator
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from foha_dist.errors import InputError
from foha_dist.estimation.estimate import Estimate
from foha_dist.job import values
from foha_dist.numerics.threads import one_thread
from foha_dist.plugins.plugin import PluginPaths, read_plugin
from foha_dist.plugins.registry import open_registry
from foha_dist.recordings import narrowband
from foha_dist.recordings.calibration import read_calibration
from foha_dist.recordings.conditioning import Remarks, spans
from foha_dist.recordings.formats.opening import open_file, reading
from foha_dist.recordings.formats.stored import Stored, in_memory
from foha_dist.recordings.geometry import Geometry, read_positions
from foha_dist.recordings.layout import Recording, arrange
from foha_dist.recordings.settings import Request, positive, read_band
from foha_dist.recordings.wideband import estimator as wideband

_LIGHT = 299_792_458.0
_SPEEDS = "give --speed in m/s: about 343 in air, 1500 in water and 299792458 for radio"


def _open(
    data: Any, variable: str | None, format: str | None, sensors: int | None, square: bool
) -> tuple[Path | None, Stored]:
    if isinstance(data, str | os.PathLike):
        path = Path(data).expanduser()
        return path, open_file(
            path, variable=variable, format=format, sensors=sensors, square=square
        )
    if variable is not None or format is not None:
        raise InputError("`variable` and `format` are for a file, not for an array")
    with reading(None):
        return None, in_memory(np.asarray(data))


def _guarded(recording: Recording, path: Path | None) -> Recording:
    """Name the file in whatever goes wrong later, and notice complex data that is really real."""

    def read(start: int, stop: int) -> np.ndarray:
        with reading(path), np.errstate(invalid="ignore"):
            return recording.read(start, stop)

    if recording.real or any(read(*each).imag.any() for each in spans(0, recording.length)):
        return dataclasses.replace(recording, read=read)
    return dataclasses.replace(recording, read=lambda a, b: read(a, b).real, real=True)


def _matrix(recording: Recording, stored: Stored, channels: list[int] | None) -> np.ndarray:
    """Return the covariance of the chosen channels. Paired columns are joined here."""
    rows = stored.shape[0]
    if recording.length not in (rows, 2 * rows * recording.real):
        raise InputError(f"a covariance is square, and this is {stored.size}")
    matrix = recording.read(0, recording.length)
    matrix = matrix if recording.length == rows else matrix[:, ::2] + 1j * matrix[:, 1::2]
    return matrix[:, channels or slice(None)]


@dataclass(frozen=True, kw_only=True)
class _Waves:
    """What turns positions into wavelengths."""

    spacing: float | None
    """None if the positions are in metres."""
    speed: float | None
    frequency: float | None
    band: tuple[float, float] | None
    rate: float | None

    def __post_init__(self) -> None:
        if self.spacing and (self.speed or self.frequency or self.band):
            raise InputError("--speed, --frequency and --band go with --positions-m")
        if self.frequency and self.band:
            raise InputError("give either --frequency or --band")

    def speed_in(self, stored: Stored, remarks: Remarks) -> float:
        if not self.speed and not stored.carrier:
            raise InputError(f"positions in metres need a speed; {_SPEEDS}")
        remarks.notes += ["the file names a carrier, so the speed is light's"] * (not self.speed)
        return self.speed or _LIGHT

    def unit(self, stored: Stored, remarks: Remarks) -> float:
        """Return the unit of the positions in wavelengths, at one frequency."""
        if self.spacing:
            return self.spacing
        if not (frequency := self.frequency or stored.carrier):
            raise InputError("positions in metres need --frequency, the carrier's in Hz, or --band")
        remarks.notes += [f"the carrier is the file's, {frequency:.9g} Hz"] * (not self.frequency)
        return frequency / self.speed_in(stored, remarks)


def _from_recording(
    recording: Recording, stored: Stored, request: Request, waves: _Waves, remarks: Remarks
) -> tuple[str, Estimate]:
    if not recording.real and not waves.band:
        array = request.geometry.array(waves.unit(stored, remarks))
        return narrowband.from_snapshots(recording, request, array, remarks)
    if waves.spacing:
        raise InputError(
            "the data is real, so it cannot tell +theta from -theta at one spacing. For sound, "
            "give --positions-m and --speed; otherwise give complex (I/Q) snapshots"
        )
    if not (rate := waves.rate or positive(stored.rate, "the file's sample rate")):
        raise InputError("the data does not give its sample rate; give --rate in Hz")
    remarks.notes += [f"the sample rate is the file's, {rate:.9g} Hz"] * (not waves.rate)
    return wideband.from_samples(
        recording,
        request,
        remarks,
        rate=rate,
        carrier=0.0 if recording.real else stored.carrier or 0.0,
        speed=waves.speed_in(stored, remarks),
        band=waves.band,
        frequency=waves.frequency,
    )


def _plot(found: Estimate, name: str, path: Path) -> None:
    from foha_dist.reporting.figures.spectrum import plot_spectrum, plot_votes

    if isinstance(found, wideband.Wideband):
        plot_votes(found, found.frequencies, found.votes, name, path)
    else:
        plot_spectrum(found, None, name, path)


def estimate(
    snapshots: ArrayLike | str | os.PathLike[str],
    *,
    positions: Sequence[float] | str | None = None,
    sources: int | None = None,
    estimator: str | None = None,
    spacing: float = 0.5,
    positions_m: Sequence[float] | str | None = None,
    speed: float | None = None,
    frequency: float | None = None,
    band: Sequence[float] | str | None = None,
    rate: float | None = None,
    options: Mapping[str, Any] | None = None,
    plugin: PluginPaths = None,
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
    if (metres := positions_m is not None) == (positions is not None):
        raise InputError("give either --positions, in units of --spacing, or --positions-m")
    if metres and spacing != 0.5:
        raise InputError("--spacing goes with --positions; metres need --speed and --frequency")
    if plot is not None:
        from foha_dist.reporting.figures.style import figure_format

        figure_format(Path(plot))
    places = read_positions(positions_m if metres else positions, "--positions" + "-m" * metres)
    waves = _Waves(
        spacing=None if metres else positive(spacing, "the spacing"),
        speed=positive(speed, "--speed"),
        frequency=positive(frequency, "--frequency"),
        band=read_band(band),
        rate=positive(rate, "--rate"),
    )
    listed = values.integer_list(channels, "--channels") if isinstance(channels, str) else channels
    picked, sensors = None if listed is None else list(map(operator.index, listed)), len(places)
    with contextlib.ExitStack() as stack:
        stack.enter_context(one_thread())
        request = Request(
            geometry=Geometry.of(places),
            channels=picked or list(range(sensors)),
            sources=sources,
            estimator=estimator,
            options=options or {},
            names=stack.enter_context(open_registry(read_plugin(plugin))),
            gains=read_calibration(calibration, sensors, picked),
            conjugate=conjugate,
            keep_mean=keep_mean,
        )
        path, stored = _open(snapshots, variable, format, None if picked else sensors, covariance)
        with reading(path):
            recording = arrange(
                stored,
                sensors,
                channels=picked,
                axis=0 if covariance else channel_axis,
                iq=iq,
                real_allowed=metres,
            )
        recording = _guarded(recording, path)
        remarks = Remarks(notes=list(stored.notes if covariance else recording.notes))
        remarks.notes += ["calibrated, as asked"] * (calibration is not None)
        if covariance:
            array = request.geometry.array(waves.unit(stored, remarks))
            matrix = _matrix(recording, stored, picked)
            name, found = narrowband.from_matrix(matrix, request, array, remarks)
        else:
            name, found = _from_recording(recording, stored, request, waves, remarks)
    if plot is not None:
        _plot(found, name, Path(plot).expanduser())
    return found
