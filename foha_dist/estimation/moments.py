"""Compiled sums over snapshots: the arithmetic that dominates a trial.

Blocks that fit the cache are multiplied in single precision and summed in double. The products
are formed by a register-tiled loop, which is faster than a BLAS rank-k update here because it
packs nothing, takes three multiplications for a complex product and can stop at a band's edge.
"""

import threading

import numpy as np

from foha_dist.compiled import aligned_zeros, compiled
from foha_dist.estimation.streamed import pieces

_BLOCK = 640

_scratch = threading.local()


@compiled
def _add_products(
    real: np.ndarray, imag: np.ndarray, width: int, stop: np.ndarray, total: np.ndarray
) -> None:
    """Add row i times the conjugate of row j to total[i, j], at least for i <= j < stop[i].

    Rows go two by two. With p = ac, q = bd and s = (a + b)(c - d), the product of a + jb and
    c - jd is p + q + j(s - p + q).
    """
    for i in range(0, len(real), 2):
        a0, b0, a1, b1 = real[i], imag[i], real[i + 1], imag[i + 1]
        for j in range(i, stop[i + 1], 2):
            c0, d0, c1, d1 = real[j], imag[j], real[j + 1], imag[j + 1]
            p00 = p01 = p10 = p11 = q00 = q01 = q10 = q11 = np.float32(0)
            s00 = s01 = s10 = s11 = np.float32(0)
            for t in range(width):
                p00 += a0[t] * c0[t]
                q00 += b0[t] * d0[t]
                s00 += (a0[t] + b0[t]) * (c0[t] - d0[t])
                p01 += a0[t] * c1[t]
                q01 += b0[t] * d1[t]
                s01 += (a0[t] + b0[t]) * (c1[t] - d1[t])
                p10 += a1[t] * c0[t]
                q10 += b1[t] * d0[t]
                s10 += (a1[t] + b1[t]) * (c0[t] - d0[t])
                p11 += a1[t] * c1[t]
                q11 += b1[t] * d1[t]
                s11 += (a1[t] + b1[t]) * (c1[t] - d1[t])
            total[i, j] += complex(p00 + q00, s00 - p00 + q00)
            total[i, j + 1] += complex(p01 + q01, s01 - p01 + q01)
            total[i + 1, j] += complex(p10 + q10, s10 - p10 + q10)
            total[i + 1, j + 1] += complex(p11 + q11, s11 - p11 + q11)


@compiled
def _load_block(
    snapshots: np.ndarray,
    start: int,
    width: int,
    members: np.ndarray,
    sensors: np.ndarray,
    pairs: np.ndarray,
    pair_sums: np.ndarray,
) -> None:
    """Split a block into real and imaginary parts, and form and sum its pair products."""
    for n in range(len(snapshots)):
        row, a, b = snapshots[n, start : start + width], sensors[0, n], sensors[1, n]
        for t in range(width):
            a[t], b[t] = row[t].real, row[t].imag
    for p in range(len(members)):
        a, b = sensors[0, members[p, 0]], sensors[1, members[p, 0]]
        c, d = sensors[0, members[p, 1]], sensors[1, members[p, 1]]
        real, imag = pairs[0, p], pairs[1, p]
        real_sum = imag_sum = np.float32(0)
        for t in range(width):
            x, y = a[t] * c[t] - b[t] * d[t], a[t] * d[t] + b[t] * c[t]
            real[t], imag[t] = x, y
            real_sum += x
            imag_sum += y
        pair_sums[p] += complex(real_sum, imag_sum)


def _buffers(sensors: int, pairs: int) -> list[np.ndarray]:
    """Return this thread's block buffers: reused, since fresh ones page-fault."""
    if getattr(_scratch, "sensors", None) != sensors:
        shapes = [(2, rows + rows % 2, _BLOCK) for rows in (sensors, pairs)]
        _scratch.buffers = [aligned_zeros(shape, np.float32) for shape in shapes]
        _scratch.sensors = sensors
    return _scratch.buffers


def moment_sums(
    snapshots: np.ndarray, members: np.ndarray, stop: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sums over snapshots of x x^H, y and y y^H, where y_p = x_a x_b.

    `members` lists the pairs (a, b). Both matrices are padded and hold only their upper
    triangles; row i of the last is valid only before column `stop[i]`, which must not fall.
    """
    sensors, pairs = _buffers(len(snapshots), len(members))
    second = np.zeros((sensors.shape[1],) * 2, complex)
    fourth = np.zeros((pairs.shape[1],) * 2, complex)
    pair_sums = np.zeros(len(members), complex)
    whole, band = np.full(len(second), len(snapshots)), np.full(len(fourth), len(members))
    band[: len(stop)] = stop
    for piece in pieces(snapshots):
        piece = np.ascontiguousarray(piece, np.complex64)
        for start in range(0, piece.shape[1], _BLOCK):
            width = min(_BLOCK, piece.shape[1] - start)
            _load_block(piece, start, width, members, sensors, pairs, pair_sums)
            _add_products(sensors[0], sensors[1], width, whole, second)
            _add_products(pairs[0], pairs[1], width, band, fourth)
    return second, pair_sums, fourth
