"""The standard rules that count sources from eigenvalues: MDL and SORTE.

Both are in doatools.py, which takes MDL from Van Trees and credits SORTE to He and others (2010).
"""

import numpy as np
import scipy.linalg

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation import refusals
from foha_dist.estimation.solvers.beams import smoothed

_FEWEST_LAGS = 4
_MOST_LAGS = 512  # all the eigenvalues are needed, which takes the cube of this


def mdl(values: np.ndarray, snapshots: float) -> int:
    """Return the count of least description length, from a covariance's rising eigenvalues."""
    values = np.maximum(values[-max(int(snapshots), 1) :], 1e-12 * values[-1] + 1e-300)
    size = len(values)
    noise = np.arange(1, size + 1)
    spread = noise * np.log(values.cumsum() / noise) - np.log(values).cumsum()
    length = snapshots * spread + (size - noise) * (size + noise) * np.log(snapshots) / 2
    return int(size - noise[length.argmin()])


def sorte(z: np.ndarray) -> int:
    """Return the count, from 1 up, after which the gaps between eigenvalues vary least.

    The eigenvalues are those of toeplitz(z), by magnitude. The last few gaps are too few to have
    a variance, so a quarter of them at least are left to the noise.
    """
    if len(z) < 2:  # lag 0 alone shows no source
        return 0
    toeplitz = scipy.linalg.toeplitz(z[:_MOST_LAGS])
    gaps = np.diff(np.sort(np.abs(np.linalg.eigvalsh(toeplitz.real - toeplitz.imag[:, ::-1]))))
    taken = np.arange(1, len(gaps) + 1)
    variances = ((gaps**2).cumsum() / taken - (gaps.cumsum() / taken) ** 2)[::-1]
    most = len(gaps) - max(2, len(gaps) // 4)
    if most < 1:
        return len(gaps) - int(gaps.argmax())
    return 1 + int(np.argmin(variances[1 : most + 1] / np.maximum(variances[:most], 1e-300)))


def count_on_sensors(
    covariance: np.ndarray, array: SensorArray, snapshots: int, smoothing: int
) -> int:
    """Count by MDL on the sensors' covariance, smoothed first if `music` would smooth it.

    Each subarray, forward and backward, then counts as a further set of snapshots.
    """
    if smoothing:
        subarrays = refusals.subarrays(smoothing, len(covariance), len(covariance) // 2)
        covariance, _ = smoothed(covariance, array, subarrays)
        snapshots *= 2 * subarrays
    return mdl(np.linalg.eigvalsh(covariance), snapshots)


def count_on_lags(z: np.ndarray, fallback: int) -> int:
    """Count by SORTE on a virtual signal up to its first NaN; `fallback` if that is too short."""
    unbroken = np.append(np.isnan(z), True).argmax()
    return sorte(z[:unbroken]) if unbroken > _FEWEST_LAGS else fallback
