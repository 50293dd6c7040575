"""Second- and fourth-order statistics over the N(N+1)/2 distinct sensor pairs, and sums by lag."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from foha_dist.arrays.coarray import Positions, consecutive_reach, lag_weights
from foha_dist.compiled import compiled, kernel
from foha_dist.estimation.moments.streamed import pieces
from foha_dist.numerics.gram import interleaved, split


@dataclass(frozen=True, kw_only=True, eq=False)
class SensorPairs:
    """The sensor pairs a <= b, ordered by p_a + p_b so that a limit on the lag is a band."""

    members: np.ndarray  # pairs x 2
    sums: np.ndarray  # p_a + p_b
    counts: np.ndarray  # the ordered pairs that each stands for: 1 or 2
    index: np.ndarray  # sensors x sensors, the number of the pair


@lru_cache(maxsize=32)
def sensor_pairs(positions: Positions) -> SensorPairs:
    """Return the pairs of an array."""
    members = np.column_stack(np.triu_indices(len(positions)))
    sums = np.array(positions)[members].sum(axis=1)
    order = np.argsort(sums, kind="stable")
    first, second = members[order].T
    index = np.empty((len(positions),) * 2, np.intp)
    index[first, second] = index[second, first] = np.arange(len(members))
    return SensorPairs(
        members=members[order], sums=sums[order], counts=2.0 - (first == second), index=index
    )


@compiled
def _sum_by_lag(
    matrix: np.ndarray, sums: np.ndarray, counts: np.ndarray, max_lag: int
) -> np.ndarray:
    total = np.zeros(max_lag + 1, np.complex128)
    for i in range(len(sums)):
        for j in range(len(sums)):
            if 0 <= sums[i] - sums[j] <= max_lag:
                total[sums[i] - sums[j]] += counts[i] * counts[j] * matrix[i, j]
    return total


def lag_sums(cumulants: np.ndarray, pairs: SensorPairs, max_lag: int) -> np.ndarray:
    """Sum over the ordered quadruples at each lag p_a + p_b - p_c - p_d = 0..max_lag."""
    return _sum_by_lag(cumulants, pairs.sums, pairs.counts, max_lag)


@lru_cache(maxsize=32)
def consecutive_weights(positions: Positions) -> np.ndarray:
    """Return the number of ordered quadruples at each lag 0..U."""
    return lag_weights(positions)[: consecutive_reach(positions) + 1].astype(float)


def lag_means(cumulants: np.ndarray, positions: Positions) -> np.ndarray:
    """Return z[0..U], the mean cumulant at each lag; z[-l] is the conjugate of z[l]."""
    weights = consecutive_weights(positions)
    return lag_sums(cumulants, sensor_pairs(positions), len(weights) - 1) / weights


@kernel
def _add_covariance(snapshots: np.ndarray, parts: np.ndarray, total: np.ndarray) -> None:
    """Add x x^H above the diagonal. `snapshots` has its parts interleaved."""
    size, count = len(snapshots), snapshots.shape[1] // 2
    for start in range(0, count, parts.shape[2]):
        width = min(parts.shape[2], count - start)
        for n in range(size):
            split(snapshots[n, 2 * start :], width, parts[0, n], parts[1, n])
        for i in range(0, size, 2):
            a, b, c, d = parts[0, i], parts[1, i], parts[0, i + 1], parts[1, i + 1]
            for j in range(i, size):
                u, v = parts[0, j], parts[1, j]
                au = av = bu = bv = cu = cv = du = dv = 0.0
                for t in range(width):
                    au, av, bu, bv = (
                        au + a[t] * u[t],
                        av + a[t] * v[t],
                        bu + b[t] * u[t],
                        bv + b[t] * v[t],
                    )
                    cu, cv, du, dv = (
                        cu + c[t] * u[t],
                        cv + c[t] * v[t],
                        du + d[t] * u[t],
                        dv + d[t] * v[t],
                    )
                total[i, j] += complex(au + bv, bu - av)
                total[i + 1, j] += complex(cu + dv, du - cv)


@kernel
def _hermitian(upper: np.ndarray, scale: float, out: np.ndarray) -> None:
    for i in range(len(out)):
        for j in range(i):
            out[j, i], out[i, j] = upper[j, i] * scale, upper[j, i].conjugate() * scale
        out[i, i] = upper[i, i].real * scale


def covariance(snapshots: np.ndarray) -> np.ndarray:
    """Return x x^H / K in double precision, a block at a time."""
    size, count = snapshots.shape
    total = np.zeros((size, size), complex)
    if snapshots.dtype != np.complex64:
        for block in pieces(snapshots, 2048):
            block = block.astype(complex if np.iscomplexobj(block) else float)
            total += block @ block.conj().T
        return total / count
    parts, upper = np.zeros((2, size + 1, 256)), np.zeros((size + 1, size), complex)
    for piece in pieces(snapshots):
        _add_covariance(interleaved(piece), parts, upper)
    _hermitian(upper, 1 / count, total)
    return total
