"""Choosing the fewest plane waves that explain a band, or finding that none do.

Waves "explain" a band if white noise can account for what they leave in its frequency bins
(band_fit.py). They are added one at a time, so a smaller set that this search misses may exist. A
direction is a "sine", sin(theta), and a sensor's delay is its position over the waves' speed.

Each channel gets a gain of its own if the data call for that, since no two microphones are alike.
The limits on the waves, the gains and the rounds are chosen, not derived.
"""

from dataclasses import dataclass

import numpy as np

from foha_dist.estimation.estimate import format_angles
from foha_dist.recordings.accuracy import (
    TOLERANCE_DEG,
    errors_in_degrees,
    large_error_warning,
    sines_to_degrees,
)
from foha_dist.recordings.wideband.band import Band
from foha_dist.recordings.wideband.band_fit import PlaneWaveFit
from foha_dist.recordings.wideband.stft import BinMoments

NO_SOURCE_WARNING = "no source stands out from the noise at any frequency of the band"

_MAX_WAVES = 8
_GAIN_ROUNDS = 3
_MAX_GAIN_DB = 6.0  # from the mean of the channels
_SETTLED_LOG_GAIN = 1e-3


@dataclass(frozen=True, kw_only=True, eq=False)
class PlaneWaves:
    """The plane waves that explain a band, strongest first."""

    sines: np.ndarray
    errors_deg: np.ndarray
    """The standard error of each direction."""
    faint: np.ndarray
    """Marks the waves that add little to any bin, as flaws of the array or weak echoes would."""
    hints_at_more: bool
    """Whether the data hint at one more wave."""

    def agree_with(self, sources: int | None) -> bool:
        """Whether there are that many waves, and any others are faint. None agrees with any."""
        if not sources:
            return True
        return sources <= len(self.sines) and bool(self.faint[sources:].all())


def find_plane_waves(
    moments: BinMoments, delays_s: np.ndarray, sources: int | None
) -> PlaneWaves | None:
    """Return the fewest waves that explain a band, or None if none do, as in a room with echoes.

    `sources` is the number expected. Up to that many, a hint of a wave is enough to add it. The
    result is also None if no bin holds power, the frames are too few, or too many are expected.
    """
    sensors = len(delays_s)
    expected = sources or 0
    band = Band(moments, delays_s, np.ones(sensors))
    if not len(band.centres_hz) or band.frames < sensors or expected > _MAX_WAVES:
        return None
    # Two more than expected can show that the count is wrong. When counting, two dimensions are
    # left to the noise if the array can spare them, since one eigenvalue cannot show it is white.
    wanted = expected + 2 if expected else max(sensors - 2, 4)
    most = min(sensors - 1, wanted, _MAX_WAVES)
    fit = _simpler(_fit_needed_waves(band, most), _fit_with_gains(moments, band, most))
    if fit is None:
        return None
    while fit.count < min(expected, most) and fit.hints_at_more():
        fit = fit.with_one_more
    strongest_first = np.argsort([-others.costs.sum() for others in fit.without_each])
    sines = fit.sines[strongest_first]
    sine_errors = fit.sine_errors()[strongest_first] if fit.count else np.zeros(0)
    return PlaneWaves(
        sines=sines,
        errors_deg=errors_in_degrees(sine_errors, sines_to_degrees(sines)),
        faint=fit.faint[strongest_first],
        hints_at_more=fit.count < most and fit.hints_at_more(),
    )


def _fit_needed_waves(band: Band, most: int) -> PlaneWaveFit | None:
    """Add waves while each is needed. Return None at once if no `most` waves could do."""
    if not band.has_white_noise_beyond(most):
        return None
    fit = PlaneWaveFit(band, np.zeros(0))
    while fit.count < most and fit.needs_more():
        fit = fit.with_one_more
    return fit


def _fit_with_gains(moments: BinMoments, band: Band, most: int) -> PlaneWaveFit | None:
    """Fit waves and the channels' gains by turns, from the gains that make the channels as loud."""
    gains = np.einsum("bnn->n", band.covariances).real ** 0.5
    fit = None
    for _ in range(_GAIN_ROUNDS):
        gains = gains / np.exp(np.log(gains).mean())
        if np.abs(20 * np.log10(gains)).max() > _MAX_GAIN_DB:
            return None
        fit = _fit_needed_waves(Band(moments, band.delays_s, gains), most)
        if fit is None:
            return None
        # A faint wave may only stand in for the gains, and would hide what is wrong with them.
        strong_sines = fit.sines[~fit.faint]
        strong = PlaneWaveFit(fit.band, strong_sines).refined() if len(strong_sines) else fit
        change = strong.best_gains()
        gains = gains * change
        if np.ptp(np.log(change)) < _SETTLED_LOG_GAIN:
            break
    return fit


def _simpler(
    equal_gains: PlaneWaveFit | None, own_gains: PlaneWaveFit | None
) -> PlaneWaveFit | None:
    """Choose the fit that explains the band with fewer waves, or else with no needless gains."""
    if equal_gains and not equal_gains.explains_band():
        equal_gains = None
    if own_gains and not own_gains.explains_band():
        own_gains = None
    if equal_gains is None or own_gains is None:
        return equal_gains or own_gains
    if equal_gains.count != own_gains.count:
        return min(equal_gains, own_gains, key=lambda fit: fit.count)
    return own_gains if own_gains.gains_are_significant(equal_gains) else equal_gains


def warnings_from_waves(
    waves: PlaneWaves, answer_sines: np.ndarray, sources: int | None, sign: int
) -> list[str]:
    """Hold an answer against the waves that explain the band, and return the warnings.

    `sign` is -1 if the angles that the user sees are mirrored, and otherwise 1.
    """
    if not len(waves.sines):
        return [NO_SOURCE_WARNING]
    answer_deg = sign * sines_to_degrees(answer_sines)
    waves_deg = sign * sines_to_degrees(waves.sines)
    errors_deg = waves.errors_deg
    if waves.agree_with(sources):
        waves_deg = waves_deg[:sources]
        errors_deg = errors_deg[:sources]
    count = len(waves_deg)
    if sources and sources != count:
        fault = "a source is missing"
        if sources > count:
            fault = "too many sources were asked for, or some are too faint to confirm"
        return [f"{fault}: the data show {count}, at {format_angles(waves_deg)} degrees"]
    if (
        len(answer_deg) != count
        or np.abs(np.sort(answer_deg) - np.sort(waves_deg)).max() > TOLERANCE_DEG
    ):
        return [f"the data put the sources at {format_angles(waves_deg)} degrees instead"]
    warnings = []
    large_error = large_error_warning(waves_deg, errors_deg)
    if large_error:
        warnings.append(f"{large_error}. Record for longer")
    if not sources and waves.faint.any():
        warnings.append(
            f"the count is in doubt: {format_angles(waves_deg[waves.faint])} degrees is so faint "
            "that an echo or a misplaced sensor could cause it"
        )
    elif not sources and waves.hints_at_more:
        warnings.append("the count is in doubt: the data hint at one more source")
    return warnings
