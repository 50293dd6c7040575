"""The covariance and the cumulants of whitened snapshots, whose errors are nearly white."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foha_dist.arrays.coarray import Positions
from foha_dist.estimation.cumulants import Pairs, covariance, pair_cumulants, sensor_pairs

FULL_CONDITION = 1e8  # what single-precision snapshots can support


@dataclass(frozen=True, kw_only=True, eq=False)
class Statistics:
    """Statistics of y = W x, in the eigenvectors of the covariance R.

    Eigenvalues below a floor are whitened as if they were at it. A high floor gives broad, safe
    minima to search in; a low one gives the sharp minima that accuracy needs.
    """

    positions: Positions
    snapshots: int
    eigenvalues: np.ndarray
    eigenvectors: np.ndarray
    gains: np.ndarray
    """W = diag(gains) V^H."""
    fourth: np.ndarray
    """Pairs x pairs, scaled so that its norm is that of the whole tensor."""
    fourth_error: np.ndarray
    """Half the difference between the two halves of the data: a sample of the error in `fourth`."""

    @cached_property
    def pairs(self) -> Pairs:
        return sensor_pairs(self.positions)

    @cached_property
    def whitening(self) -> np.ndarray:
        return self.gains[:, None] * self.eigenvectors.conj().T

    @cached_property
    def second(self) -> np.ndarray:
        """The diagonal of the covariance of y, which has nothing off it."""
        return self.eigenvalues * self.gains**2

    @cached_property
    def noise(self) -> np.ndarray:
        """The diagonal that white noise gives it, of unit norm."""
        return self.gains**2 / np.linalg.norm(self.gains**2)

    @cached_property
    def fourth_energy(self) -> float:
        return float(np.vdot(self.fourth, self.fourth).real)

    @cached_property
    def rank(self) -> float:
        """How many dimensions of y matter: all of them, unless the floor leaves some weak."""
        return float(self.second.sum() ** 2 / (self.second @ self.second))

    @property
    def condition(self) -> float:
        return float(self.eigenvalues[-1] / max(self.eigenvalues[0], 1e-30 * self.eigenvalues[-1]))

    def squares(self, vectors: np.ndarray) -> np.ndarray:
        """Return b = w (x) w over the pairs, for each column w."""
        first, second = self.pairs.members.T
        return vectors[first] * vectors[second] * np.sqrt(self.pairs.counts)[:, None]

    def cumulants_of(self, matrix: np.ndarray) -> np.ndarray:
        """Return the pair cumulants of `matrix` @ y, as `pair_cumulants` would."""
        first, second = self.pairs.members.T
        rows, others = matrix[first], matrix[second]
        mixing = rows[:, first] * others[:, second] + rows[:, second] * others[:, first]
        mixing *= np.sqrt(self.pairs.counts) / 2
        return mixing @ self.fourth @ mixing.conj().T

    def limited(self, condition: float) -> "Statistics":
        """Return the same statistics with the floor at the largest eigenvalue over `condition`."""
        gains = _gains(self.eigenvalues, condition)
        scale = (gains / self.gains)[self.pairs.members].prod(axis=1)
        scale = np.outer(scale, scale)
        return Statistics(
            positions=self.positions,
            snapshots=self.snapshots,
            eigenvalues=self.eigenvalues,
            eigenvectors=self.eigenvectors,
            gains=gains,
            fourth=self.fourth * scale,
            fourth_error=self.fourth_error * scale,
        )


def _gains(eigenvalues: np.ndarray, condition: float) -> np.ndarray:
    return np.maximum(eigenvalues, eigenvalues[-1] / condition) ** -0.5


def whitened_statistics(snapshots: np.ndarray, positions: Positions) -> Statistics:
    """Measure sensors x snapshots, whitened as far as their precision allows."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance(snapshots))
    gains, pairs = _gains(eigenvalues, FULL_CONDITION), sensor_pairs(positions)
    whitening = (gains[:, None] * eigenvectors.conj().T).astype(snapshots.dtype)
    scale = np.sqrt(np.outer(pairs.counts, pairs.counts)) / 2
    early, late = (
        pair_cumulants(whitening @ half, pairs) for half in np.array_split(snapshots, 2, axis=1)
    )
    return Statistics(
        positions=positions,
        snapshots=snapshots.shape[1],
        eigenvalues=eigenvalues,
        eigenvectors=eigenvectors,
        gains=gains,
        fourth=(early + late) * scale,
        fourth_error=(early - late) * scale,
    )
