"""The standard rules that count sources from eigenvalues: MDL and SORTE.

Both are in doatools.py, which takes MDL from Van Trees and credits SORTE to He and others (2010).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation import refusals
from foha_dist.estimation.moments import statistics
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


def count(
    snapshots: np.ndarray,
    array: SensorArray,
    statistic: np.ndarray,
    refusal: Callable[..., str | None],
    options: dict[str, Any],
) -> int:
    """Count for a baseline: by SORTE if it uses a co-array, and by MDL if it uses the sensors.

    SORTE cannot answer 0, so MDL is asked first whether there is anything at all.
    """
    matrix = statistic if statistic.ndim == 2 else statistics.covariance(snapshots, array)
    if smoothing := options.get("smoothing"):
        parts = refusals.subarrays(smoothing, len(matrix), len(matrix) // 2)
        matrix, _ = smoothed(matrix, array, parts)
    found = mdl(np.linalg.eigvalsh(matrix), snapshots.shape[1] * (2 * parts if smoothing else 1))
    if found and refusal is refusals.all_differences:
        statistic = statistics.second_order(snapshots, array)
    if found and statistic.ndim == 1:
        unbroken = np.append(np.isnan(statistic), True).argmax()
        found = sorte(statistic[:unbroken]) if unbroken > _FEWEST_LAGS else found
    while found and refusal(refusals.Task(array.positions, found, snapshots.shape[1]), **options):
        found -= 1
    return found
