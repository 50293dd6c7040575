"""Two standard rules that estimate the number of sources from eigenvalues.

Minimum description length (MDL) is for the sensors' covariance. The second-order statistic of
eigenvalues (SORTE) is for a virtual signal z, the mean covariance or cumulant at each lag from 0.

Both are in doatools.py, which takes MDL from Van Trees and credits SORTE to He and others (2010).
"""

import numpy as np
import scipy.linalg

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.refusals import subarray_count
from foha_dist.estimation.solvers.beams import smooth_spatially

_MIN_LAGS = 5  # with fewer, counting lag 0, SORTE has at most one count to choose from
_MAX_LAGS = 512  # SORTE needs all the eigenvalues, which takes time as the cube of this
_EIGENVALUE_FLOOR = 1e-12  # relative to the largest; rounding can leave one at or below zero
_TINY = 1e-300  # keeps a divisor, or the argument of a logarithm, above zero


def mdl(values: np.ndarray, snapshots: float) -> int:
    """Return the number of sources, from 0 to N - 1, that has the least description length.

    `values` holds the N eigenvalues of a covariance, rising, and `snapshots` is K. For D sources
    the N - D smallest belong to the noise, and the length is

        K (N - D) log(their arithmetic mean / their geometric mean) + D (2 N - D) log(K) / 2.

    K snapshots give at most K eigenvalues above zero, so if K < N only the K largest are used.
    """
    max_rank = max(int(snapshots), 1)
    values = np.maximum(values[-max_rank:], _EIGENVALUE_FLOOR * values[-1] + _TINY)
    size = len(values)
    noise_sizes = np.arange(1, size + 1)  # N - D
    misfits = noise_sizes * np.log(values.cumsum() / noise_sizes) - np.log(values).cumsum()
    parameters = (size - noise_sizes) * (size + noise_sizes)
    lengths = snapshots * misfits + parameters * np.log(snapshots) / 2
    return int(size - noise_sizes[lengths.argmin()])


def sorte(z: np.ndarray) -> int:
    """Return the number of sources after which the gaps between eigenvalues become even.

    Let e_1 >= e_2 >= ... be the magnitudes of the eigenvalues of the Hermitian Toeplitz matrix
    whose first column is z, and let g_i = e_i - e_(i+1). The count is the D >= 1 that minimises

        variance(g_(D+1), g_(D+2), ...) / variance(g_D, g_(D+1), ...).

    The last few gaps are too few to have a meaningful variance, so at least a quarter of the gaps,
    and at least two, are left to the noise. If that leaves no D, the widest gap decides.
    """
    if len(z) < 2:  # lag 0 alone shows no source
        return 0
    toeplitz = scipy.linalg.toeplitz(z[:_MAX_LAGS])
    real_form = toeplitz.real - toeplitz.imag[:, ::-1]  # has the same eigenvalues; see subspace.py
    magnitudes = np.sort(np.abs(np.linalg.eigvalsh(real_form)))
    gaps = np.diff(magnitudes)  # g_1 comes last
    max_sources = len(gaps) - max(2, len(gaps) // 4)
    if max_sources < 1:
        return len(gaps) - int(gaps.argmax())
    counts = np.arange(1, len(gaps) + 1)
    mean_squares = (gaps**2).cumsum() / counts
    means = gaps.cumsum() / counts
    variances = (mean_squares - means**2)[::-1]  # variances[D] is that of g_(D+1), g_(D+2), ...
    ratios = variances[1 : max_sources + 1] / np.maximum(variances[:max_sources], _TINY)
    return 1 + int(np.argmin(ratios))


def count_on_sensors(
    covariance: np.ndarray, array: SensorArray, snapshots: int, smoothing: int
) -> int:
    """Count by MDL on the sensors' covariance, smoothed first if `music` would smooth it.

    Each subarray, forward and backward, then counts as a further set of snapshots. If `smoothing`
    is True, the subarrays are chosen as if there were half as many sources as sensors.
    """
    if smoothing:
        sensors = len(covariance)
        subarrays = subarray_count(smoothing, sensors, sources=sensors // 2)
        covariance, _ = smooth_spatially(covariance, array, subarrays)
        snapshots *= 2 * subarrays
    return mdl(np.linalg.eigvalsh(covariance), snapshots)


def count_on_lags(z: np.ndarray, fallback: int) -> int:
    """Count by SORTE on z up to its first hole (NaN), or return `fallback` if that is too short."""
    holes = np.flatnonzero(np.isnan(z))
    consecutive = z[: holes[0]] if len(holes) else z
    if len(consecutive) < _MIN_LAGS:
        return fallback
    return sorte(consecutive)
