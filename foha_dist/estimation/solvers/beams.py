"""MUSIC, MVDR and Bartlett on the sensors' own covariance. Each is the minima of a^H M a.

The definitions are those of doatools.py. It credits MUSIC to Schmidt (1986), its smoothing to
Pillai and Kwon (1989), and takes the two beamformers from Van Trees, Optimum Array Processing.
"""

import numpy as np

from foha_dist.arrays.manifold import to_degrees, to_phase_steps
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.moments.statistics import beam_polynomial, decoupled
from foha_dist.estimation.refusals import subarrays
from foha_dist.estimation.solvers.spectrum import deepest_minima, evaluate, reciprocal

_ROUNDING = 1e-13  # of the largest eigenvalue: what single-precision snapshots leave


def _minima(root: np.ndarray, array: SensorArray, sources: int) -> Estimate:
    """Find where the steering vector has least length along the columns of `root`."""
    if array.coupling is not None:
        root = array.coupling.conj().T @ root
    polynomial = beam_polynomial(root @ root.conj().T / len(root), array.positions)
    omega = deepest_minima(polynomial, sources, array.spacing, lobed=True)
    spectrum = reciprocal(polynomial, array.spacing)
    return Estimate(angles_deg=to_degrees(omega, array.spacing), spectrum=spectrum)


def smoothed(matrix: np.ndarray, array: SensorArray, count: int) -> tuple[np.ndarray, SensorArray]:
    """Average `count` subarrays, forward and backward, which undoes coherence."""
    if array.coupling is not None:
        matrix = decoupled(matrix - np.linalg.eigvalsh(matrix)[0] * np.eye(len(matrix)), array)
    size = len(matrix) - count + 1
    forward = np.sum([matrix[n : n + size, n : n + size] for n in range(count)], axis=0)
    smaller = SensorArray(positions=array.positions[:size], spacing=array.spacing)
    return forward + forward[::-1, ::-1].conj(), smaller


def music(matrix: np.ndarray, array: SensorArray, sources: int, smoothing: int = False) -> Estimate:
    """Find the steering vectors that are most nearly orthogonal to the noise subspace."""
    if smoothing:
        matrix, array = smoothed(matrix, array, subarrays(smoothing, len(matrix), sources))
    return _minima(np.linalg.eigh(matrix)[1][:, : len(matrix) - sources], array, sources)


def mvdr(matrix: np.ndarray, array: SensorArray, sources: int, loading: float = 0.0) -> Estimate:
    """Find the peaks of 1 / (a^H R^-1 a), after adding `loading` times R's mean diagonal."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values + loading * values.mean(), _ROUNDING * values[-1] + 1e-300)
    return _minima(vectors * np.sqrt(values[0] / values), array, sources)


def bartlett(matrix: np.ndarray, array: SensorArray, sources: int) -> Estimate:
    """Find the peaks of a^H R a."""
    power = beam_polynomial(decoupled(matrix, array), array.positions)
    power /= np.abs(power).sum() + 1e-300
    omega = deepest_minima(np.eye(1, len(power))[0] - power, sources, array.spacing, lobed=True)

    def spectrum(angles_deg: np.ndarray) -> np.ndarray:
        return np.maximum(evaluate(power, to_phase_steps(angles_deg, array.spacing))[0], 1e-12)

    return Estimate(angles_deg=to_degrees(omega, array.spacing), spectrum=spectrum)
