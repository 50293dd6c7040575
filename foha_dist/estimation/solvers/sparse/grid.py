"""The first stage of `sbl` and `spice`: a power for every direction on a grid.

criterion.py defines the model covariance S, and the parts G+ and G- of the cost's gradient. Here S
has a source at every grid point, with steering vector a and power p. Each step multiplies

    p by sqrt(a^H G- a / a^H G+ a),

and treats the noise powers likewise. So powers stay positive, and rest where the gradient is zero.
They gather round the true sources.

The grid is even in the phase step omega = 2 pi spacing sin(theta), and positions are whole numbers.
So S depends on the powers only through their Fourier transform, and a step costs two FFT calls.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from foha_dist.estimation.moments.statistics import sums_by_lag
from foha_dist.estimation.solvers.sparse.criterion import (
    MIN_NOISE_POWER,
    TINY,
    Criterion,
    CriterionValue,
)

# These are empirical.
_POINTS_PER_UNIT_OF_APERTURE = 8
_EXTRA_POINTS = 32
_STEPS = 40
_FIRST_NOISE_POWER = 0.1  # relative to the mean power at a sensor


class GridPowers(NamedTuple):
    """Where the iteration ends."""

    powers: np.ndarray
    """One for each grid point."""
    noise: np.ndarray
    """One noise power for `sbl`, and one for each sensor for `spice`."""


class SourcePowerGrid:
    """Evenly spaced phase steps, each of which may hold a source if a real direction has it."""

    def __init__(self, criterion: Criterion) -> None:
        self.criterion = criterion
        array = criterion.array
        wanted_points = _POINTS_PER_UNIT_OF_APERTURE * array.positions[-1] + _EXTRA_POINTS
        points = scipy.fft.next_fast_len(wanted_points, real=True)
        self.omega = 2 * np.pi * np.fft.fftfreq(points)
        """The phase steps, in the order of an FFT's bins."""
        # Half a grid step beyond endfire is allowed, to include the point nearest to it.
        self._visible = np.abs(self.omega) <= 2 * np.pi * (array.spacing + 0.5 / points)

    def gradient_ratios(self, value: CriterionValue) -> np.ndarray:
        """Return a^H G- a / a^H G+ a at each grid point, or 0 where no real direction is.

        More power lowers the cost wherever this is above 1.
        """
        array = self.criterion.array
        matrices = [value.gradient_minus, value.gradient_plus]
        if array.coupling is not None:
            matrices = [array.coupling.conj().T @ each @ array.coupling for each in matrices]
        # At a strong source, a^H G a is a billionth of G's entries. Rounding errors cancel there
        # over the whole matrix, but not over the one triangle that `sums_by_lag` reads. Adding G^H
        # brings in the other triangle, and the factor of 2 drops out of the ratio.
        sums = np.array([sums_by_lag(each + each.conj().T, array.positions) for each in matrices])
        minus, plus = np.fft.hfft(sums, len(self.omega))
        return self._visible * np.maximum(minus, 0) / np.maximum(plus, TINY)

    def fit_powers(self) -> GridPowers:
        """Run a fixed number of steps, from equal powers that add up to 1."""
        criterion = self.criterion
        array = criterion.array
        signed_lags = np.subtract.outer(array.positions, array.positions)
        lags = np.abs(signed_lags)
        is_positive_lag = signed_lags > 0
        identity = np.eye(len(array.positions))

        powers = self._visible / self._visible.sum()
        noise = np.array([_FIRST_NOISE_POWER])
        for _ in range(_STEPS):
            # The entry of S at lag l is sum p exp(+j omega l), and the FFT has the other sign.
            signal = np.fft.rfft(powers)[lags]
            np.conjugate(signal, out=signal, where=is_positive_lag)
            if array.coupling is not None:
                signal = array.coupling @ signal @ array.coupling.conj().T
            value = criterion.evaluate(signal + noise * identity)
            powers = powers * np.sqrt(self.gradient_ratios(value))
            minus = criterion.per_noise_power(value.gradient_minus.diagonal().real)
            plus = criterion.per_noise_power(value.gradient_plus.diagonal().real)
            noise = np.maximum(noise * np.sqrt(minus / plus), MIN_NOISE_POWER)
        return GridPowers(powers, noise)
