"""Directions from many frequencies: by plane waves where those explain the band, else by vote.

Plane waves explain a band if white noise can account for what they leave in its frequency bins
(plane_waves.py). In a vote, each bin scores every direction, and the peaks of the sum win
(votes.py). A "sine" is sin(theta). The margins below are chosen, not derived.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from foha_dist.errors import InputError
from foha_dist.estimation.estimate import Estimate
from foha_dist.recordings import narrowband
from foha_dist.recordings.accuracy import sines_to_degrees
from foha_dist.recordings.channel_faults import check_channels, warn_of_dead_channel
from foha_dist.recordings.geometry import Geometry
from foha_dist.recordings.layout import Recording
from foha_dist.recordings.remarks import Remarks, with_remarks
from foha_dist.recordings.settings import EstimateSettings
from foha_dist.recordings.wideband.bins import thinned, voting_bins
from foha_dist.recordings.wideband.echoes import echo_warning
from foha_dist.recordings.wideband.plane_waves import (
    NO_SOURCE_WARNING,
    find_plane_waves,
    warnings_from_waves,
)
from foha_dist.recordings.wideband.stft import ShortTimeTransform, Spectra
from foha_dist.recordings.wideband.votes import (
    Votes,
    estimator_votes,
    music_votes,
    peak_sines,
    winning_sines,
)

_TOP_OF_BAND = 0.95  # of the frequency at which the closest sensors alias, or of the highest bin's
_MAX_BINS = 1024
_NARROW_BAND = 0.3  # of its highest frequency; over a wider band, the aliases do not line up
_ALIASING_MARGIN = 1.2  # A band that starts within this factor of aliasing counts as aliased.


@dataclass(frozen=True, kw_only=True, eq=False)
class Wideband(Estimate):
    """An estimate, and each bin's part in it."""

    frequencies: np.ndarray = field(repr=False)
    """The centre of each bin that voted, in Hz."""
    votes: Callable[[np.ndarray], np.ndarray] = field(repr=False)
    """Maps angles in degrees to bins x angles, from 0 to 1."""


def from_samples(
    recording: Recording,
    settings: EstimateSettings,
    remarks: Remarks,
    *,
    rate_hz: float,
    carrier_hz: float,
    speed_m_s: float,
    band_hz: tuple[float, float] | None,
    frequency_hz: float | None,
) -> tuple[str, Estimate]:
    """Return the name of the estimator that was used, and its checked answer.

    With `frequency_hz` only the bin that holds it is used. Otherwise the bins of `band_hz` are, or
    by default all that do not alias. The positions in `settings` are in metres.
    """
    geometry = settings.geometry
    name = settings.estimator_name("music")
    delays_s = _delays_s(geometry, speed_m_s)
    sensors = len(delays_s)
    transform = ShortTimeTransform(recording, rate_hz, carrier_hz, crossing_s=delays_s[-1])
    largest = check_channels(recording, remarks)
    needs_snapshots = bool(frequency_hz) or not _is_plain_music(settings, name)
    if not needs_snapshots and (settings.sources or 0) >= sensors:
        raise InputError(
            f"{settings.sources} sources, but {sensors} sensors identify {sensors - 1}"
        )
    if frequency_hz:
        half_width_hz = transform.width_hz / 2
        bins = _bins_in(transform, frequency_hz - half_width_hz, frequency_hz + half_width_hz)[:1]
    else:
        low_hz, high_hz = band_hz or _default_band_hz(transform, geometry, speed_m_s)
        bins = _bins_in(transform, low_hz, high_hz)
    spectra = transform.measure(
        bins, geometry.channel_order, settings.gains, largest, keep_snapshots=needs_snapshots
    )
    if needs_snapshots and spectra.snapshots.shape[2] < spectra.moments.frames:
        remarks.notes.append(f"`{name}` got the first {spectra.snapshots.shape[2]:,} frames")
    if frequency_hz:
        return _from_one_bin(spectra, settings, speed_m_s, remarks)
    warn_of_dead_channel(spectra.channel_powers, remarks)
    answer = _from_band(
        spectra,
        settings,
        name,
        remarks,
        speed_m_s=speed_m_s,
        band_given=band_hz is not None,
        frame_length=transform.frame_length,
    )
    return name, with_remarks(answer, remarks, settings.sources)


def _delays_s(geometry: Geometry, speed_m_s: float) -> np.ndarray:
    """Return the time that a wave along the array takes from the first sensor to each."""
    return np.array(geometry.positions) * geometry.step / speed_m_s


def _is_plain_music(settings: EstimateSettings, name: str) -> bool:
    """Whether the estimator is the default, which needs only the bins' covariances."""
    return name == "music" and settings.is_built_in(name) and not settings.options


def _default_band_hz(
    transform: ShortTimeTransform, geometry: Geometry, speed_m_s: float
) -> tuple[float, float]:
    """Return the band from above the leakage of 0 Hz to just under the start of aliasing."""
    aliasing_hz = speed_m_s / (2 * geometry.step * np.diff(geometry.positions).min())
    return 2 * transform.width_hz, _TOP_OF_BAND * min(aliasing_hz, transform.centres_hz.max())


def _bins_in(transform: ShortTimeTransform, low_hz: float, high_hz: float) -> np.ndarray:
    """Return the numbers of the bins of a band, in rising frequency, thinned if they are many."""
    centres_hz = transform.centres_hz
    bins = np.flatnonzero((centres_hz >= low_hz) & (centres_hz <= high_hz) & (centres_hz > 0))
    if not len(bins):
        raise InputError(
            f"no frequency of the recording lies from {low_hz:g} to {high_hz:g} Hz: it has "
            f"{max(centres_hz.min(), 0):g} to {centres_hz.max():g}, "
            f"in steps of {transform.width_hz:.3g}"
        )
    return thinned(bins[np.argsort(centres_hz[bins])], _MAX_BINS)


