"""Products with S = Re T - Im T J, for a Hermitian Toeplitz T that is never formed.

Take a real vector v[0..U] as a polynomial V(x), and evaluate it at the M > U roots of x^M = j.
That is an FFT of length M after a twist, and it suffices for a real convolution of length 2M.
Reversing v turns V into x^U conj(V), so S v is a sum of two products, root by root, in any order.

At the sizes that matter, calling a library's FFT from Python costs several times the transform
itself. So this one is compiled: radix 2, constant geometry, its output left in bit-reversed order.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from foha_dist.compiled import aligned_zeros, compiled

Row = np.ndarray


class Product(NamedTuple):
    """What `multiply` needs. In each array, an axis of 2 is the real and the imaginary part."""

    response: np.ndarray  # 3 x M: the real factor of V, and the two parts of that of conj(V)
    twist: np.ndarray  # 2 x M
    twiddles: np.ndarray  # stages x 2 x M/2
    work: np.ndarray  # two buffers, each 2 x M


@lru_cache(maxsize=4)
def _factors(length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the twist and the twiddles."""
    twiddles = aligned_zeros((length.bit_length() - 1, 2, length // 2), np.float64)
    for stage, parts in enumerate(twiddles):
        phase = (np.arange(length // 2) >> stage << stage) * (-2 * np.pi / length)
        parts[:] = np.cos(phase), np.sin(phase)
    phase = np.arange(length) * (np.pi / 2 / length)
    return np.array([np.cos(phase), np.sin(phase)]), twiddles


# A stage is a function of its own and takes separate rows. Written inside the loop over stages,
# or given whole arrays, it compiles to code that takes three times as long.
@compiled
def _forward_stage(a: Row, b: Row, real: Row, imag: Row, cosine: Row, sine: Row) -> None:
    c, d = a[len(cosine) :], b[len(cosine) :]
    for i in range(len(cosine)):
        p, q, r, s, u, v = a[i], b[i], c[i], d[i], cosine[i], sine[i]
        real[2 * i], real[2 * i + 1] = p + r, (p - r) * u - (q - s) * v
        imag[2 * i], imag[2 * i + 1] = q + s, (p - r) * v + (q - s) * u


@compiled
def _backward_stage(a: Row, b: Row, real: Row, imag: Row, cosine: Row, sine: Row) -> None:
    c, d = a[len(cosine) :], b[len(cosine) :]
    for i in range(len(cosine)):
        p, q, x, y = real[2 * i], imag[2 * i], real[2 * i + 1], imag[2 * i + 1]
        r, s = x * cosine[i] + y * sine[i], y * cosine[i] - x * sine[i]
        a[i], b[i], c[i], d[i] = p + r, q + s, p - r, q - s


@compiled
def _at_roots(vector: Row, twist: np.ndarray, twiddles: np.ndarray, work: np.ndarray) -> np.ndarray:
    """Return the buffer of `work` that now holds V at the roots."""
    for part in range(2):
        row, factor = work[0, part], twist[part]
        for t in range(len(vector)):
            row[t] = vector[t] * factor[t]
        for t in range(len(vector), len(factor)):
            row[t] = 0
    for k in range(len(twiddles)):
        x, y = k % 2, 1 - k % 2
        _forward_stage(
            work[x, 0], work[x, 1], work[y, 0], work[y, 1], twiddles[k, 0], twiddles[k, 1]
        )
    return work[len(twiddles) % 2]


@compiled
def multiply(product: Product, vector: Row) -> Row:
    """Return S v, in a buffer that the next call overwrites."""
    response, twist, twiddles, work = product
    values = _at_roots(vector, twist, twiddles, work)
    real, imag, h, a, b = values[0], values[1], response[0], response[1], response[2]
    for t in range(len(h)):
        p, q = real[t], imag[t]
        real[t], imag[t] = (h[t] + a[t]) * p + b[t] * q, (h[t] - a[t]) * q + b[t] * p
    for k in range(len(twiddles) - 1, -1, -1):
        x, y = k % 2, 1 - k % 2
        _backward_stage(
            work[x, 0], work[x, 1], work[y, 0], work[y, 1], twiddles[k, 0], twiddles[k, 1]
        )
    real, imag, cosine, sine = work[0, 0], work[0, 1], twist[0], twist[1]
    for t in range(len(vector)):
        real[t] = real[t] * cosine[t] + imag[t] * sine[t]
    return real[: len(vector)]


def product_for(z: np.ndarray) -> Product:
    """Prepare to multiply by the S of T = toeplitz(z[0..U])."""
    length = 1 << (len(z) - 1).bit_length()
    # Padding keeps the four rows from competing for the same cache sets.
    tools = *_factors(length), aligned_zeros((2, 2, length + 72), np.float64)

    def at_roots(vector: Row) -> np.ndarray:
        real, imag = _at_roots(np.ascontiguousarray(vector), *tools)[:, :length]
        return real + 1j * imag

    # Re z is even in the lag and Im z is odd, so one transform is real and the other imaginary.
    direct = 2 * at_roots(z.real).real - z[0].real
    mirrored = -2j * at_roots(z.imag).imag * at_roots(np.eye(1, len(z), len(z) - 1)[0])
    return Product(np.array([direct, mirrored.real, mirrored.imag]) / length, *tools)
