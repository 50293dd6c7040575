"""Directions from many frequencies: by plane waves where those explain the band, else by vote."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from foha_dist.errors import InputError
from foha_dist.estimation.estimate import Estimate, listed
from foha_dist.recordings.check import TOLERANCE_DEG, errors_in_degrees, vagueness
from foha_dist.recordings.conditioning import Remarks, inspect, report_faint
from foha_dist.recordings.layout import Recording
from foha_dist.recordings.narrowband import from_snapshots, with_remarks
from foha_dist.recordings.settings import Request
from foha_dist.recordings.wideband.echoes import doubt
from foha_dist.recordings.wideband.plane_waves import Waves, plane_waves
from foha_dist.recordings.wideband.stft import Transform
from foha_dist.recordings.wideband.votes import (
    Votes,
    elected,
    estimator_votes,
    music_votes,
    peaks,
    useful_bins,
)

_MARGIN = 0.95  # of the frequency at which the closest sensors alias
_MOST_BINS = 1024
_NOTHING = "no source stands out from the noise at any frequency of the band"


@dataclass(frozen=True, kw_only=True, eq=False)
class Wideband(Estimate):
    """An estimate, and each bin's part in it."""

    frequencies: np.ndarray = field(repr=False)
    votes: Callable[[np.ndarray], np.ndarray] = field(repr=False)
    """Maps angles in degrees to bins x angles, from 0 to 1."""