def _from_one_bin(
    spectra: Spectra, settings: EstimateSettings, speed_m_s: float, remarks: Remarks
) -> tuple[str, Estimate]:
    """Treat the frames of a single bin as narrowband snapshots."""
    frequency_hz = spectra.frequencies_hz[0]
    remarks.notes.append(
        f"used one bin of {spectra.moments.width_hz:.3g} Hz, at {frequency_hz:.5g} Hz"
    )
    # A recording has its channels in the user's order.
    snapshots = spectra.snapshots[0][np.argsort(settings.geometry.channel_order)]
    recording = Recording(
        read=lambda start, stop: snapshots[:, start:stop],
        length=snapshots.shape[1],
        real=False,
        notes=(),
    )
    # The gains have been applied. A tone can be the same in every frame, so the mean must stay.
    settings = dataclasses.replace(settings, gains=np.ones(len(snapshots)), keep_mean=True)
    array = settings.geometry.array(frequency_hz / speed_m_s)
    return narrowband.from_snapshots(recording, settings, array, remarks, default_estimator="music")


def _from_band(
    spectra: Spectra,
    settings: EstimateSettings,
    name: str,
    remarks: Remarks,
    *,
    speed_m_s: float,
    band_given: bool,
    frame_length: int,
) -> Estimate:
    """Fit plane waves and hold a vote, take the answer from one of them, and check it."""
    sources = settings.sources
    delays_s = _delays_s(settings.geometry, speed_m_s)
    plain_music = _is_plain_music(settings, name)
    sign = -1 if settings.conjugate else 1  # Conjugating the data mirrors every angle.

    waves = find_plane_waves(spectra.moments, delays_s, sources)
    if waves:
        # Then there is no glitch to guard against, and short sounds may count in full.
        spectra = dataclasses.replace(spectra, covariances=spectra.moments.covariances)
    bins = voting_bins(spectra, delays_s, sources, band_given=band_given)
    votes = None
    if bins.count and plain_music:
        votes = music_votes(bins)
    elif bins.count:
        votes = estimator_votes(bins, spectra, settings, name, speed_m_s)

    if waves and plain_music and (not votes or waves.agree_with(sources)):
        sines = waves.sines[:sources]
        errors_deg = waves.errors_deg[:sources]
        how = "fitted plane waves to"
        used_hz = spectra.moments.centres_hz
    else:
        if not votes:
            sines = np.zeros(0)
        elif waves:
            sines = peak_sines(votes, bins.sine_grid, sources or len(waves.sines))
        else:
            sines = winning_sines(bins, votes, sources, sign, remarks)
        errors_deg = None
        how = f"combined `{name}` over"
        used_hz = bins.frequencies_hz

    if waves:
        remarks.warnings.extend(warnings_from_waves(waves, sines, sources, sign))
    elif not votes or not len(sines):
        remarks.warnings.append(NO_SOURCE_WARNING)
    else:
        # Any fault that has been named would explain a poor vote better than echoes do.
        if not remarks.warnings:
            warning = echo_warning(bins, votes, sines, spectra.moments.width_hz, sign)
            if warning:
                remarks.warnings.append(warning)
        remarks.notes.append(
            "plane waves in white noise do not explain the band, as in a room with echoes, so an "
            "error of a few degrees could pass unnoticed"
        )
    if len(sines):
        remarks.notes.append(
            f"{how} {len(used_hz)} bins from {used_hz.min():.0f} to {used_hz.max():.0f} Hz, "
            f"in frames of {frame_length} samples"
        )
        _warn_of_aliasing(bins.frequencies_hz if votes else used_hz, delays_s, remarks)

    angles_deg = sign * sines_to_degrees(sines)
    rising = np.argsort(angles_deg)
    answer = Estimate(
        angles_deg=angles_deg[rising], errors_deg=None if errors_deg is None else errors_deg[rising]
    )
    if votes:
        return _with_votes(answer, votes, sign, spectra.moments.centres_hz[bins.indices])
    return answer


def _warn_of_aliasing(frequencies_hz: np.ndarray, delays_s: np.ndarray, remarks: Remarks) -> None:
    """Warn if the signal lies in a narrow band at which even the closest sensors alias."""
    aliasing_hz = 0.5 / np.diff(delays_s).min()
    is_aliased = aliasing_hz < _ALIASING_MARGIN * frequencies_hz.min()
    is_narrow = np.ptp(frequencies_hz) < _NARROW_BAND * frequencies_hz.max()
    if is_aliased and is_narrow:
        remarks.warnings.append(
            f"the band is narrow and lies above {aliasing_hz:.0f} Hz, where the sensors alias, so "
            "other directions may fit as well. Give a wider --band, or one --frequency to list them"
        )


def _with_votes(answer: Estimate, votes: Votes, sign: int, centres_hz: np.ndarray) -> Wideband:
    """Attach the bins' votes to an answer, with their mean as its spectrum."""

    def votes_by_angle(angles_deg: np.ndarray) -> np.ndarray:
        return votes(sign * np.sin(np.radians(angles_deg)))

    return Wideband(
        angles_deg=answer.angles_deg,
        errors_deg=answer.errors_deg,
        spectrum=lambda angles_deg: votes_by_angle(angles_deg).mean(axis=0),
        frequencies=centres_hz,
        votes=votes_by_angle,
    )
