"""The multiplicative iteration on a grid of phase steps, which finds where the sources are.

S depends on the powers only through their Fourier transform, so a step costs two FFTs.
"""

import numpy as np
import scipy.fft

from foha_dist.estimation.moments.statistics import sums_by_lag
from foha_dist.estimation.solvers.sparse.criterion import LEAST_NOISE, Criterion, Judged

_POINTS_PER_UNIT = 8  # of aperture
_STEPS = 40


class Grid:
    """Evenly spaced phase steps, of which the visible may hold power."""

    def __init__(self, criterion: Criterion) -> None:
        self.criterion, array = criterion, criterion.array
        points = scipy.fft.next_fast_len(_POINTS_PER_UNIT * (array.positions[-1] + 4), real=True)
        self.omega = 2 * np.pi * np.fft.fftfreq(points)
        self._visible = np.abs(self.omega) <= 2 * np.pi * (array.spacing + 0.5 / points)

    def promise(self, judged: Judged) -> np.ndarray:
        """Return a^H reward a / a^H penalty a, which is above 1 where more power would help."""
        array, matrices = self.criterion.array, [judged.reward, judged.penalty]
        if array.coupling is not None:
            matrices = [array.coupling.conj().T @ each @ array.coupling for each in matrices]
        # At a strong source these forms are a billionth of the entries. Rounding errors cancel
        # there over the whole matrix, but not over one triangle.
        sums = np.array([sums_by_lag(each + each.conj().T, array.positions) for each in matrices])
        reward, penalty = np.fft.hfft(sums, len(self.omega))
        return self._visible * np.maximum(reward, 0) / np.maximum(penalty, 1e-300)

    def iterate(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the powers on the grid, and those of the noise."""
        criterion, array = self.criterion, self.criterion.array
        lags, identity = (
            np.subtract.outer(array.positions, array.positions),
            np.eye(len(array.positions)),
        )
        reversed_lags, lags = lags > 0, np.abs(lags)
        powers, noise = self._visible / self._visible.sum(), np.array([0.1])
        for _ in range(_STEPS):
            model = np.fft.rfft(powers)[lags]
            np.conjugate(model, out=model, where=reversed_lags)
            if array.coupling is not None:
                model = array.coupling @ model @ array.coupling.conj().T
            judged = criterion.judge(model + noise * identity)
            powers = powers * np.sqrt(self.promise(judged))
            gain, loss = (criterion.by_noise(each.diagonal().real) for each in judged[2:])
            noise = np.maximum(noise * np.sqrt(gain / loss), LEAST_NOISE)
        return powers, noise
