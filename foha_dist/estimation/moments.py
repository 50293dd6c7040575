"""Compiled sums over snapshots: the arithmetic that dominates a trial.

Blocks that fit the cache are multiplied in single precision and summed in double. The products
are formed by a register-tiled loop, which needs half the time of a BLAS rank-k update here
because it packs nothing, exploits the complex structure and can stop at a band's edge.
"""

import threading

import numpy as np

from foha_dist.compiled import aligned_zeros, compiled

_BLOCK = 640
_TILE = 6  # rows are padded to a multiple of both sides of the 2 x 3 tile

_scratch = threading.local()


@compiled
def _add_products(
    real: np.ndarray, imag: np.ndarray, width: int, stop: np.ndarray, total: np.ndarray
) -> None:
    """Add row i times the conjugate of row j to total[i, j], at least for i <= j < stop[i]."""
    for i in range(0, len(real), 2):
        a0, b0, a1, b1 = real[i], imag[i], real[i + 1], imag[i + 1]
        for j in range(i - i % 3, stop[i + 1], 3):
            c0, c1, c2 = real[j], real[j + 1], real[j + 2]
            d0, d1, d2 = imag[j], imag[j + 1], imag[j + 2]
            r00 = r01 = r02 = r10 = r11 = r12 = np.float32(0)
            i00 = i01 = i02 = i10 = i11 = i12 = np.float32(0)
            for t in range(width):
                r00 += a0[t] * c0[t] + b0[t] * d0[t]
                i00 += b0[t] * c0[t] - a0[t] * d0[t]
                r01 += a0[t] * c1[t] + b0[t] * d1[t]
                i01 += b0[t] * c1[t] - a0[t] * d1[t]
                r02 += a0[t] * c2[t] + b0[t] * d2[t]
                i02 += b0[t] * c2[t] - a0[t] * d2[t]
                r10 += a1[t] * c0[t] + b1[t] * d0[t]
                i10 += b1[t] * c0[t] - a1[t] * d0[t]
                r11 += a1[t] * c1[t] + b1[t] * d1[t]
                i11 += b1[t] * c1[t] - a1[t] * d1[t]
                r12 += a1[t] * c2[t] + b1[t] * d2[t]
                i12 += b1[t] * c2[t] - a1[t] * d2[t]
            total[i, j] += complex(r00, i00)
            total[i, j + 1] += complex(r01, i01)
            total[i, j + 2] += complex(r02, i02)
            total[i + 1, j] += complex(r10, i10)
            total[i + 1, j + 1] += complex(r11, i11)
            total[i + 1, j + 2] += complex(r12, i12)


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
        shapes = [(2, rows + -rows % _TILE, _BLOCK) for rows in (sensors, pairs)]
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
    snapshots = np.ascontiguousarray(snapshots, np.complex64)
    sensors, pairs = _buffers(len(snapshots), len(members))
    second = np.zeros((sensors.shape[1],) * 2, complex)
    fourth = np.zeros((pairs.shape[1],) * 2, complex)
    pair_sums = np.zeros(len(members), complex)
    whole, band = np.full(len(second), len(snapshots)), np.full(len(fourth), len(members))
    band[: len(stop)] = stop
    for start in range(0, snapshots.shape[1], _BLOCK):
        width = min(_BLOCK, snapshots.shape[1] - start)
        _load_block(snapshots, start, width, members, sensors, pairs, pair_sums)
        _add_products(sensors[0], sensors[1], width, whole, second)
        _add_products(pairs[0], pairs[1], width, band, fourth)
    return second, pair_sums, fourth
