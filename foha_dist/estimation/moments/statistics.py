"""What estimators measure before they solve: the covariance, or a virtual signal."""

from functools import lru_cache

import numpy as np

from foha_dist.arrays.coarray import Positions, difference_reach, difference_weights
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.moments import cumulants, virtual


@lru_cache(maxsize=64)
def _lower_lags(positions: Positions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the lower triangle as a mask, its entries' lags, and how often each lag occurs."""
    lags = np.subtract.outer(positions, positions)
    return lags >= 0, lags[lags >= 0], difference_weights(positions)


def sums_by_lag(matrix: np.ndarray, positions: Positions) -> np.ndarray:
    """Sum the entries at each difference p_i - p_j = 0..aperture."""
    lower, lags, weights = _lower_lags(positions)
    total = np.zeros(len(weights), complex)
    np.add.at(total, lags, matrix[lower])
    return total


def beam_polynomial(matrix: np.ndarray, positions: Positions) -> np.ndarray:
    """Return a^H M a for a Hermitian M, as the polynomial that spectrum.py takes."""
    coefficients = sums_by_lag(matrix, positions)
    coefficients[1:] *= 2
    return coefficients


def decoupled(matrix: np.ndarray, array: SensorArray) -> np.ndarray:
    """Undo coupling in a covariance, where it is known. This colours the noise."""
    if array.coupling is None:
        return matrix
    inverse = np.linalg.inv(array.coupling)
    return inverse @ matrix @ inverse.conj().T


def covariance(snapshots: np.ndarray, _: SensorArray) -> np.ndarray:
    """Return the sample covariance."""
    return cumulants.covariance(snapshots)


def all_differences(snapshots: np.ndarray, array: SensorArray) -> np.ndarray:
    """Return the mean covariance at each difference 0..aperture, with NaN in the holes."""
    sums = sums_by_lag(decoupled(cumulants.covariance(snapshots), array), array.positions)
    weights = _lower_lags(array.positions)[2]
    return np.divide(sums, weights, out=np.full_like(sums, np.nan), where=weights > 0)


def second_order(snapshots: np.ndarray, array: SensorArray) -> np.ndarray:
    """Return the mean covariance at each difference up to the first hole."""
    return all_differences(snapshots, array)[: difference_reach(array.positions) + 1]


def fourth_order(
    snapshots: np.ndarray, array: SensorArray, shared: virtual.PrefixSums | None = None
) -> np.ndarray:
    """Return the mean cumulant at each lag 0..U. Cumulants ignore the noise's colour."""
    if array.coupling is None:
        return virtual.virtual_signal(snapshots, array.positions, shared)
    uncoupled = np.linalg.inv(array.coupling).astype(snapshots.dtype) @ snapshots
    return virtual.virtual_signal(uncoupled, array.positions)
