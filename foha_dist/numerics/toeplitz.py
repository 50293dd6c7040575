"""Fast products with S = Re T - Im T J, the real form of a Hermitian Toeplitz matrix T.

T[m, k] = z[m - k] for m, k = 0..U, where z[-l] = conj(z[l]), and J reverses a vector. S is real
and symmetric, and has the eigenvalues of T. Neither matrix is ever formed.

Write a real vector v[0..U] as the polynomial V(x) = sum_t v[t] x^t. On the unit circle, Jv is then
x^U conj(V). A Toeplitz product is a convolution, so S v is the coefficients of x^0..x^U in

    H(x) V(x) + G(x) conj(V(x)),   where   H = 2 Re P - Re z[0],   G = -j x^U 2 Im Q,

and P and Q are the polynomials of Re z[0..U] and of Im z[0..U].

All of these are evaluated at the M roots of x^M = j, where M is a power of two above U. To do so,
multiply v[t] by the "twist" exp(j pi t / 2M), and take an FFT of length M. Since x^M = j, the
inverse transform gives c[t] + j c[t + M] for a polynomial with real coefficients c. So an FFT of
length M suffices for a real convolution of length 2M, and no term wraps around into 0..U.

At the sizes that matter, calling a library's FFT from Python costs several times the transform
itself. So this one is compiled. It has radix 4 and constant geometry: every stage reads and writes
in the same pattern, from one buffer to the other. Its output is left in digit-reversed order, since
the products are taken root by root and the inverse undoes the same stages.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from foha_dist.compiled import aligned_zeros, kernel

Row = np.ndarray
"""A contiguous vector of float64."""

_ROW_PADDING = 72  # keeps the four rows of the work buffers from competing for the same cache sets


class ToeplitzProduct(NamedTuple):
    """All that `multiply` needs for one S. An axis called parts is the real and imaginary part."""

    response: np.ndarray
    """3 x M: H, Re G and Im G at the roots, divided by M for the inverse transform."""
    twist: np.ndarray
    """Parts x M."""
    twiddles: np.ndarray
    """Stages x parts x M/4: the factor w of each butterfly."""
    work: np.ndarray
    """Two buffers x parts x at least M."""


class _FftTables(NamedTuple):
    """The factors that depend only on U. The first two are as in `ToeplitzProduct`."""

    twist: np.ndarray
    twiddles: np.ndarray
    reversal: np.ndarray
    """Parts x M: -j x^U at the roots."""


@lru_cache(maxsize=4)
def _fft_tables(size: int) -> _FftTables:
    """Return the tables for vectors of `size` = U + 1 entries.

    Butterfly i of stage s has w = exp(-j 2 pi k / M), with k = i rounded down to a multiple of 4^s.
    """
    length = max(1 << (size - 1).bit_length(), 4)
    stages = (length.bit_length() - 1) // 2
    twiddles = aligned_zeros((stages, 2, length // 4), np.float64)
    for stage, parts in enumerate(twiddles):
        rounded_down = np.arange(length // 4) // 4**stage * 4**stage
        phase = rounded_down * (-2 * np.pi / length)
        parts[:] = np.cos(phase), np.sin(phase)

    phase = np.arange(length) * (np.pi / 2 / length)
    twist = aligned_zeros((2, length), np.float64)
    twist[:] = np.cos(phase), np.sin(phase)

    highest_power = np.zeros(size)  # the coefficients of x^U
    highest_power[-1] = 1
    work = np.zeros((2, 2, length))
    real, imag = work[_evaluate_at_roots(highest_power, twist, twiddles, work)]
    return _FftTables(twist, twiddles, reversal=np.array([imag, -real]))


# A stage is a function of its own and takes separate rows. Written inside the loop over stages,
# or given whole arrays, it compiles to code that takes three times as long.
@kernel
def _forward_stage(x_real: Row, x_imag: Row, y_real: Row, y_imag: Row, cos: Row, sin: Row) -> None:
    """Compute y from x by the n = M/4 butterflies of one stage, with w = cos[i] + j sin[i]:

    y[4i + k] = w^k sum_m (-j)^(mk) x[i + mn],   for k, m = 0..3.
    """
    n = len(cos)
    real1, real2, real3 = x_real[n:], x_real[2 * n :], x_real[3 * n :]
    imag1, imag2, imag3 = x_imag[n:], x_imag[2 * n :], x_imag[3 * n :]
    for i in range(n):
        x0 = complex(x_real[i], x_imag[i])
        x1 = complex(real1[i], imag1[i])
        x2 = complex(real2[i], imag2[i])
        x3 = complex(real3[i], imag3[i])
        w = complex(cos[i], sin[i])
        odd = x1 - x3
        w_squared = w * w
        minus_j_odd = complex(odd.imag, -odd.real)
        y0 = (x0 + x2) + (x1 + x3)
        y2 = ((x0 + x2) - (x1 + x3)) * w_squared
        y1 = ((x0 - x2) + minus_j_odd) * w
        y3 = ((x0 - x2) - minus_j_odd) * (w_squared * w)
        y_real[4 * i], y_real[4 * i + 1] = y0.real, y1.real
        y_real[4 * i + 2], y_real[4 * i + 3] = y2.real, y3.real
        y_imag[4 * i], y_imag[4 * i + 1] = y0.imag, y1.imag
        y_imag[4 * i + 2], y_imag[4 * i + 3] = y2.imag, y3.imag


@kernel
def _inverse_stage(x_real: Row, x_imag: Row, y_real: Row, y_imag: Row, cos: Row, sin: Row) -> None:
    """Undo `_forward_stage`, except for a factor of 4. With w = cos[i] - j sin[i]:

    x[i + mn] = sum_k j^(mk) w^k y[4i + k],   for k, m = 0..3.
    """
    n = len(cos)
    real1, real2, real3 = x_real[n:], x_real[2 * n :], x_real[3 * n :]
    imag1, imag2, imag3 = x_imag[n:], x_imag[2 * n :], x_imag[3 * n :]
    for i in range(n):
        w = complex(cos[i], -sin[i])
        w_squared = w * w
        y0 = complex(y_real[4 * i], y_imag[4 * i])
        y1 = complex(y_real[4 * i + 1], y_imag[4 * i + 1]) * w
        y2 = complex(y_real[4 * i + 2], y_imag[4 * i + 2]) * w_squared
        y3 = complex(y_real[4 * i + 3], y_imag[4 * i + 3]) * (w_squared * w)
        odd = y1 - y3
        j_odd = complex(-odd.imag, odd.real)
        x0 = (y0 + y2) + (y1 + y3)
        x2 = (y0 + y2) - (y1 + y3)
        x1 = (y0 - y2) + j_odd
        x3 = (y0 - y2) - j_odd
        x_real[i], real1[i], real2[i], real3[i] = x0.real, x1.real, x2.real, x3.real
        x_imag[i], imag1[i], imag2[i], imag3[i] = x0.imag, x1.imag, x2.imag, x3.imag


@kernel
def _needs_radix_2_stage(length: int, radix_4_stages: int) -> bool:
    """Whether `length` is an odd power of two, so that the stages of radix 4 leave a factor 2."""
    return length > 1 << (2 * radix_4_stages)


@kernel
def _radix_2_stage(row: Row, half: int) -> None:
    """Replace the row's halves by their sum and difference. Done twice, that doubles the row."""
    second_half = row[half:]
    for t in range(half):
        row[t], second_half[t] = row[t] + second_half[t], row[t] - second_half[t]


