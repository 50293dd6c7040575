"""The virtual signal of Wang and Xiao (arXiv:2508.19522, section II-C), straight from snapshots.

x_a is the signal of the sensor at position p_a, and E is the mean over snapshots. The virtual
signal z[l] is the mean, over the ordered quadruples with p_a + p_b - p_c - p_d = l, of the cumulant

    E[x_a x_b x_c* x_d*] - E[x_a x_c*] E[x_b x_d*] - E[x_a x_d*] E[x_b x_c*]
                         - E[x_a x_b] E[x_c* x_d*],

where * conjugates. It is wanted for l = 0..U, the lags before the first one that no quadruple has.

Our way of computing it needs no single cumulant. For one snapshot, let r[k] be the sum of x_a x_c*
over the pairs with p_a - p_c = k, and q[s] the sum of x_a x_b over those with p_a + p_b = s. Then
the sum of the cumulants at lag l is

    sum_k (E[r[k] r[l - k]] - 2 E[r[k]] E[r[l - k]])  -  sum_s E[q[s]] E[q[s - l]]*.

Since r[-k] = r[k]*, all of this follows from two real symmetric matrices:

    `second`  sums over snapshots the products of the "rows of x": Re x_0, Im x_0, Re x_1, ...
    `fourth`  does the same for the "rows of r": r[0], which is real, and then Re r[k] and Im r[k]
              for each difference k > 0 that occurs, in rising order.
"""

import time
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from foha_dist.arrays.coarray import Positions, consecutive_reach
from foha_dist.compiled import kernel
from foha_dist.estimation.moments.cumulants import consecutive_weights, sensor_pairs
from foha_dist.estimation.moments.streamed import pieces
from foha_dist.numerics.gram import (
    CHUNK_SNAPSHOTS,
    TILE_OVERHANG,
    RowBuffers,
    add_products,
    deinterleave,
    interleaved,
)
from foha_dist.signals.waveforms import BLOCK_SNAPSHOTS

_BUFFERS = RowBuffers()

_RowProducts = tuple[np.ndarray, np.ndarray]
"""The matrices `second` and `fourth`. Only their upper triangles are valid."""


class _Prefix(NamedTuple):
    """The sums over a trial's first snapshots, and the time that they took."""

    snapshots: int
    sums: _RowProducts
    seconds: float

    def copy(self) -> "_Prefix":
        second, fourth = self.sums
        return _Prefix(self.snapshots, (second.copy(), fourth.copy()), self.seconds)


class PrefixSums:
    """Sums of moments, shared by trials of one array whose snapshots begin alike.

    In a sweep over `snapshots`, a trial's first whole blocks (see signals/waveforms.py) are the
    same at every length. Each length resumes the sums where a shorter one left them, which changes
    no bit of the result.
    """

    def __init__(self) -> None:
        self._prefixes: dict[int, _Prefix] = {}
        self.seconds_saved = 0.0
        """What the reused sums first took, in all. An estimator's stated time includes it."""

    def resume(self, max_snapshots: int, zeros: _RowProducts) -> _Prefix:
        """Return a copy of the longest stored prefix that fits, or else an empty one of `zeros`."""
        longest = max((length for length in self._prefixes if length <= max_snapshots), default=0)
        prefix = self._prefixes.get(longest, _Prefix(snapshots=0, sums=zeros, seconds=0.0))
        self.seconds_saved += prefix.seconds
        return prefix.copy()

    def store(self, prefix: _Prefix) -> None:
        """Keep a copy of a prefix, for longer trials to resume."""
        self._prefixes[prefix.snapshots] = prefix.copy()


class _RowLayout(NamedTuple):
    """How the rows of r are made for one array, and which of their products are needed."""

    terms: np.ndarray
    """A line for each pair with k = p_a - p_c > 0, by rising k: a, c and the row of Re r[k]."""
    lags: np.ndarray
    """The k of each row of r."""
    stops: tuple[np.ndarray, np.ndarray]
    """For each row of x, and for each row of r, the first row that it need not be multiplied by."""