def _band(
    transform: Transform, request: Request, speed: float, band: tuple[float, float] | None
) -> np.ndarray:
    """Return the bins to use. By default those are under aliasing, and resolve something."""
    geometry, centres = request.geometry, transform.centres
    aliasing = speed / (2 * geometry.step * np.diff(geometry.positions).min())
    high = min(_MARGIN * aliasing, _MARGIN * centres.max())
    low, high = band or (2 * transform.width, high)
    bins = np.flatnonzero((centres >= low) & (centres <= high) & (centres > 0))
    if not len(bins):
        raise InputError(
            f"no frequency of the recording lies from {low:g} to {high:g} Hz: it has "
            f"{max(centres.min(), 0):g} to {centres.max():g}, in steps of {transform.width:.3g}"
        )
    return bins[np.argsort(centres[bins])][:: -(-len(bins) // _MOST_BINS)]


def _errors_deg(waves: Waves) -> np.ndarray:
    return errors_in_degrees(waves.errors, np.degrees(np.arcsin(waves.sines)))


def _judge(waves: Waves, sines: np.ndarray, sources: int | None, sign: int) -> list[str]:
    """Hold an answer against the waves that explain the band, and return the warnings."""
    answer, shown = (sign * np.degrees(np.arcsin(each)) for each in (sines, waves.sines))
    errors = _errors_deg(waves)
    if not len(shown):
        return [_NOTHING]
    if waves.agree_with(sources):
        shown, errors = shown[:sources], errors[:sources]
    count, places = len(shown), listed(shown)
    if sources and sources != count:
        fault = "a source is missing"
        if sources > count:
            fault = "too many sources were asked for, or some are too faint to confirm"
        return [f"{fault}: the data show {count}, at {places} degrees"]
    if len(answer) != count or np.abs(np.sort(answer) - np.sort(shown)).max() > TOLERANCE_DEG:
        return [f"the data put the sources at {places} degrees instead"]
    warnings = []
    if vague := vagueness(shown, errors):
        warnings.append(f"{vague}. Record for longer")
    if not sources and waves.faint.any():
        warnings.append(
            f"the count is in doubt: {listed(shown[waves.faint])} degrees is so faint "
            "that an echo or a misplaced sensor could cause it"
        )
    elif not sources and waves.hint:
        warnings.append("the count is in doubt: the data hint at one more source")
    return warnings


def _aliasing(frequencies: np.ndarray, delays: np.ndarray) -> list[str]:
    limit = 0.5 / np.diff(delays).min()
    if limit >= 1.2 * frequencies.min() or np.ptp(frequencies) >= 0.3 * frequencies.max():
        return []
    return [
        f"the band is narrow and lies above {limit:.0f} Hz, where the sensors alias, so "
        "other directions may fit as well. Give a wider --band, or one --frequency to list them"
    ]


def _with_votes(found: Estimate, votes: Votes, sign: int, frequencies: np.ndarray) -> Wideband:
    def by_angle(angles_deg: np.ndarray) -> np.ndarray:
        return votes(sign * np.sin(np.radians(angles_deg)))

    return Wideband(
        angles_deg=found.angles_deg,
        errors_deg=found.errors_deg,
        spectrum=lambda angles_deg: by_angle(angles_deg).mean(axis=0),
        frequencies=frequencies,
        votes=by_angle,
    )


def from_samples(
    recording: Recording,
    request: Request,
    remarks: Remarks,
    *,
    rate: float,
    carrier: float,
    speed: float,
    band: tuple[float, float] | None,
    frequency: float | None,
) -> tuple[str, Estimate]:
    """Return the estimator's name and its answer, over a band or at one `frequency`."""
    geometry, name = request.geometry, request.name("music")
    delays = np.array(geometry.positions) * geometry.step / speed
    transform, scale = Transform(recording, rate, carrier, delays[-1]), inspect(recording, remarks)
    if frequency:
        band = frequency - transform.width / 2, frequency + transform.width / 2
    plain = name == "music" and request.built_in(name) and not request.options and not frequency
    if plain and (request.sources or 0) >= len(delays):
        raise InputError(
            f"{request.sources} sources, but {len(delays)} sensors identify {len(delays) - 1}"
        )
    chosen = _band(transform, request, speed, band)[: 1 if frequency else None]
    spectra = transform.measure(chosen, geometry.order, request.gains, scale, keep=not plain)
    if not plain and spectra.snapshots.shape[2] < spectra.moments.frames:
        remarks.notes.append(f"`{name}` got the first {spectra.snapshots.shape[2]:,} frames")
    if frequency:
        snapshots = spectra.snapshots[0][np.argsort(geometry.order)]
        remarks.notes.append(
            f"used one bin of {transform.width:.3g} Hz, at {spectra.frequencies[0]:.5g} Hz"
        )
        one = Recording(
            read=lambda a, b: snapshots[:, a:b], length=snapshots.shape[1], real=False, notes=()
        )
        request = dataclasses.replace(request, gains=np.ones(len(delays)), keep_mean=True)
        return from_snapshots(
            one, request, geometry.array(spectra.frequencies[0] / speed), remarks, "music"
        )
    report_faint(spectra.powers, remarks)
    if waves := plane_waves(spectra.moments, delays, request.sources):
        # Then there is no glitch to guard against, and short sounds may count in full.
        spectra = dataclasses.replace(spectra, covariances=spectra.moments.covariances)
    bins = useful_bins(spectra, delays, request.sources, band is not None)
    sign, sines, errors, votes = -1 if request.conjugate else 1, np.zeros(0), None, None
    if len(bins.active):
        votes = music_votes(bins) if plain else estimator_votes(bins, spectra, request, name, speed)
    if waves and plain and (not votes or waves.agree_with(request.sources)):
        sines, errors = waves.sines[: request.sources], _errors_deg(waves)[: request.sources]
        method, used = "fitted plane waves to", spectra.moments.centres
    else:
        method, used = f"combined `{name}` over", bins.frequencies
        if votes and waves:
            sines = peaks(votes, bins.grid, request.sources or len(waves.sines))
        elif votes:
            sines = elected(bins, votes, request.sources, sign, remarks)
    if waves:
        remarks.warnings.extend(_judge(waves, sines, request.sources, sign))
    elif not votes or not len(sines):
        remarks.warnings.append(_NOTHING)
    else:
        # Any fault that has been named would explain a poor vote better than echoes do.
        if not remarks.warnings and (warning := doubt(bins, votes, sines, transform.width, sign)):
            remarks.warnings.append(warning)
        remarks.notes.append(
            "plane waves in white noise do not explain the band, as in a room with echoes, so an "
            "error of a few degrees could pass unnoticed"
        )
    if len(sines):
        remarks.notes.append(
            f"{method} {len(used)} bins from {used.min():.0f} to {used.max():.0f} Hz, in frames "
            f"of {transform.length} samples"
        )
        remarks.warnings.extend(_aliasing(bins.frequencies if votes else used, delays))
    order = np.argsort(angles := sign * np.degrees(np.arcsin(sines)))
    found = Estimate(angles_deg=angles[order], errors_deg=None if errors is None else errors[order])
    if votes:
        found = _with_votes(found, votes, sign, transform.centres[chosen][bins.active])
    return name, with_remarks(found, remarks, request.sources)