@kernel
def _evaluate_at_roots(
    vector: Row, twist: np.ndarray, twiddles: np.ndarray, work: np.ndarray
) -> int:
    """Evaluate the polynomial of `vector` at the roots, and return which buffer holds the values.

    Stage s reads buffer s % 2 of `work`, and writes the other.
    """
    length = twist.shape[1]
    result = len(twiddles) % 2
    for part in range(2):
        row, factor = work[0, part], twist[part]
        for t in range(len(vector)):
            row[t] = vector[t] * factor[t]
        padding = row[len(vector) : length]
        for t in range(len(padding)):
            padding[t] = 0
    for stage in range(len(twiddles)):
        x, y = stage % 2, 1 - stage % 2
        _forward_stage(
            work[x, 0], work[x, 1], work[y, 0], work[y, 1], twiddles[stage, 0], twiddles[stage, 1]
        )
    if _needs_radix_2_stage(length, len(twiddles)):
        for part in range(2):
            _radix_2_stage(work[result, part], length // 2)
    return result


@kernel
def multiply(product: ToeplitzProduct, vector: Row, out: Row) -> None:
    """Put S v in `out`. Both vectors are real, with U + 1 entries.

    This overwrites `product.work`, so two threads must not share a product.
    """
    response, twist, twiddles, work = product
    values = work[_evaluate_at_roots(vector, twist, twiddles, work)]

    # V = p + jq becomes H V + G conj(V).
    real, imag = values[0], values[1]
    h, g_real, g_imag = response[0], response[1], response[2]
    length = len(h)
    for t in range(length):
        p, q = real[t], imag[t]
        real[t], imag[t] = (
            (h[t] + g_real[t]) * p + g_imag[t] * q,
            (h[t] - g_real[t]) * q + g_imag[t] * p,
        )

    if _needs_radix_2_stage(length, len(twiddles)):
        for part in range(2):
            _radix_2_stage(values[part], length // 2)
    for stage in range(len(twiddles) - 1, -1, -1):
        x, y = stage % 2, 1 - stage % 2
        _inverse_stage(
            work[x, 0], work[x, 1], work[y, 0], work[y, 1], twiddles[stage, 0], twiddles[stage, 1]
        )

    # Undo the twist, and keep the real part.
    real, imag = work[0, 0], work[0, 1]
    cos, sin = twist[0], twist[1]
    for t in range(len(vector)):
        out[t] = real[t] * cos[t] + imag[t] * sin[t]


@kernel
def _fill_response(z: np.ndarray, reversal: np.ndarray, product: ToeplitzProduct) -> None:
    """Put H / M and G / M in `product.response`.

    Re z is even in the lag and Im z is odd. So H needs only the real part of one transform
    (`part` 0), and G only the imaginary part of another (`part` 1).
    """
    response, twist, twiddles, work = product
    h, g_real, g_imag = response[0], response[1], response[2]
    scale = 2 / twist.shape[1]
    coefficients = g_real  # a kernel cannot allocate, and this row is free until G is written
    for part in range(2):
        for t in range(len(z)):
            coefficients[t] = z[t].imag if part else z[t].real
        values = work[_evaluate_at_roots(coefficients[: len(z)], twist, twiddles, work), part]
        for t in range(len(h)):
            if part:
                g_real[t], g_imag[t] = (
                    values[t] * scale * reversal[0, t],
                    values[t] * scale * reversal[1, t],
                )
            else:
                h[t] = (values[t] - z[0].real / 2) * scale


def product_for(z: np.ndarray) -> ToeplitzProduct:
    """Prepare to multiply by S. The complex z[0..U] is the first column of T, and z[0] is real."""
    twist, twiddles, reversal = _fft_tables(len(z))
    length = twist.shape[1]
    work = aligned_zeros((2, 2, length + _ROW_PADDING), np.float64)
    product = ToeplitzProduct(np.empty((3, length)), twist, twiddles, work)
    _fill_response(z, reversal, product)
    return product