@lru_cache(maxsize=32)
def _row_layout(positions: Positions) -> _RowLayout:
    """Lay out the rows. Two rows of r whose k differ by more than U add to no lag up to U."""
    differences = np.subtract.outer(positions, positions)
    distinct, rank = np.unique(differences[differences > 0], return_inverse=True)
    terms = np.column_stack([np.argwhere(differences > 0), 2 * rank + 1])
    lags = np.append(0, np.repeat(distinct, 2))
    x_rows = 2 * len(positions)
    x_stops = np.full(x_rows, x_rows)
    r_stops = np.searchsorted(lags, lags + consecutive_reach(positions), side="right")
    return _RowLayout(terms[np.argsort(rank, kind="stable")], lags, (x_stops, r_stops))


@kernel
def _correlate(x: np.ndarray, sensors: int, width: int, terms: np.ndarray, r: np.ndarray) -> None:
    """Fill the rows of r from the rows of x, for `width` snapshots."""
    power = r[0]
    for t in range(width):
        power[t] = 0
    for n in range(sensors):
        a, b = x[2 * n], x[2 * n + 1]
        for t in range(width):
            power[t] += a[t] * a[t] + b[t] * b[t]

    # Each term is (a + jb)(c - jd). The first at a lag overwrites its rows, and the others add.
    for term in range(len(terms)):
        one, other, row = 2 * terms[term, 0], 2 * terms[term, 1], terms[term, 2]
        a, b = x[one], x[one + 1]
        c, d = x[other], x[other + 1]
        real, imag = r[row], r[row + 1]
        if term > 0 and row == terms[term - 1, 2]:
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
    layout: _RowLayout,
    buffers: tuple[np.ndarray, ...],
    sums: _RowProducts,
) -> None:
    """Add the interleaved snapshots from `start` to `stop` to `sums`, a chunk at a time."""
    x, r = buffers
    for first in range(start, stop, CHUNK_SNAPSHOTS):
        width = min(CHUNK_SNAPSHOTS, stop - first)
        for n in range(len(snapshots)):
            deinterleave(snapshots[n, 2 * first :], width, x[2 * n], x[2 * n + 1])
        _correlate(x, len(snapshots), width, layout.terms, r)
        for which in range(2):  # x, and then r
            add_products(buffers[which], buffers[which], width, layout.stops[which], sums[which])


def _row_products(
    snapshots: np.ndarray, layout: _RowLayout, shared: PrefixSums | None
) -> _RowProducts:
    """Return `second` and `fourth`, reusing and extending the sums in `shared` if it is given."""
    x_rows, r_rows = (len(stops) for stops in layout.stops)
    buffers = _BUFFERS.of_shapes((x_rows,), (r_rows,))
    sums = (
        np.zeros((x_rows + TILE_OVERHANG, x_rows + TILE_OVERHANG)),
        np.zeros((r_rows + TILE_OVERHANG, r_rows + TILE_OVERHANG)),
    )
    if shared is None:
        for piece in pieces(snapshots):
            _accumulate(interleaved(piece), 0, piece.shape[1], layout, buffers, sums)
        return sums

    parts = interleaved(snapshots)
    count = snapshots.shape[1]
    in_whole_blocks = count // BLOCK_SNAPSHOTS * BLOCK_SNAPSHOTS
    started = time.perf_counter()
    done, sums, earlier_seconds = shared.resume(in_whole_blocks, zeros=sums)
    if done < in_whole_blocks:
        _accumulate(parts, done, in_whole_blocks, layout, buffers, sums)
        seconds = earlier_seconds + time.perf_counter() - started
        shared.store(_Prefix(in_whole_blocks, sums, seconds))
    _accumulate(parts, in_whole_blocks, count, layout, buffers, sums)
    return sums


