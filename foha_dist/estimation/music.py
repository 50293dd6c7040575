"""Spatially smoothed MUSIC on the fourth-order and the second-order co-array."""

import numpy as np

from foha_dist.arrays.coarray import difference_reach
from foha_dist.estimation.cumulants import covariance, virtual_signal
from foha_dist.estimation.model import Estimate, SensorArray, to_degrees, to_phase_steps
from foha_dist.estimation.spectrum import deepest_minima, evaluate, null_polynomial
from foha_dist.estimation.subspace import signal_subspace


def virtual_music(z: np.ndarray, sources: int, spacing: float) -> Estimate:
    """Run MUSIC on the mean outer product of the windows of a virtual signal z[0..U]."""
    polynomial = null_polynomial(signal_subspace(z, sources))

    def spectrum(angles_deg: np.ndarray) -> np.ndarray:
        return 1 / np.maximum(evaluate(polynomial, to_phase_steps(angles_deg, spacing))[0], 1e-12)

    minima = deepest_minima(polynomial, sources, spacing)
    return Estimate(angles_deg=to_degrees(minima, spacing), spectrum=spectrum)


def decoupled(snapshots: np.ndarray, array: SensorArray) -> np.ndarray:
    """Undo coupling where it is known. This colours the noise, which cumulants ignore."""
    if array.coupling is None:
        return snapshots
    return np.linalg.inv(array.coupling).astype(snapshots.dtype) @ snapshots


def ss_music(snapshots: np.ndarray, array: SensorArray, sources: int) -> Estimate:
    """Estimate up to U directions from the mean fourth-order cumulant at each lag."""
    z = virtual_signal(decoupled(snapshots, array), array.positions)
    return virtual_music(z, sources, array.spacing)


def coarray_music(snapshots: np.ndarray, array: SensorArray, sources: int) -> Estimate:
    """Estimate directions from the mean covariance at each consecutive difference."""
    matrix = covariance(snapshots)
    if array.coupling is not None:
        inverse = np.linalg.inv(array.coupling)
        matrix = inverse @ matrix @ inverse.conj().T
    lags = np.subtract.outer(array.positions, array.positions)
    used = (lags >= 0) & (lags <= difference_reach(array.positions))
    counts = np.bincount(lags[used])
    z = np.zeros(len(counts), complex)
    np.add.at(z, lags[used], matrix[used])
    return virtual_music(z / counts, sources, array.spacing)
