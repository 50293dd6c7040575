"""Gram matrices: the sums over snapshots of products of rows, which dominate a trial's time.

A row holds one real quantity, such as the real part of a sensor's signal, for a chunk of snapshots
that fits the cache. Within a chunk the products are summed in single precision, and the chunks'
sums are added up in double precision.

The products are formed by a register-tiled loop. That is faster than a BLAS rank-k update here,
because it packs nothing and can stop at the edge of a band.
"""

import threading

import numpy as np

from foha_dist.compiled import aligned_zeros, kernel

CHUNK_SNAPSHOTS = 512
"""The length of a chunk. It divides the simulation's block, so sums can resume where one ends."""
TILE_OVERHANG = 3
"""How many rows and columns a tile of `add_products` may reach beyond the last."""
_ROW_LENGTH = CHUNK_SNAPSHOTS + 16  # padded, so that a tile's rows do not compete for cache sets


class RowBuffers(threading.local):
    """Scratch space for one chunk, reused because fresh memory page-faults.

    Each thread has its own. What a call leaves in the buffers means nothing to the next call.
    """

    def __init__(self) -> None:
        self._shapes: tuple[tuple[int, ...], ...] = ()
        self._buffers: tuple[np.ndarray, ...] = ()

    def of_shapes(self, *shapes: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        """Return a float32 buffer for each shape (..., rows), with a last axis for the snapshots.

        Each has `TILE_OVERHANG` more rows than were asked for.
        """
        if shapes != self._shapes:
            self._buffers = tuple(
                aligned_zeros((*outer, rows + TILE_OVERHANG, _ROW_LENGTH), np.float32)
                for *outer, rows in shapes
            )
            self._shapes = shapes
        return self._buffers


def interleaved(snapshots: np.ndarray) -> np.ndarray:
    """Return N rows of K complex numbers as N x 2K float32: real, imaginary, real and so on."""
    return np.ascontiguousarray(snapshots, np.complex64).view(np.float32)


@kernel
def deinterleave(row: np.ndarray, width: int, real: np.ndarray, imag: np.ndarray) -> None:
    """Copy the first `width` complex numbers of an interleaved row into `real` and `imag`."""
    for t in range(width):
        real[t], imag[t] = row[2 * t], row[2 * t + 1]


@kernel
def add_products(
    left: np.ndarray, right: np.ndarray, width: int, stop: np.ndarray, total: np.ndarray
) -> None:
    """Add sum_t left[i, t] right[j, t], over t < `width`, to total[i, j] for i <= j < stop[i].

    `stop` has an entry for each row, and never falls. Entries of `total` just outside that band
    are changed too, and must not be read. `left`, `right` and both axes of `total` need
    `TILE_OVERHANG` spare rows.

    A tile is four rows a, b, c, d of `left` by three rows u, v, w of `right`, and `au` is the sum
    of a times u. The twelve sums and what they read fill the sixteen vector registers.
    """
    for i in range(0, len(stop), 4):
        a, b, c, d = left[i], left[i + 1], left[i + 2], left[i + 3]
        for j in range(i, stop[min(i + 3, len(stop) - 1)], 3):
            u, v, w = right[j], right[j + 1], right[j + 2]
            au = av = aw = bu = bv = bw = cu = cv = cw = du = dv = dw = np.float32(0)
            for t in range(width):
                au, av, aw = au + a[t] * u[t], av + a[t] * v[t], aw + a[t] * w[t]
                bu, bv, bw = bu + b[t] * u[t], bv + b[t] * v[t], bw + b[t] * w[t]
                cu, cv, cw = cu + c[t] * u[t], cv + c[t] * v[t], cw + c[t] * w[t]
                du, dv, dw = du + d[t] * u[t], dv + d[t] * v[t], dw + d[t] * w[t]
            tile = ((au, av, aw), (bu, bv, bw), (cu, cv, cw), (du, dv, dw))
            for m in range(4):
                for n in range(3):
                    total[i + m, j + n] += tile[m][n]
