"""Sums over snapshots of products of rows: the arithmetic that dominates a trial.

Blocks that fit the cache are multiplied in single precision and summed in double. The products
are formed by a register-tiled loop, which is faster than a BLAS rank-k update here because it
packs nothing and can stop at a band's edge.
"""

import threading

import numpy as np

from foha_dist.compiled import aligned_zeros, kernel

WIDTH = 512
"""Snapshots at a time. It divides the simulation's block, so that sums can go on where one ends."""
SPARE = 3
"""Rows and columns that a tile may reach beyond the last."""
_PADDED = WIDTH + 16  # so that the rows of a tile do not compete for the same cache sets

_scratch = threading.local()


def row_buffers(use: str, *shapes: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Return this thread's buffers for blocks of rows: reused, since fresh ones page-fault."""
    if getattr(_scratch, use, (None,))[0] != shapes:
        made = (aligned_zeros((*most, rows + SPARE, _PADDED), np.float32) for *most, rows in shapes)
        setattr(_scratch, use, (shapes, tuple(made)))
    return getattr(_scratch, use)[1]


def interleaved(snapshots: np.ndarray) -> np.ndarray:
    """Return snapshots in single precision, with each real part followed by its imaginary part."""
    return np.ascontiguousarray(snapshots, np.complex64).view(np.float32)


@kernel
def split(row: np.ndarray, width: int, real: np.ndarray, imag: np.ndarray) -> None:
    """Part the first `width` numbers of an interleaved row."""
    for t in range(width):
        real[t], imag[t] = row[2 * t], row[2 * t + 1]


@kernel
def add_products(
    left: np.ndarray, right: np.ndarray, width: int, stop: np.ndarray, total: np.ndarray
) -> None:
    """Add row i of `left` times row j of `right` to total[i, j], at least for i <= j < stop[i].

    Rows go four by three: twelve sums and what they read fill the sixteen vector registers.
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
