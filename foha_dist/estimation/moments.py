"""Compiled sums over snapshots: the arithmetic that dominates a trial.

Blocks that fit the cache are multiplied in single precision and summed in double. The products
are formed by a register-tiled loop, which is faster than a BLAS rank-k update here because it
packs nothing, takes three multiplications for a complex product and can stop at a band's edge.
"""

import threading
import time
from typing import Any, NamedTuple

import numpy as np

from foha_dist.compiled import aligned_zeros, kernel
from foha_dist.estimation.streamed import pieces
from foha_dist.signals.waveforms import BLOCK

_WIDTH = 512  # snapshots at a time; it divides BLOCK, so that sums can be picked up where one ends
_PADDED = _WIDTH + 16  # so that the rows of a tile do not compete for the same cache sets

_scratch = threading.local()


class Rows(NamedTuple):
    """Defines y: each row of it is a weighted sum of products x_a x_b."""

    members: np.ndarray  # products x 2, those of one row together
    weights: np.ndarray
    row: np.ndarray
    stop: np.ndarray
    """For each row i: y_i conj(y_j) is wanted for i <= j < stop[i]. It must not fall."""


class Begun(np.ndarray):
    """Snapshots whose whole blocks other snapshots begin with too, so that sums can be shared."""

    sums: dict[Any, Any] | None = None
    spared = 0.0


def spared_seconds(snapshots: np.ndarray) -> float:
    """Return the time that sharing has saved since the last call, to add to an estimator's."""
    if not isinstance(snapshots, Begun):
        return 0.0
    seconds, snapshots.spared = snapshots.spared, 0.0
    return seconds


@kernel
def _add_products(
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


@kernel
def _add_gram(parts: np.ndarray, width: int, stop: np.ndarray, total: np.ndarray) -> None:
    """Add p = ac, q = bd and s = (a + b)(c - d) for rows a + jb and c + jd, spoiling `parts`."""
    for term in range(3):
        for i in range(len(stop) * (term == 2)):
            a, b = parts[0, i], parts[1, i]
            for t in range(width):
                a[t], b[t] = a[t] + b[t], a[t] - b[t]
        _add_products(parts[term % 2], parts[min(term, 1)], width, stop, total[term])


@kernel
def _load(
    snapshots: np.ndarray, start: int, width: int, rows: Rows, x: np.ndarray, y: np.ndarray
) -> None:
    """Split some snapshots into real and imaginary parts, and form y."""
    for n in range(len(snapshots)):
        own, a, b = snapshots[n, 2 * start :], x[0, n], x[1, n]
        for t in range(width):
            a[t], b[t] = own[2 * t], own[2 * t + 1]
    for p in range(len(rows.members)):
        first, second, weight = rows.members[p, 0], rows.members[p, 1], rows.weights[p]
        a, b, c, d = x[0, first], x[1, first], x[0, second], x[1, second]
        real, imag = y[0, rows.row[p]], y[1, rows.row[p]]
        if p and rows.row[p] == rows.row[p - 1]:
            for t in range(width):
                real[t] += weight * (a[t] * c[t] - b[t] * d[t])
                imag[t] += weight * (a[t] * d[t] + b[t] * c[t])
        else:
            for t in range(width):
                real[t] = weight * (a[t] * c[t] - b[t] * d[t])
                imag[t] = weight * (a[t] * d[t] + b[t] * c[t])


@kernel
def _accumulate(
    snapshots: np.ndarray,
    start: int,
    stop: int,
    rows: Rows,
    buffers: tuple[np.ndarray, np.ndarray, np.ndarray],
    sums: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    (x, y, whole), (second, mean, fourth) = buffers, sums
    for first in range(start, stop, _WIDTH):
        width = min(_WIDTH, stop - first)
        _load(snapshots, first, width, rows, x, y)
        for i in range(len(rows.stop)):
            a, b, real, imag = y[0, i], y[1, i], np.float32(0), np.float32(0)
            for t in range(width):
                real, imag = real + a[t], imag + b[t]
            mean[i] += complex(real, imag)
        for parts, ends, total in ((x, whole, second), (y, rows.stop, fourth)):
            _add_gram(parts, width, ends, total)


def _buffers(sensors: int, rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return this thread's block buffers: reused, since fresh ones page-fault."""
    if getattr(_scratch, "sizes", None) != (sensors, rows):
        x, y = (aligned_zeros((2, size + 3, _PADDED), np.float32) for size in (sensors, rows))
        _scratch.buffers, _scratch.sizes = (x, y, np.full(sensors, sensors)), (sensors, rows)
    return _scratch.buffers


@kernel
def _join(parts: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        for j in range(i, len(out)):
            p, q, s = parts[0, i, j], parts[1, i, j], parts[2, i, j]
            out[i, j] = complex(p + q, s - p + q)


def _joined(parts: np.ndarray, size: int) -> np.ndarray:
    _join(parts, joined := np.zeros((size, size), complex))
    return joined


def moment_sums(snapshots: np.ndarray, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sums over snapshots of x x^H, y and y y^H. The matrices hold upper triangles."""
    sensors, size = len(snapshots), len(rows.stop)
    buffers = _buffers(sensors, size)
    sums: Any = (
        np.zeros((3, sensors + 3, sensors + 3)),
        np.zeros(size, complex),
        np.zeros((3, size + 3, size + 3)),
    )
    if isinstance(snapshots, Begun) and snapshots.sums is not None:
        flat, whole = np.asarray(snapshots).view(np.float32), snapshots.shape[1] // BLOCK * BLOCK
        known = snapshots.sums.setdefault(
            rows.row.tobytes() + rows.stop.tobytes(), {0: (sums, 0.0)}
        )
        done, started = max(count for count in known if count <= whole), time.perf_counter()
        sums, spared = tuple(each.copy() for each in known[done][0]), known[done][1]
        snapshots.spared += spared
        if done < whole:
            _accumulate(flat, done, whole, rows, buffers, sums)
            known[whole] = (
                tuple(each.copy() for each in sums),
                spared + time.perf_counter() - started,
            )
        _accumulate(flat, whole, snapshots.shape[1], rows, buffers, sums)
    else:
        for piece in pieces(snapshots):
            flat = np.ascontiguousarray(piece, np.complex64).view(np.float32)
            _accumulate(flat, 0, piece.shape[1], rows, buffers, sums)
    return _joined(sums[0], sensors), sums[1], _joined(sums[2], size)