@kernel
def _row_factor(row: int) -> complex:
    """Return u such that a row of r enters r[k] times u, and r[-k] times u*.

    Row 0 enters r[0] in both ways, so each counts half.
    """
    if row == 0:
        return 0.5 + 0j
    is_real_part = row % 2 == 1
    return 1 + 0j if is_real_part else 1j


@kernel
def _add_convolution(
    sums: _RowProducts, layout: _RowLayout, count: int, mean: np.ndarray, total: np.ndarray
) -> None:
    """Add sum_k (E[r[k] r[l - k]] - 2 E[r[k]] E[r[l - k]]) to total[l], over `count` snapshots.

    `mean` comes as zeros, and gets the mean of each row of r. Two rows i <= j add to the lags
    k_j - k_i and k_j + k_i. They add the conjugates to the negatives of those lags, and that is
    left out. So total[0] lacks its own conjugate.
    """
    second, fourth = sums
    lags = layout.lags
    for n in range(len(layout.stops[0])):
        mean[0] += second[n, n] / count
    for term in range(len(layout.terms)):
        a, c, row = 2 * layout.terms[term, 0], 2 * layout.terms[term, 1], layout.terms[term, 2]
        mean[row] += (second[c, a] + second[c + 1, a + 1]) / count
        mean[row + 1] += (second[c, a + 1] - second[c + 1, a]) / count

    for i in range(len(lags)):
        factor = _row_factor(i)
        for j in range(i, layout.stops[1][i]):
            value = _row_factor(j)
            # An entry above the diagonal stands for the one below it too.
            value *= (fourth[i, j] / count - 2 * mean[i] * mean[j]) * (1 if i == j else 2)
            total[lags[j] - lags[i]] += factor.conjugate() * value
            if lags[j] + lags[i] < len(total):
                total[lags[j] + lags[i]] += factor * value


@kernel
def _subtract_pseudo_covariance(
    second: np.ndarray,
    members: np.ndarray,
    position_sums: np.ndarray,
    count: int,
    means: np.ndarray,
    total: np.ndarray,
) -> None:
    """Subtract sum_s E[q[s]] E[q[s - l]]* from total[l]. Real-valued sources have this term.

    `members` and `position_sums` give the sensor pairs a <= b, by rising p_a + p_b. `means` gets
    each pair's share of E[q]: E[x_a x_b], doubled if a < b. As in `_add_convolution`, total[0]
    lacks its own conjugate.
    """
    for j in range(len(position_sums)):
        a, b = 2 * members[j, 0], 2 * members[j, 1]
        imag = second[a, b + 1] + second[min(a + 1, b), max(a + 1, b)]
        mean = complex(second[a, b] - second[a + 1, b + 1], imag) * ((1 if a == b else 2) / count)
        means[j] = mean
        total[0] -= mean * mean.conjugate() * 0.5
        for i in range(j):
            if position_sums[j] - position_sums[i] < len(total):
                total[position_sums[j] - position_sums[i]] -= mean * means[i].conjugate()


def virtual_signal(
    snapshots: np.ndarray, positions: Positions, shared: PrefixSums | None = None
) -> np.ndarray:
    """Return z[0..U] in complex128, from sensors x snapshots that are taken to have zero mean."""
    layout = _row_layout(positions)
    pairs = sensor_pairs(positions)
    weights = consecutive_weights(positions)
    count = snapshots.shape[1]
    sums = _row_products(snapshots, layout, shared)

    total = np.zeros(len(weights), complex)
    row_means = np.zeros(len(layout.lags))
    _add_convolution(sums, layout, count, row_means, total)
    pair_means = np.empty(len(pairs.sums), complex)
    _subtract_pseudo_covariance(sums[0], pairs.members, pairs.sums, count, pair_means, total)
    total[0] = 2 * total[0].real  # adds the conjugate that both kernels left out
    return total / weights
