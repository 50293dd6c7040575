"""The virtual signal of Wang and Xiao (arXiv:2508.19522, section II-C), straight from snapshots.

It is the mean cumulant at each lag p_a + p_b - p_c - p_d, so no single cumulant is needed. Let r[k]
be the sum of x_a conj(x_c) over the pairs with p_a - p_c = k. The fourth moments at lag l then sum
to the mean of r * r, its convolution with itself. Since r[-k] = conj(r[k]), that takes only one
real symmetric matrix: the products of the real and imaginary parts of r[k], for k >= 0.
"""

import time
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from foha_dist.arrays.coarray import Positions, consecutive_reach
from foha_dist.compiled import kernel
from foha_dist.estimation.moments.cumulants import consecutive_weights, sensor_pairs
from foha_dist.estimation.moments.streamed import pieces
from foha_dist.numerics.gram import SPARE, WIDTH, add_products, interleaved, row_buffers, split
from foha_dist.signals.waveforms import BLOCK

_Sums = tuple[np.ndarray, np.ndarray]
"""The upper triangles of the products of the rows of x, and of the rows of r."""


class PrefixSums:
    """Sums of moments, shared by trials of one array whose snapshots begin alike.

    In a sweep over `snapshots`, a trial's first whole blocks are the same at every length. Each
    length takes up the sums where a shorter one left them, which changes no bit of the result.
    """

    def __init__(self) -> None:
        self._known: dict[int, tuple[_Sums, float]] = {}
        self.seconds_saved = 0.0
        """What the reused sums first took, in all. An estimator's stated time includes it."""

    def resume(self, count: int, zeros: _Sums) -> tuple[int, _Sums, float]:
        """Return the most snapshots up to `count` that are summed, their sums, and their time."""
        done = max((each for each in self._known if each <= count), default=0)
        (second, fourth), seconds = self._known.get(done, (zeros, 0.0))
        self.seconds_saved += seconds
        return done, (second.copy(), fourth.copy()), seconds

    def keep(self, count: int, sums: _Sums, seconds: float) -> None:
        """Store the sums over the first `count` snapshots, and the time that they took."""
        self._known[count] = (sums[0].copy(), sums[1].copy()), seconds


class _Rows(NamedTuple):
    """Row 0 is r[0], which is real. Every other r[k] has two rows, as each sensor has in x."""

    terms: np.ndarray
    """For each pair of two sensors, in order of k: a, c and the row of the real part."""
    lags: np.ndarray
    """Each row's k."""
    stops: tuple[np.ndarray, np.ndarray]
    """For each row of x and of r, the first that it need not be multiplied by."""


@lru_cache(maxsize=32)
def _rows(positions: Positions) -> _Rows:
    differences = np.subtract.outer(positions, positions)
    distinct, place = np.unique(differences[differences > 0], return_inverse=True)
    terms = np.column_stack([np.argwhere(differences > 0), 2 * place + 1])
    lags, parts = np.append(0, np.repeat(distinct, 2)), 2 * len(positions)
    stop = np.searchsorted(lags, lags + consecutive_reach(positions), side="right")
    return _Rows(terms[np.argsort(place, kind="stable")], lags, (np.full(parts, parts), stop))


@kernel
def _correlate(x: np.ndarray, sensors: int, width: int, terms: np.ndarray, r: np.ndarray) -> None:
    power = r[0]
    for t in range(width):
        power[t] = 0
    for n in range(sensors):
        a, b = x[2 * n], x[2 * n + 1]
        for t in range(width):
            power[t] += a[t] * a[t] + b[t] * b[t]
    for p in range(len(terms)):
        one, other, row = 2 * terms[p, 0], 2 * terms[p, 1], terms[p, 2]
        a, b, c, d, real, imag = x[one], x[one + 1], x[other], x[other + 1], r[row], r[row + 1]
        if p and row == terms[p - 1, 2]:
            for t in range(width):
                u, v = a[t] * c[t] + b[t] * d[t], b[t] * c[t] - a[t] * d[t]
                real[t], imag[t] = real[t] + u, imag[t] + v
        else:
            for t in range(width):
                real[t], imag[t] = a[t] * c[t] + b[t] * d[t], b[t] * c[t] - a[t] * d[t]


