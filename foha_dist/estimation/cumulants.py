"""Fourth-order cumulants over the N(N+1)/2 distinct sensor pairs, and their sums by lag."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from foha_dist.arrays.coarray import Positions, consecutive_reach, lag_weights
from foha_dist.compiled import compiled
from foha_dist.estimation.moments import moment_sums


@dataclass(frozen=True, kw_only=True, eq=False)
class Pairs:
    """The sensor pairs a <= b, ordered by p_a + p_b so that a limit on the lag is a band."""

    members: np.ndarray  # pairs x 2
    sums: np.ndarray  # p_a + p_b
    counts: np.ndarray  # the ordered pairs that each stands for: 1 or 2
    index: np.ndarray  # sensors x sensors, the number of the pair


@lru_cache(maxsize=32)
def sensor_pairs(positions: Positions) -> Pairs:
    """Return the pairs of an array."""
    members = np.column_stack(np.triu_indices(len(positions)))
    sums = np.array(positions)[members].sum(axis=1)
    order = np.argsort(sums, kind="stable")
    first, second = members[order].T
    index = np.empty((len(positions),) * 2, np.intp)
    index[first, second] = index[second, first] = np.arange(len(members))
    return Pairs(
        members=members[order], sums=sums[order], counts=2.0 - (first == second), index=index
    )


@compiled
def _subtract_gaussian_part(
    second: np.ndarray,
    mean: np.ndarray,
    fourth: np.ndarray,
    members: np.ndarray,
    stop: np.ndarray,
    count: int,
) -> np.ndarray:
    for a in range(len(second)):
        for c in range(a):
            second[a, c] = second[c, a].conjugate()
    cumulants = np.zeros((len(members), len(members)), np.complex128)
    for i in range(len(members)):
        a, b = members[i, 0], members[i, 1]
        for j in range(i, stop[i]):
            c, d = members[j, 0], members[j, 1]
            gaussian = second[a, c] * second[b, d] + second[a, d] * second[b, c]
            # The last term vanishes for circular sources but not for real-valued ones.
            gaussian += mean[i] * mean[j].conjugate()
            cumulants[i, j] = (fourth[i, j] - gaussian * (1 / count)) * (1 / count)
            cumulants[j, i] = cumulants[i, j].conjugate()
    return cumulants


def pair_cumulants(snapshots: np.ndarray, pairs: Pairs, max_lag: int | None = None) -> np.ndarray:
    """Return the Hermitian matrix of cum(x_a, x_b, x_c*, x_d*), pair (a, b) by pair (c, d).

    Entries whose lag exceeds `max_lag` are not computed and are 0.
    """
    limit = pairs.sums[-1] if max_lag is None else max_lag
    stop = np.searchsorted(pairs.sums, pairs.sums + limit, side="right")
    second, mean, fourth = moment_sums(snapshots, pairs.members, stop)
    return _subtract_gaussian_part(second, mean, fourth, pairs.members, stop, snapshots.shape[1])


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


def lag_sums(cumulants: np.ndarray, pairs: Pairs, max_lag: int) -> np.ndarray:
    """Sum over the ordered quadruples at each lag p_a + p_b - p_c - p_d = 0..max_lag."""
    return _sum_by_lag(cumulants, pairs.sums, pairs.counts, max_lag)


@lru_cache(maxsize=32)
def _consecutive_weights(positions: Positions) -> np.ndarray:
    return lag_weights(positions)[: consecutive_reach(positions) + 1].astype(float)


def lag_means(cumulants: np.ndarray, positions: Positions) -> np.ndarray:
    """Return z[0..U], the mean cumulant at each lag; z[-l] is the conjugate of z[l]."""
    weights = _consecutive_weights(positions)
    return lag_sums(cumulants, sensor_pairs(positions), len(weights) - 1) / weights


def virtual_signal(snapshots: np.ndarray, positions: Positions) -> np.ndarray:
    """Return z[0..U] from sensors x snapshots."""
    cumulants = pair_cumulants(snapshots, sensor_pairs(positions), consecutive_reach(positions))
    return lag_means(cumulants, positions)


def covariance(snapshots: np.ndarray) -> np.ndarray:
    """Return x x^H / K in double precision, a block at a time."""
    total = np.zeros((len(snapshots),) * 2, complex)
    for start in range(0, snapshots.shape[1], 2048):
        block = snapshots[:, start : start + 2048].astype(complex)
        total += block @ block.conj().T
    return total / snapshots.shape[1]
