"""Circular Gaussian noise, white or spatially correlated."""

import numpy as np

from foha_dist.compiled import exact_kernel, fused
from foha_dist.signals.streams import raw_words

# The approximations are the ones that NumPy evaluates for float32 on x86, and give the same bits.
# Here the sine and the cosine share their work, and nothing passes through memory in between.
_f = np.float32
_ABOVE = tuple(
    map(_f, (0.025899791179079227, 0.3808837741388408, 1.4800006335765066, 2.112677543073053, 1, 0))
)
_BELOW = tuple(
    map(
        _f,
        (
            0.005875095403124574,
            0.15464763749839067,
            0.9864942958519419,
            2.4530060717847364,
            2.6126775430731092,
            1,
        ),
    )
)
_RIGHT_ANGLE = tuple(
    _f(float.fromhex(part)) for part in ("0x1.921fb0p0", "0x1.5110b4p-22", "0x1.846988p-48")
)
_COSINE = tuple(
    _f(float.fromhex(each))
    for each in ("0x1.98e616p-16", "-0x1.6c06dcp-10", "0x1.55553cp-5", "-0x1p-1", "0x1p0")
)
_SINE = tuple(
    _f(float.fromhex(each))
    for each in ("0x1.7d3bbcp-19", "-0x1.a06bbap-13", "0x1.11119ap-7", "-0x1.555556p-3", "0x0p0")
)
_ROUNDER = _f(1.5 * 2**23)  # adding it leaves no fraction


@exact_kernel
def _logarithms(words: np.ndarray, out: np.ndarray) -> None:
    """Take the logarithm of (word + 1/2) / 2^32, as a ratio of polynomials in its mantissa."""
    for t in range(len(out)):
        # In two halves, since processors convert only signed words quickly. The sum rounds once.
        high, low = _f(np.int32(words[t] >> 16)), _f(np.int32(words[t] & 65535))
        bits = _f(high * _f(65536) + low + _f(0.5)).view(np.int32)
        exponent = _f(np.int32((bits >> 23) - 126 - 32))
        x = np.int32(bits & 0x7FFFFF | 0x3F000000).view(np.float32)
        small = x <= _f(0.5**0.5)
        x, exponent = (x + x if small else x) - _f(1), exponent - _f(1) if small else exponent
        above, below = _ABOVE[0], _BELOW[0]
        for n in range(1, 6):
            above, below = fused(above, x, _ABOVE[n]), fused(below, x, _BELOW[n])
        out[t] = fused(exponent, _f(np.log(2)), above / below)


@exact_kernel
def _phasors(words: np.ndarray, cosines: np.ndarray, sines: np.ndarray) -> None:
    """Take the cosine and sine of pi word / 2^31, from the nearest right angle."""
    for t in range(len(cosines)):
        x = _f(np.int32(words[t])) * _f(np.pi * 2.0**-31)
        turns = fused(x, _f(2 / np.pi), _ROUNDER) - _ROUNDER
        for n in range(3):
            x = fused(turns, -_RIGHT_ANGLE[n], x)
        even, odd, square = _COSINE[0], _SINE[0], x * x
        for n in range(1, 5):
            even, odd = fused(even, square, _COSINE[n]), fused(odd, square, _SINE[n])
        odd, quarter = fused(odd, x, x), np.int32(turns)
        cosine, sine = (odd, even) if quarter & 1 else (even, odd)
        cosines[t] = _f(0) - cosine if (quarter + 1) & 2 else cosine
        sines[t] = _f(0) - sine if quarter & 2 else sine


def polar_draws(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """Return 3 x rows x columns float32: the log of a uniform, and a random angle's cos and sin.

    Box-Muller on whole arrays is several times as fast as NumPy's ziggurat. The radius takes 32
    random bits, so the distribution is cut off only beyond a tail probability of 1e-10.
    """
    draws = np.empty((3, rows * columns), np.float32)
    words = raw_words(rng, rows * columns).view(np.uint32).reshape(2, rows * columns)
    _logarithms(words[0], draws[0])
    _phasors(words[1], draws[1], draws[2])
    return draws.reshape(3, rows, columns)


@exact_kernel
def _scale(draws: np.ndarray, power: np.float32, out: np.ndarray) -> None:
    level, cosine, sine, real, imag = draws[0], draws[1], draws[2], out[0], out[1]
    for t in range(len(level)):
        radius = np.sqrt(level[t] * -power)
        real[t], imag[t] = cosine[t] * radius, sine[t] * radius


def with_power(draws: np.ndarray, power: float) -> np.ndarray:
    """Return 2 x rows x columns: the real and the imaginary parts that polar draws give."""
    parts = np.empty((2, *draws.shape[1:]), np.float32)
    _scale(draws.reshape(3, draws[0].size), np.float32(power), parts.reshape(2, draws[0].size))
    return parts


def circular_gaussian(
    rng: np.random.Generator, rows: int, columns: int, power: float = 1.0
) -> np.ndarray:
    """Return 2 x rows x columns float32: the real and the imaginary parts."""
    return with_power(polar_draws(rng, rows, columns), power)
