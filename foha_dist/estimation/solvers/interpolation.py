"""MUSIC on a difference co-array whose holes have been filled.

The virtual signal z[0..aperture] holds the mean covariance at each lag, a difference of two sensor
positions. A hole is a lag that no pair of sensors has. T(z) is the Hermitian Toeplitz matrix whose
first column is z, and M is its size.

Without noise T has low rank, which suggests the filling of least nuclear norm. But noise makes T
positive definite, and every such filling has the same nuclear norm, M z[0]. So lag 0, which holds
the noise, is left free along with the holes, and the problem is

    minimise z[0] over the free lags, subject to T(z) being positive semidefinite.

A barrier method solves it. Newton's method minimises tau z[0] - log det T(z) for ever larger tau.
Those minima form the central path, on which z[0] is at most M / tau above its least value.

We have not checked this estimator against the published ones that interpolate a co-array.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.linalg import lapack

from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.solvers.music import virtual_music

# The last M / tau, relative to the measured z[0]. Extrapolation then leaves about its square.
_FINAL_GAP = 1e-4
# These are empirical.
_FIRST_TAU_PER_LAG = 4.0
_TAU_GROWTH = 20.0
_MAX_NEWTON_STEPS = 120
_MAX_LINE_SEARCH_STEPS = 30
_LINE_SEARCH_TOLERANCE = 1e-3  # on the squared Newton decrement

_TINY = 1e-300  # keeps a divisor above zero


class _NewtonStep(NamedTuple):
    """The Newton step in z, which is linear in tau. Both parts are 0 at the lags that are known."""

    centring: np.ndarray
    """The step at tau = 0."""
    per_tau: np.ndarray
    """What each unit of tau takes from it. On the central path, this is -dz / dtau."""

    def at(self, tau: float) -> np.ndarray:
        """Return the step for this tau."""
        return self.centring - tau * self.per_tau


def _newton_step(inverse: np.ndarray, free_lags: np.ndarray) -> _NewtonStep:
    """Solve Newton's equations, given X = T^-1 and the free lags, of which the first is 0.

    Let E_k have ones where row - column = k, so that T is the sum of z[k] E_k over lags of both
    signs. With k and l running over the free lags and their negatives, the step d solves

        sum over l of tr(X E_k X E_l) d[l] = tr(X E_k) - (tau if k = 0, and otherwise 0).
    """
    size = len(inverse)
    signed_lags = np.concatenate([free_lags, -free_lags[1:]])

    # The traces tr(X E_k X E_l) are the two-dimensional autocorrelation of X.
    fft_length = scipy.fft.next_fast_len(2 * size - 1)
    transform = scipy.fft.fft2(inverse, [fft_length, fft_length])
    autocorrelation = scipy.fft.ifft2(transform.real**2 + transform.imag**2)
    hessian = autocorrelation[-signed_lags[None, :], signed_lags[:, None]]

    # There is one right-hand side for each part of the step.
    traces = [np.trace(inverse, lag) for lag in free_lags]
    right_sides = np.array([traces, free_lags == 0]).T
    right_sides = np.concatenate([right_sides, right_sides[1:].conj()])
    solution = np.linalg.solve(hessian, right_sides)

    parts = np.zeros((2, size), complex)
    parts[:, free_lags] = solution[: len(free_lags)].T
    parts[:, 0] = parts[:, 0].real
    return _NewtonStep(centring=parts[0], per_tau=parts[1])


def _relative_change(inverse_factor: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return L^-1 T(step) L^-H, given L^-1 for the Cholesky factor L of T(z).

    Its Frobenius norm is the Newton decrement. Its eigenvalues e give the barrier along the step:
    log det T(z + s step) = log det T(z) + sum log(1 + s e).
    """
    return inverse_factor @ scipy.linalg.toeplitz(step) @ inverse_factor.conj().T


def _line_search(eigenvalues: np.ndarray, slope: float) -> float:
    """Return the length s that minimises slope s - sum log(1 + s e), over these eigenvalues e.

    It takes Newton steps, each shortened so that every 1 + s e stays positive.
    """
    length = 0.0
    for _ in range(_MAX_LINE_SEARCH_STEPS):
        ratios = eigenvalues / (1 + length * eigenvalues)
        curvature = ratios @ ratios + _TINY
        step = (ratios.sum() - slope) / curvature
        # The largest share of its value that any 1 + s e would lose in a full step.
        largest_loss = max(-(step * ratios).min(), 0)
        length += step / (1 + largest_loss)
        if step**2 * curvature < _LINE_SEARCH_TOLERANCE:
            break
    return length


def fill_holes(measured: np.ndarray) -> np.ndarray:
    """Return z[0..aperture] with a value for each hole, which `measured` marks with NaN.

    The result is divided by the measured lag 0, and its own lag 0 is the least that keeps T
    positive semidefinite. If there is no hole or no power, `measured` comes back with 0 for NaN.
    """
    holes = np.isnan(measured)
    if not holes.any() or not measured[0].real > 0:
        return np.nan_to_num(measured)
    free_lags = np.append(0, np.flatnonzero(holes))

    # Start with zeros in the holes, and a lag 0 that makes the least eigenvalue of T equal to 1.
    z = np.nan_to_num(measured / measured[0].real)
    z[0] += 1 - np.linalg.eigvalsh(scipy.linalg.toeplitz(z))[0]
    tau = _FIRST_TAU_PER_LAG * len(z)
    best = z
    for _ in range(_MAX_NEWTON_STEPS):
        factor, indefinite = lapack.zpotrf(scipy.linalg.toeplitz(z), lower=True)
        if indefinite:
            break
        inverse_factor, _ = lapack.ztrtri(factor, lower=True)
        newton = _newton_step(inverse_factor.conj().T @ inverse_factor, free_lags)
        step = newton.at(tau)
        change = _relative_change(inverse_factor, step)
        if np.linalg.norm(change) < 1:  # z is near the central path
            # Step onto the path, and extrapolate it linearly in 1 / tau to 1 / tau = 0.
            best = z + step - tau * newton.per_tau
            if len(z) / tau < _FINAL_GAP:
                break
            tau *= _TAU_GROWTH
            step = newton.at(tau)
            change = _relative_change(inverse_factor, step)
        length = _line_search(np.linalg.eigvalsh(change), slope=tau * step[0].real)
        z = z + length * step
    return best


def interpolated_music(measured: np.ndarray, sources: int, spacing: float) -> Estimate:
    """Fill the holes (NaN) of a virtual signal, and run spatially smoothed MUSIC on all of it."""
    return virtual_music(fill_holes(measured), sources, spacing)
