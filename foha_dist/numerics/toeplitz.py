"""Products with S = Re T - Im T J, for a Hermitian Toeplitz T that is never formed.

Take a real vector v[0..U] as a polynomial V(x), and evaluate it at the M > U roots of x^M = j.
That is an FFT of length M after a twist, and it suffices for a real convolution of length 2M.
Reversing v turns V into x^U conj(V), so S v is a sum of two products, root by root, in any order.

At the sizes that matter, calling a library's FFT from Python costs several times the transform
itself. So this one is compiled: radix 4, constant geometry, its output in digit-reversed order.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from foha_dist.compiled import aligned_zeros, kernel

Row = np.ndarray


class Product(NamedTuple):
    """What `multiply` needs. In each array, an axis of 2 is the real and the imaginary part."""

    response: np.ndarray  # 3 x M: the real factor of V, and the two parts of that of conj(V)
    twist: np.ndarray  # 2 x M
    twiddles: np.ndarray  # stages x 2 x M/4
    work: np.ndarray  # two buffers, each 2 x M


@lru_cache(maxsize=4)
def _factors(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the twist, the twiddles, and the parts of -j x^U at the roots."""
    length = max(1 << (size - 1).bit_length(), 4)
    twiddles = aligned_zeros(((length.bit_length() - 1) // 2, 2, length // 4), np.float64)
    for stage, parts in enumerate(twiddles):
        phase = (np.arange(length // 4) >> 2 * stage << 2 * stage) * (-2 * np.pi / length)
        parts[:] = np.cos(phase), np.sin(phase)
    phase, twist = np.arange(length) * (np.pi / 2 / length), aligned_zeros((2, length), np.float64)
    twist[:] = np.cos(phase), np.sin(phase)
    work = np.zeros((2, 2, length))
    last = work[_at_roots(np.eye(1, size, size - 1)[0], twist, twiddles, work)]
    return twist, twiddles, np.array([last[1], -last[0]])


# A stage is a function of its own and takes separate rows. Written inside the loop over stages,
# or given whole arrays, it compiles to code that takes three times as long.
@kernel
def _forward_stage(a: Row, b: Row, real: Row, imag: Row, cosine: Row, sine: Row) -> None:
    n = len(cosine)
    a1, a2, a3, b1, b2, b3 = a[n:], a[2 * n :], a[3 * n :], b[n:], b[2 * n :], b[3 * n :]
    for i in range(n):
        x0, x1 = complex(a[i], b[i]), complex(a1[i], b1[i])
        x2, x3 = complex(a2[i], b2[i]), complex(a3[i], b3[i])
        turn, odd = complex(cosine[i], sine[i]), x1 - x3
        twice, turned = turn * turn, complex(odd.imag, -odd.real)
        y0, y2 = (x0 + x2) + (x1 + x3), ((x0 + x2) - (x1 + x3)) * twice
        y1, y3 = ((x0 - x2) + turned) * turn, ((x0 - x2) - turned) * (twice * turn)
        real[4 * i], real[4 * i + 1], real[4 * i + 2], real[4 * i + 3] = (
            y0.real,
            y1.real,
            y2.real,
            y3.real,
        )
        imag[4 * i], imag[4 * i + 1], imag[4 * i + 2], imag[4 * i + 3] = (
            y0.imag,
            y1.imag,
            y2.imag,
            y3.imag,
        )


@kernel
def _backward_stage(a: Row, b: Row, real: Row, imag: Row, cosine: Row, sine: Row) -> None:
    n = len(cosine)
    a1, a2, a3, b1, b2, b3 = a[n:], a[2 * n :], a[3 * n :], b[n:], b[2 * n :], b[3 * n :]
    for i in range(n):
        turn = complex(cosine[i], -sine[i])
        twice = turn * turn
        y0, y1 = complex(real[4 * i], imag[4 * i]), complex(real[4 * i + 1], imag[4 * i + 1]) * turn
        y2 = complex(real[4 * i + 2], imag[4 * i + 2]) * twice
        y3 = complex(real[4 * i + 3], imag[4 * i + 3]) * (twice * turn)
        odd = y1 - y3
        turned = complex(-odd.imag, odd.real)
        x0, x2 = (y0 + y2) + (y1 + y3), (y0 + y2) - (y1 + y3)
        x1, x3 = (y0 - y2) + turned, (y0 - y2) - turned
        a[i], a1[i], a2[i], a3[i] = x0.real, x1.real, x2.real, x3.real
        b[i], b1[i], b2[i], b3[i] = x0.imag, x1.imag, x2.imag, x3.imag


@kernel
def _halves(row: Row, half: int) -> None:
    """The stage of radix 2 that an odd power of two leaves. It undoes itself, but for a factor."""
    other = row[half:]
    for t in range(half):
        row[t], other[t] = row[t] + other[t], row[t] - other[t]


@kernel
def _at_roots(vector: Row, twist: np.ndarray, twiddles: np.ndarray, work: np.ndarray) -> int:
    """Return which buffer of `work` now holds V at the roots."""
    length, last = twist.shape[1], len(twiddles) % 2
    for part in range(2):
        row, factor = work[0, part], twist[part]
        for t in range(len(vector)):
            row[t] = vector[t] * factor[t]
        rest = row[len(vector) : length]
        for t in range(len(rest)):
            rest[t] = 0
    for k in range(len(twiddles)):
        x, y = k % 2, 1 - k % 2
        _forward_stage(
            work[x, 0], work[x, 1], work[y, 0], work[y, 1], twiddles[k, 0], twiddles[k, 1]
        )
    for part in range(2 * (length > 1 << 2 * len(twiddles))):
        _halves(work[last, part], length // 2)
    return last


@kernel
def multiply(product: Product, vector: Row, out: Row) -> None:
    """Put S v in `out`."""
    response, twist, twiddles, work = product
    values = work[_at_roots(vector, twist, twiddles, work)]
    real, imag, h, a, b = values[0], values[1], response[0], response[1], response[2]
    for t in range(len(h)):
        p, q = real[t], imag[t]
        real[t], imag[t] = (h[t] + a[t]) * p + b[t] * q, (h[t] - a[t]) * q + b[t] * p
    for part in range(2 * (len(h) > 1 << 2 * len(twiddles))):
        _halves(values[part], len(h) // 2)
    for k in range(len(twiddles) - 1, -1, -1):
        x, y = k % 2, 1 - k % 2
        _backward_stage(
            work[x, 0], work[x, 1], work[y, 0], work[y, 1], twiddles[k, 0], twiddles[k, 1]
        )
    real, imag, cosine, sine = work[0, 0], work[0, 1], twist[0], twist[1]
    for t in range(len(vector)):
        out[t] = real[t] * cosine[t] + imag[t] * sine[t]


@kernel
def _respond(z: np.ndarray, last: np.ndarray, product: Product) -> None:
    """Re z is even in the lag and Im z is odd, so one transform is real and the other imaginary."""
    response, twist, twiddles, work = product
    h, a, b, scale = response[0], response[1], response[2], 2 / twist.shape[1]
    for part in range(2):
        for t in range(len(z)):
            a[t] = z[t].imag if part else z[t].real
        values = work[_at_roots(a[: len(z)], twist, twiddles, work), part]
        for t in range(len(h)):
            if part:
                a[t], b[t] = values[t] * scale * last[0, t], values[t] * scale * last[1, t]
            else:
                h[t] = (values[t] - z[0].real / 2) * scale


def product_for(z: np.ndarray) -> Product:
    """Prepare to multiply by the S of T = toeplitz(z[0..U])."""
    twist, twiddles, last = _factors(len(z))
    length = twist.shape[1]
    # Padding keeps the four rows from competing for the same cache sets.
    work = aligned_zeros((2, 2, length + 72), np.float64)
    product = Product(np.empty((3, length)), twist, twiddles, work)
    _respond(z, last, product)
    return product
