"""Which sources to have: add where the residual is largest, and drop the least significant."""

from functools import lru_cache

import numpy as np

from foha_dist.arrays.coarray import Positions
from foha_dist.estimation.fit.cost import Fit
from foha_dist.estimation.fit.descent import descend
from foha_dist.estimation.fit.whitening import Statistics
from foha_dist.estimation.moments.cumulants import lag_sums
from foha_dist.estimation.solvers.spectrum import on_grid

_POINTS_PER_UNIT = 12  # of aperture; at least that many grid points
_CHUNK = 4096
_SPARE = 3
_MOST_ROUNDS = 12


def _beam_cumulants(data: Statistics, mixing: np.ndarray) -> np.ndarray:
    """Return the coefficients, in omega, of the cumulant of the beam (mixing a)^H y."""
    coefficients = lag_sums(data.cumulants_of(mixing.conj().T), data.pairs, 2 * data.positions[-1])
    coefficients[1:] *= 2
    return coefficients


@lru_cache(maxsize=2)
def _steering(positions: Positions) -> tuple[np.ndarray, np.ndarray]:
    """Return the grid's omega, and its steering vectors."""
    points = max(512, 1 << (_POINTS_PER_UNIT * positions[-1] - 1).bit_length())
    omega = 2 * np.pi * np.fft.fftfreq(points)
    return omega, np.exp(1j * omega)[np.outer(positions, np.arange(points)) & (points - 1)]


class Grid:
    """Candidate directions, with what does not change while the sensors stand."""

    def __init__(self, fit: Fit) -> None:
        data = fit.problem.statistics
        self.omega, steering = _steering(data.positions)
        mixing = data.whitening @ fit.sensors.matrix
        atoms = mixing @ steering
        energy = atoms.real**2 + atoms.imag**2
        length = energy.sum(axis=0)
        self._atoms = atoms.astype(np.complex64)
        self._atoms *= (length**-0.5).astype(np.float32)
        self._fourth = on_grid(_beam_cumulants(data, mixing), len(self.omega)) / length**2
        self._second = data.second @ energy / length
        if fit.sensors.uneven_noise:
            noise = np.abs(data.whitening.conj().T @ atoms) ** 2
        else:
            noise = data.gains[None] ** 2 @ energy
        self._noise = (noise / length / fit.noise.lengths[:, None]).astype(np.float32)

    def _gains(self, fit: Fit, part: slice) -> np.ndarray:
        """Return how far the cost would fall with a source at each direction."""
        products = fit.atoms.conj().T.astype(np.complex64) @ self._atoms[:, part]
        overlap = products.real**2 + products.imag**2

        def gain(
            data: np.ndarray, terms: np.ndarray, amplitudes: np.ndarray, root: np.ndarray
        ) -> np.ndarray:
            shadow = root.astype(np.float32) @ terms
            room = np.maximum(1 - np.einsum("ij,ij->j", shadow, shadow), 0.02)
            return (data - amplitudes.astype(np.float32) @ terms) / np.sqrt(room)

        gains = gain(self._fourth[part], overlap**2, fit.kurtoses, fit.fourth_root) ** 2 / 4
        if fit.problem.weight:
            terms = np.concatenate([overlap, self._noise[:, part]])
            second = gain(self._second[part], terms, fit.powers, fit.second_root)
            gains += fit.problem.weight * np.maximum(second, 0) ** 2
        return gains

    def best(self, fit: Fit, count: int) -> tuple[np.ndarray, float]:
        """Return the most promising new directions, and the gain of the first."""
        parts = (slice(start, start + _CHUNK) for start in range(0, len(self.omega), _CHUNK))
        gains = np.concatenate([self._gains(fit, part) for part in parts])
        gains[np.abs(self.omega) > fit.problem.edge] = -1
        peaks = np.flatnonzero(
            (gains >= np.roll(gains, 1)) & (gains >= np.roll(gains, -1)) & (gains >= 0)
        )
        chosen = peaks[np.argsort(-gains[peaks])[:count]]
        return self.omega[chosen], float(gains[chosen[0]])


def grow(fit: Fit, grid: Grid, count: int) -> Fit:
    """Add sources, a few at a time, until there are `count`."""
    while len(fit.omega) < count:
        more = min(1 + len(fit.omega) // 8, count - len(fit.omega))
        fit = descend(fit.at(np.append(fit.omega, grid.best(fit, more)[0])), 2, 3, held=True)
    return fit


def prune(fit: Fit, count: int) -> Fit:
    """Drop the least significant source until `count` remain."""
    while len(fit.omega) > count:
        fit = descend(fit.without(int(fit.significance().argmin())), 1, 30, held=True)
    return descend(fit, 8, 1, held=True)


def exchange(fit: Fit, grid: Grid) -> Fit:
    """Add a few sources and prune as many, while the cost falls."""
    count, unit = len(fit), 1 / fit.problem.statistics.snapshots
    for _ in range(_MOST_ROUNDS if count else 0):
        candidates, gain = grid.best(fit, _SPARE)
        if gain < 0.1 * fit.significance().min():
            break
        rival = prune(descend(fit.at(np.append(fit.omega, candidates)), 4, 3, held=True), count)
        if rival.cost > fit.cost - unit:
            break
        fit = rival
    return fit
