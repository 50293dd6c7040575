"""MUSIC, MVDR and Bartlett on the sensors' own covariance.

R is the sample covariance of N sensors, N x N, and D is the number of sources. The steering vector
a has the entries exp(j omega p) for the positions p, where omega = 2 pi spacing sin(theta). C is
the array's coupling matrix if that is known, and otherwise the identity. Each method finds the D
lowest minima of a^H M a for some Hermitian M. That is a trigonometric polynomial in omega, so
spectrum.py finds them without the error of a grid.

The definitions are those of doatools.py. It credits MUSIC to Schmidt (1986), its smoothing to
Pillai and Kwon (1989), and takes the two beamformers from Van Trees, Optimum Array Processing.
"""

import numpy as np

from foha_dist.arrays.manifold import to_degrees, to_phase_steps
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.moments.statistics import beam_polynomial, decoupled
from foha_dist.estimation.refusals import subarray_count
from foha_dist.estimation.solvers.spectrum import (
    SPECTRUM_FLOOR,
    deepest_minima,
    evaluate,
    pseudo_spectrum,
)

# Relative to the largest eigenvalue: what the rounding of single-precision snapshots leaves.
_EIGENVALUE_FLOOR = 1e-13
_TINY = 1e-300  # keeps a divisor above zero


def _minimise_projection(factor: np.ndarray, array: SensorArray, sources: int) -> Estimate:
    """Find the D lowest minima of |F^H C a|^2 / N, where `factor` is F and has N rows."""
    if array.coupling is not None:
        factor = array.coupling.conj().T @ factor
    polynomial = beam_polynomial(factor @ factor.conj().T / len(factor), array.positions)
    omega = deepest_minima(polynomial, sources, array.spacing, high_sidelobes=True)
    spectrum = pseudo_spectrum(polynomial, array.spacing)
    return Estimate(angles_deg=to_degrees(omega, array.spacing), spectrum=spectrum)


def smooth_spatially(
    covariance: np.ndarray, array: SensorArray, subarrays: int
) -> tuple[np.ndarray, SensorArray]:
    """Return the forward-backward smoothed covariance, and the subarray that it belongs to.

    Smoothing restores the rank that coherent sources lose. The sensors must be evenly spaced. For
    P subarrays of M = N - P + 1 sensors each, the result is F + J conj(F) J, where

        F = sum over n < P of R[n : n + M, n : n + M]

    and J reverses the order of rows or columns. It is not divided by 2 P, since no caller needs
    its scale. Known coupling is undone first. That would colour the noise, so R's least eigenvalue
    is taken as the noise power and removed beforehand.
    """
    if array.coupling is not None:
        noise_power = np.linalg.eigvalsh(covariance)[0]
        covariance = decoupled(covariance - noise_power * np.eye(len(covariance)), array)
    size = len(covariance) - subarrays + 1
    blocks = [covariance[n : n + size, n : n + size] for n in range(subarrays)]
    forward = np.sum(blocks, axis=0)
    backward = forward[::-1, ::-1].conj()
    subarray = SensorArray(positions=array.positions[:size], spacing=array.spacing)
    return forward + backward, subarray


def music(
    covariance: np.ndarray, array: SensorArray, sources: int, smoothing: int = False
) -> Estimate:
    """Find the peaks of 1 / |E^H C a|^2, where E is the noise subspace.

    E holds the eigenvectors of the N - D smallest eigenvalues of R. `smoothing` is False, True or
    a number of subarrays, as `subarray_count` in refusals.py explains.
    """
    if smoothing:
        subarrays = subarray_count(smoothing, len(covariance), sources)
        covariance, array = smooth_spatially(covariance, array, subarrays)
    _, eigenvectors = np.linalg.eigh(covariance)
    noise_subspace = eigenvectors[:, : len(covariance) - sources]
    return _minimise_projection(noise_subspace, array, sources)


def mvdr(
    covariance: np.ndarray, array: SensorArray, sources: int, loading: float = 0.0
) -> Estimate:
    """Find the peaks of 1 / ((C a)^H Q^-1 C a), where Q = R + loading (tr R / N) I."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    floor = _EIGENVALUE_FLOOR * eigenvalues[-1] + _TINY
    loaded = np.maximum(eigenvalues + loading * eigenvalues.mean(), floor)
    # F F^H is Q^-1, scaled so that its largest eigenvalue is 1, like that of MUSIC's E E^H.
    factor = eigenvectors * np.sqrt(loaded[0] / loaded)
    return _minimise_projection(factor, array, sources)


def bartlett(covariance: np.ndarray, array: SensorArray, sources: int) -> Estimate:
    """Find the peaks of the beam power a^H C^-1 R C^-H a.

    The power is scaled so that it cannot exceed 1, and its peaks are the minima of 1 - power.
    """
    power = beam_polynomial(decoupled(covariance, array), array.positions)
    power /= np.abs(power).sum() + _TINY
    one = np.zeros(len(power))  # the polynomial that is 1 everywhere
    one[0] = 1
    omega = deepest_minima(one - power, sources, array.spacing, high_sidelobes=True)

    def spectrum(angles_deg: np.ndarray) -> np.ndarray:
        phase_steps = to_phase_steps(angles_deg, array.spacing)
        return np.maximum(evaluate(power, phase_steps).value, SPECTRUM_FLOOR)

    return Estimate(angles_deg=to_degrees(omega, array.spacing), spectrum=spectrum)