@kernel
def _accumulate(
    snapshots: np.ndarray,
    start: int,
    stop: int,
    rows: _Rows,
    buffers: tuple[np.ndarray, ...],
    sums: _Sums,
) -> None:
    x, r = buffers
    for first in range(start, stop, WIDTH):
        width = min(WIDTH, stop - first)
        for n in range(len(snapshots)):
            split(snapshots[n, 2 * first :], width, x[2 * n], x[2 * n + 1])
        _correlate(x, len(snapshots), width, rows.terms, r)
        for k in range(2):
            add_products(buffers[k], buffers[k], width, rows.stops[k], sums[k])


def _sums(snapshots: np.ndarray, positions: Positions, shared: PrefixSums | None) -> _Sums:
    rows = _rows(positions)
    sizes = [len(stop) for stop in rows.stops]
    buffers = row_buffers("lags", *((size,) for size in sizes))
    sums: Any = tuple(np.zeros((size + SPARE, size + SPARE)) for size in sizes)
    if shared is None:
        for piece in pieces(snapshots):
            _accumulate(interleaved(piece), 0, piece.shape[1], rows, buffers, sums)
        return sums
    flat, whole = interleaved(snapshots), snapshots.shape[1] // BLOCK * BLOCK
    started = time.perf_counter()
    done, sums, earlier_seconds = shared.resume(whole, sums)
    if done < whole:
        _accumulate(flat, done, whole, rows, buffers, sums)
        shared.keep(whole, sums, earlier_seconds + time.perf_counter() - started)
    _accumulate(flat, whole, snapshots.shape[1], rows, buffers, sums)
    return sums


@kernel
def _add_convolution(
    sums: _Sums, rows: _Rows, count: int, mean: np.ndarray, total: np.ndarray
) -> None:
    """Add the mean of r * r, less twice the same of the mean of r. Lag 0 gets half of its due."""
    (second, fourth), lags = sums, rows.lags
    for n in range(len(rows.stops[0])):
        mean[0] += second[n, n] / count
    for p in range(len(rows.terms)):
        a, c, row = 2 * rows.terms[p, 0], 2 * rows.terms[p, 1], rows.terms[p, 2]
        mean[row] += (second[c, a] + second[c + 1, a + 1]) / count
        mean[row + 1] += (second[c, a + 1] - second[c + 1, a]) / count
    for i in range(len(lags)):
        # A row enters r[k] times this, and r[-k] times its conjugate. Row 0 is both.
        own = 0.5 + 0j if i == 0 else 1 + 0j if i % 2 else 1j
        for j in range(i, rows.stops[1][i]):
            other = 0.5 + 0j if j == 0 else 1 + 0j if j % 2 else 1j
            other *= (fourth[i, j] / count - 2 * mean[i] * mean[j]) * (1 if i == j else 2)
            total[lags[j] - lags[i]] += own.conjugate() * other
            if lags[j] + lags[i] < len(total):
                total[lags[j] + lags[i]] += own * other


@kernel
def _take_out_pseudo(
    second: np.ndarray,
    members: np.ndarray,
    sums: np.ndarray,
    count: int,
    mean: np.ndarray,
    total: np.ndarray,
) -> None:
    """Subtract the terms in the mean of x_a x_b, which real-valued sources have. Half at lag 0."""
    for j in range(len(sums)):
        a, b = 2 * members[j, 0], 2 * members[j, 1]
        mixed = second[a, b + 1] + second[min(a + 1, b), max(a + 1, b)]
        own = complex(second[a, b] - second[a + 1, b + 1], mixed) * ((1 if a == b else 2) / count)
        mean[j] = own
        total[0] -= own * own.conjugate() * 0.5
        for i in range(j):
            if sums[j] - sums[i] < len(total):
                total[sums[j] - sums[i]] -= own * mean[i].conjugate()


def virtual_signal(
    snapshots: np.ndarray, positions: Positions, shared: PrefixSums | None = None
) -> np.ndarray:
    """Return z[0..U] from sensors x snapshots."""
    rows, pairs, weights = _rows(positions), sensor_pairs(positions), consecutive_weights(positions)
    sums, count = _sums(snapshots, positions, shared), snapshots.shape[1]
    total, pseudo = np.zeros(len(weights), complex), np.empty(len(pairs.sums), complex)
    _add_convolution(sums, rows, count, np.zeros(len(rows.lags)), total)
    _take_out_pseudo(sums[0], pairs.members, pairs.sums, count, pseudo, total)
    total[0] = 2 * total[0].real
    return total / weights
