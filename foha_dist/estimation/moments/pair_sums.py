"""The sums of moments from which every fourth-order cumulant follows.

x is one snapshot of N sensors, and y has the product x_a x_b for each of P sensor pairs (a, b).
With E for the mean over snapshots and R = E[x x^H],

    cum(x_a, x_b, conj(x_c), conj(x_d))
        = E[y_ab conj(y_cd)] - E[y_ab] conj(E[y_cd]) - R_ac R_bd - R_ad R_bc

(Wang and Xiao, arXiv:2508.19522, section II-C). So the sums of x x^H, y and y y^H are enough.

The complex products are made of three real ones in place of four:

    (a + jb)(c - jd) = (p + q) + j (s - p + q),   with p = ac, q = bd and s = (a + b)(c - d).

The sums of p, q and s are kept apart until the end. numerics/gram.py computes them.
"""

from typing import NamedTuple

import numpy as np

from foha_dist.compiled import kernel
from foha_dist.estimation.moments.streamed import pieces
from foha_dist.numerics.gram import (
    CHUNK_SNAPSHOTS,
    TILE_OVERHANG,
    RowBuffers,
    add_products,
    deinterleave,
    interleaved,
)

_BUFFERS = RowBuffers()


class PairMomentSums(NamedTuple):
    """Sums over snapshots, in complex128. The matrices are zero below the diagonal."""

    second: np.ndarray
    """N x N: the sum of x x^H."""
    pair_products: np.ndarray
    """P: the sum of y."""
    fourth: np.ndarray
    """P x P: the sum of y y^H."""


@kernel
def _add_real_products(parts: np.ndarray, width: int, stop: np.ndarray, total: np.ndarray) -> None:
    """Add the sums of p, q and s for every two rows to total[0], total[1] and total[2].

    parts[0] has the rows' real parts and parts[1] their imaginary parts. For s, they are
    overwritten by their sum and their difference. `width` and `stop` are as for `add_products`.
    """
    # `add_products` is inlined wherever it is called, so one call in a loop serves all three.
    for term in range(3):
        if term == 2:
            for i in range(len(stop)):
                real, imag = parts[0, i], parts[1, i]
                for t in range(width):
                    real[t], imag[t] = real[t] + imag[t], real[t] - imag[t]
        left, right = term % 2, min(term, 1)  # (0, 0) for p, (1, 1) for q and (0, 1) for s
        add_products(parts[left], parts[right], width, stop, total[term])


@kernel
def _accumulate(
    snapshots: np.ndarray,
    members: np.ndarray,
    buffers: tuple[np.ndarray, ...],
    stops: tuple[np.ndarray, np.ndarray],
    sums: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Add the moments of interleaved snapshots to `sums`, a chunk at a time.

    `buffers` and `stops` each have an entry for x and one for y. `sums` is in the order of
    `PairMomentSums`, but each matrix is still three real ones.
    """
    x, y = buffers
    second, pair_products, fourth = sums
    count = snapshots.shape[1] // 2
    for start in range(0, count, CHUNK_SNAPSHOTS):
        width = min(CHUNK_SNAPSHOTS, count - start)
        for n in range(len(snapshots)):
            deinterleave(snapshots[n, 2 * start :], width, x[0, n], x[1, n])
        for pair in range(len(members)):
            one, other = members[pair, 0], members[pair, 1]
            real, imag = y[0, pair], y[1, pair]
            a, b = x[0, one], x[1, one]
            c, d = x[0, other], x[1, other]
            for t in range(width):
                real[t], imag[t] = a[t] * c[t] - b[t] * d[t], a[t] * d[t] + b[t] * c[t]
            real_sum = imag_sum = np.float32(0)
            for t in range(width):
                real_sum, imag_sum = real_sum + real[t], imag_sum + imag[t]
            pair_products[pair] += complex(real_sum, imag_sum)
        for parts, stop, total in ((x, stops[0], second), (y, stops[1], fourth)):
            _add_real_products(parts, width, stop, total)


@kernel
def _combine_products(real_products: np.ndarray, out: np.ndarray) -> None:
    """Fill the upper triangle of the complex matrix `out` from the sums of p, q and s."""
    for i in range(len(out)):
        for j in range(i, len(out)):
            p, q, s = real_products[0, i, j], real_products[1, i, j], real_products[2, i, j]
            out[i, j] = complex(p + q, s - p + q)


def _complex_triangle(real_products: np.ndarray, size: int) -> np.ndarray:
    triangle = np.zeros((size, size), complex)
    _combine_products(real_products, triangle)
    return triangle


def moment_sums(snapshots: np.ndarray, members: np.ndarray) -> PairMomentSums:
    """Sum the moments of N x K snapshots. `members` is P x 2, the sensors of each pair."""
    sensors, pairs = len(snapshots), len(members)
    buffers = _BUFFERS.of_shapes((2, sensors), (2, pairs))
    stops = (np.full(sensors, sensors), np.full(pairs, pairs))  # whole triangles, and not bands
    second = np.zeros((3, sensors + TILE_OVERHANG, sensors + TILE_OVERHANG))
    fourth = np.zeros((3, pairs + TILE_OVERHANG, pairs + TILE_OVERHANG))
    pair_products = np.zeros(pairs, complex)
    for piece in pieces(snapshots):
        _accumulate(interleaved(piece), members, buffers, stops, (second, pair_products, fourth))
    return PairMomentSums(
        _complex_triangle(second, sensors), pair_products, _complex_triangle(fourth, pairs)
    )
