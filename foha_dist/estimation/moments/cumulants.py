"""The sample covariance, and sums by lag of a matrix of fourth-order cumulants.

x_a is the signal of the sensor at position p_a, one of N. The cumulant
cum(x_a, x_b, conj(x_c), conj(x_d)) belongs to the lag p_a + p_b - p_c - p_d. Swapping a with b, or
c with d, does not change it. So a "cumulant matrix" holds them all with one row for each of the
P = N(N + 1)/2 pairs a <= b, and one column for each pair c <= d. U is the largest integer such that
0..U are all lags.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from foha_dist.arrays.coarray import Positions, consecutive_reach, lag_weights
from foha_dist.compiled import compiled, kernel
from foha_dist.estimation.moments.streamed import pieces
from foha_dist.numerics.gram import deinterleave, interleaved

# Snapshots that `covariance` converts to double precision at a time. They set the order of its
# sums, and so its last bits.
_BLAS_SNAPSHOTS = 2048
_KERNEL_SNAPSHOTS = 256


@dataclass(frozen=True, kw_only=True, eq=False)
class SensorPairs:
    """The P sensor pairs a <= b, ordered by p_a + p_b so that a limit on the lag is a band."""

    members: np.ndarray
    """P x 2: the sensors a and b of each pair."""
    sums: np.ndarray
    """Each pair's p_a + p_b."""
    counts: np.ndarray
    """How many ordered pairs each stands for: 1.0 if a = b, and otherwise 2.0."""
    index: np.ndarray
    """N x N and symmetric: the number of the pair that two sensors make."""


@lru_cache(maxsize=32)
def sensor_pairs(positions: Positions) -> SensorPairs:
    """Return the pairs of an array."""
    sensors = len(positions)
    members = np.column_stack(np.triu_indices(sensors))
    sums = np.array(positions)[members].sum(axis=1)
    order = np.argsort(sums, kind="stable")
    first, second = members[order].T
    index = np.empty((sensors, sensors), np.intp)
    index[first, second] = index[second, first] = np.arange(len(members))
    counts = np.where(first == second, 1.0, 2.0)
    return SensorPairs(members=members[order], sums=sums[order], counts=counts, index=index)


@compiled
def _sum_by_lag(
    matrix: np.ndarray, sums: np.ndarray, counts: np.ndarray, max_lag: int
) -> np.ndarray:
    """Do the work of `lag_sums`, given the fields of `SensorPairs`."""
    total = np.zeros(max_lag + 1, np.complex128)
    for i in range(len(sums)):
        for j in range(len(sums)):
            if 0 <= sums[i] - sums[j] <= max_lag:
                total[sums[i] - sums[j]] += counts[i] * counts[j] * matrix[i, j]
    return total


def lag_sums(cumulants: np.ndarray, pairs: SensorPairs, max_lag: int) -> np.ndarray:
    """Sum a P x P cumulant matrix over the ordered quadruples (a, b, c, d) at lags 0..max_lag."""
    return _sum_by_lag(cumulants, pairs.sums, pairs.counts, max_lag)


@lru_cache(maxsize=32)
def consecutive_weights(positions: Positions) -> np.ndarray:
    """Return the number of ordered quadruples at each lag 0..U."""
    return lag_weights(positions)[: consecutive_reach(positions) + 1].astype(float)


def lag_means(cumulants: np.ndarray, positions: Positions) -> np.ndarray:
    """Return z[0..U], the mean of a P x P cumulant matrix at each lag. z[-l] is conj(z[l])."""
    weights = consecutive_weights(positions)
    return lag_sums(cumulants, sensor_pairs(positions), len(weights) - 1) / weights


@kernel
def _add_outer_products(snapshots: np.ndarray, parts: np.ndarray, total: np.ndarray) -> None:
    """Add the sum of x x^H over interleaved snapshots to the upper triangle of `total`.

    `parts` is scratch space, 2 x (N + 1) x snapshots at a time, and `total` is (N + 1) x N. Each
    has a spare row because rows are taken two at a time: x_i = a + jb and x_(i+1) = c + jd are both
    multiplied by the conjugate of x_j = u + jv. `au` is the sum of a times u, and so on.
    """
    sensors = len(snapshots)
    count = snapshots.shape[1] // 2
    for start in range(0, count, parts.shape[2]):
        width = min(parts.shape[2], count - start)
        for n in range(sensors):
            deinterleave(snapshots[n, 2 * start :], width, parts[0, n], parts[1, n])
        for i in range(0, sensors, 2):
            a, b = parts[0, i], parts[1, i]
            c, d = parts[0, i + 1], parts[1, i + 1]
            for j in range(i, sensors):
                u, v = parts[0, j], parts[1, j]
                au = av = bu = bv = cu = cv = du = dv = 0.0
                for t in range(width):
                    au, av = au + a[t] * u[t], av + a[t] * v[t]
                    bu, bv = bu + b[t] * u[t], bv + b[t] * v[t]
                    cu, cv = cu + c[t] * u[t], cv + c[t] * v[t]
                    du, dv = du + d[t] * u[t], dv + d[t] * v[t]
                total[i, j] += complex(au + bv, bu - av)
                total[i + 1, j] += complex(cu + dv, du - cv)


@kernel
def _fill_hermitian(upper: np.ndarray, scale: float, out: np.ndarray) -> None:
    """Make `out` the Hermitian matrix whose upper triangle is `scale` times that of `upper`."""
    for i in range(len(out)):
        for j in range(i):
            out[j, i], out[i, j] = upper[j, i] * scale, upper[j, i].conjugate() * scale
        out[i, i] = upper[i, i].real * scale


def covariance(snapshots: np.ndarray) -> np.ndarray:
    """Return R = X X^H / K, N x N complex128, for N x K snapshots X. No mean is removed.

    The sums are in double precision. Snapshots of complex64, as simulations give, have a compiled
    loop, and all others go to BLAS.
    """
    sensors, count = snapshots.shape
    total = np.zeros((sensors, sensors), complex)
    if snapshots.dtype != np.complex64:
        for piece in pieces(snapshots, _BLAS_SNAPSHOTS):
            double = piece.astype(complex if np.iscomplexobj(piece) else float)
            total += double @ double.conj().T
        return total / count
    parts = np.zeros((2, sensors + 1, _KERNEL_SNAPSHOTS))
    upper = np.zeros((sensors + 1, sensors), complex)
    for piece in pieces(snapshots):
        _add_outer_products(interleaved(piece), parts, upper)
    _fill_hermitian(upper, 1 / count, total)
    return total
