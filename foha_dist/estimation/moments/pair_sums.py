"""The moments that hold every cumulant: those of x, and of y = x_a x_b for each sensor pair."""

import numpy as np

from foha_dist.compiled import kernel
from foha_dist.estimation.moments.streamed import pieces
from foha_dist.numerics.gram import SPARE, WIDTH, add_products, interleaved, row_buffers, split


@kernel
def _add_gram(parts: np.ndarray, width: int, stop: np.ndarray, total: np.ndarray) -> None:
    """Add p = ac, q = bd and s = (a + b)(c - d) for rows a + jb and c + jd, spoiling `parts`.

    These three multiplications give the complex product.
    """
    for term in range(3):
        for i in range(len(stop) * (term == 2)):
            a, b = parts[0, i], parts[1, i]
            for t in range(width):
                a[t], b[t] = a[t] + b[t], a[t] - b[t]
        add_products(parts[term % 2], parts[min(term, 1)], width, stop, total[term])


@kernel
def _accumulate(
    snapshots: np.ndarray,
    members: np.ndarray,
    buffers: tuple[np.ndarray, ...],
    stops: tuple[np.ndarray, np.ndarray],
    sums: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    (x, y), (second, mean, fourth), count = buffers, sums, snapshots.shape[1] // 2
    for start in range(0, count, WIDTH):
        width = min(WIDTH, count - start)
        for n in range(len(snapshots)):
            split(snapshots[n, 2 * start :], width, x[0, n], x[1, n])
        for p in range(len(members)):
            one, other, real, imag = members[p, 0], members[p, 1], y[0, p], y[1, p]
            a, b, c, d = x[0, one], x[1, one], x[0, other], x[1, other]
            for t in range(width):
                real[t], imag[t] = a[t] * c[t] - b[t] * d[t], a[t] * d[t] + b[t] * c[t]
            real_sum = imag_sum = np.float32(0)
            for t in range(width):
                real_sum, imag_sum = real_sum + real[t], imag_sum + imag[t]
            mean[p] += complex(real_sum, imag_sum)
        for parts, stop, total in ((x, stops[0], second), (y, stops[1], fourth)):
            _add_gram(parts, width, stop, total)


@kernel
def _join(parts: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        for j in range(i, len(out)):
            p, q, s = parts[0, i, j], parts[1, i, j], parts[2, i, j]
            out[i, j] = complex(p + q, s - p + q)


def _joined(parts: np.ndarray, size: int) -> np.ndarray:
    _join(parts, joined := np.zeros((size, size), complex))
    return joined


def moment_sums(
    snapshots: np.ndarray, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sums over snapshots of x x^H, y and y y^H. The matrices hold upper triangles.

    `members` is pairs x 2.
    """
    sensors, size = len(snapshots), len(members)
    buffers = row_buffers("pairs", (2, sensors), (2, size))
    second, fourth = (np.zeros((3, n + SPARE, n + SPARE)) for n in (sensors, size))
    mean, stops = np.zeros(size, complex), (np.full(sensors, sensors), np.full(size, size))
    for piece in pieces(snapshots):
        _accumulate(interleaved(piece), members, buffers, stops, (second, mean, fourth))
    return _joined(second, sensors), mean, _joined(fourth, size)
