"""Choosing the fewest plane waves that explain a band, or finding that none do.

Each channel gets a gain of its own if the data call for that, since no two microphones are alike.
"""

from dataclasses import dataclass

import numpy as np

from foha_dist.recordings.wideband.band_fit import Band, Fit
from foha_dist.recordings.wideband.stft import Moments

_MOST_SOURCES = 8
_GAIN_ROUNDS, _LARGEST_GAIN_DB, _SETTLED = 3, 6.0, 1e-3


@dataclass(frozen=True, kw_only=True, eq=False)
class Waves:
    """Directions that explain a band."""

    sines: np.ndarray
    """Strongest first."""
    errors: np.ndarray
    """The standard error of each sine."""
    faint: np.ndarray
    """Marks the waves that add little to any bin, as flaws of the array or weak echoes would."""
    hint: bool
    """Whether the data hint at one more source."""

    def agree_with(self, sources: int | None) -> bool:
        """Whether there are that many waves, and any others are faint."""
        return not sources or (sources <= len(self.sines) and bool(self.faint[sources:].all()))


def _counted(band: Band, most: int) -> Fit | None:
    """Add sources while each is needed. Give up at once if no directions at all could do."""
    if not band.has_flat_floor(most):
        return None
    fit = Fit(band, np.zeros(0))
    while len(fit.sines) < most and fit.needs_more():
        fit = fit.with_one_more
    return fit


def _levelled(moments: Moments, band: Band, most: int) -> Fit | None:
    """Count with a gain for each channel, starting from those that make the channels as loud."""
    gains, fit = np.einsum("bnn->n", band.plain).real ** 0.5, None
    for _ in range(_GAIN_ROUNDS):
        gains = gains / np.exp(np.log(gains).mean())
        if np.abs(20 * np.log10(gains)).max() > _LARGEST_GAIN_DB:
            return None
        if not (fit := _counted(Band(moments, band.delays, gains), most)):
            return None
        # A faint source may only stand in for the gains, and would hide what is wrong with them.
        strong = fit.sines[~fit.faint]
        change = (Fit(fit.band, strong).refined() if len(strong) else fit).gains()
        gains = gains * change
        if np.ptp(np.log(change)) < _SETTLED:
            break
    return fit


def _simplest(plain: Fit | None, levelled: Fit | None) -> Fit | None:
    """Choose the fit that explains the band with fewer sources, or else with no needless gains."""
    plain, levelled = (each if each and each.explains() else None for each in (plain, levelled))
    if not plain or not levelled:
        return plain or levelled
    if spared := len(plain.sines) - len(levelled.sines):
        return levelled if spared > 0 else plain
    return levelled if levelled.gains_pay_off(plain) else plain


def plane_waves(moments: Moments, delays: np.ndarray, sources: int | None) -> Waves | None:
    """Return the fewest waves that explain a band, or None if none do, as in a room with echoes.

    `sources` is the number expected. Up to that many, a hint of a source is enough.
    """
    band = Band(moments, delays, np.ones(size := len(delays)))
    if not len(band.centres) or band.frames < size or (sources or 0) > _MOST_SOURCES:
        return None
    most = min(size - 1, sources + 2 if sources else max(size - 2, 4), _MOST_SOURCES)
    if not (fit := _simplest(_counted(band, most), _levelled(moments, band, most))):
        return None
    while len(fit.sines) < min(sources or 0, most) and fit.hints_at_more():
        fit = fit.with_one_more
    hint = len(fit.sines) < most and fit.hints_at_more()
    order = np.argsort([-each.costs.sum() for each in fit.without_each])
    errors = fit.errors() if len(order) else np.zeros(0)
    return Waves(sines=fit.sines[order], errors=errors[order], faint=fit.faint[order], hint=hint)
