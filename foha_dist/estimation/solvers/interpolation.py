"""MUSIC on a difference co-array whose holes have been filled.

Noise makes the Toeplitz matrix definite, and every definite filling has the same nuclear norm. So
lag 0, which holds the noise, is left free too: the filling is the semidefinite matrix of least
trace. Newton's method follows the minima of tau z[0] - log det T as tau grows.
"""

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.linalg import lapack

from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.solvers.music import virtual_music

_GROWTH = 20.0
_LAST_GAP = 1e-4  # of the power, after which one step along the path leaves about its square
_MOST_STEPS = 120


def _newton(inverse: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the Newton step at tau = 0, and what each unit of tau takes from it, as rows."""
    size, lags = len(inverse), np.concatenate([free, -free[1:]])
    spectrum = scipy.fft.fft2(inverse, [scipy.fft.next_fast_len(2 * size - 1)] * 2)
    # tr(X E_k X E_l), for the shifts E, is the autocorrelation of X.
    products = scipy.fft.ifft2(spectrum.real**2 + spectrum.imag**2)
    sides = np.array([[np.trace(inverse, lag) for lag in free], free == 0]).T
    sides = np.concatenate([sides, sides[1:].conj()])
    solved = np.linalg.solve(products[-lags[None, :], lags[:, None]], sides)
    steps = np.zeros((2, size), complex)
    steps[:, free] = solved[: len(free)].T
    steps[:, 0] = steps[:, 0].real
    return steps


def _best_length(values: np.ndarray, slope: float) -> float:
    """Minimise slope s - sum log(1 + s values), by damped Newton steps that stay inside."""
    length = 0.0
    for _ in range(30):
        ratios = values / (1 + length * values)
        curvature = ratios @ ratios + 1e-300
        step = (ratios.sum() - slope) / curvature
        length += step / (1 + max(-(step * ratios).min(), 0))
        if step**2 * curvature < 1e-3:
            break
    return length


def filled(known: np.ndarray) -> np.ndarray:
    """Return the lags 0..aperture with a value for each NaN, in units of lag 0."""
    holes = np.isnan(known)
    if not holes.any() or not known[0].real > 0:
        return np.nan_to_num(known)
    z, free = np.nan_to_num(known / known[0].real), np.append(0, np.flatnonzero(holes))
    z[0] += 1 - np.linalg.eigvalsh(scipy.linalg.toeplitz(z))[0]
    tau, best = 4.0 * len(z), z
    for _ in range(_MOST_STEPS):
        factor, indefinite = lapack.zpotrf(scipy.linalg.toeplitz(z), lower=True)
        if indefinite:
            break
        root = lapack.ztrtri(factor, lower=True)[0]
        centring, pull = _newton(root.conj().T @ root, free)
        change = root @ scipy.linalg.toeplitz(step := centring - tau * pull) @ root.conj().T
        if np.linalg.norm(change) < 1:  # near the path
            best = z + step - tau * pull
            if len(z) / tau < _LAST_GAP:
                break
            tau *= _GROWTH
            change = root @ scipy.linalg.toeplitz(step := centring - tau * pull) @ root.conj().T
        z = z + _best_length(np.linalg.eigvalsh(change), tau * step[0].real) * step
    return best


def interpolated_music(known: np.ndarray, sources: int, spacing: float) -> Estimate:
    """Fill the holes of a virtual signal, and run MUSIC on all of it."""
    return virtual_music(filled(known), sources, spacing)
