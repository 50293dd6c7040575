"""White circular Gaussian noise, by the Box-Muller transform.

If u is uniform on (0, 1) and phi is uniform on the circle, then

    v = sqrt(-power log u) (cos phi + j sin phi)

is circular Gaussian with E|v|^2 = power. The three numbers log u, cos phi and sin phi are called
a polar draw. They do not depend on the power, so scenes that differ in SNR can share them.

The logarithm, the cosine and the sine are the approximations that NumPy evaluates for float32 on
x86, and give the same bits. Here the sine and the cosine share their work, and nothing passes
through memory in between.
"""

import numpy as np
from numpy import float32

from foha_dist.compiled import exact_kernel, multiply_add
from foha_dist.signals.streams import raw_words


def _from_hex(*numbers: str) -> tuple[float32, ...]:
    return tuple(float32(float.fromhex(number)) for number in numbers)


# Coefficients run from the highest power down. log(1 + x) is the ratio of these two polynomials,
# for 1 + x between sqrt(1/2) and sqrt(2).
_LOG_NUMERATOR = (
    float32(0.025899791179079227),
    float32(0.3808837741388408),
    float32(1.4800006335765066),
    float32(2.112677543073053),
    float32(1),
    float32(0),
)
_LOG_DENOMINATOR = (
    float32(0.005875095403124574),
    float32(0.15464763749839067),
    float32(0.9864942958519419),
    float32(2.4530060717847364),
    float32(2.6126775430731092),
    float32(1),
)
# cos(x) and sin(x) / x - 1, as polynomials in x^2, for |x| up to pi / 4.
_COSINE = _from_hex("0x1.98e616p-16", "-0x1.6c06dcp-10", "0x1.55553cp-5", "-0x1p-1", "0x1p0")
_SINE = _from_hex("0x1.7d3bbcp-19", "-0x1.a06bbap-13", "0x1.11119ap-7", "-0x1.555556p-3", "0x0p0")
# These add up to pi / 2, to more digits than one float32 holds.
_RIGHT_ANGLE_PARTS = _from_hex("0x1.921fb0p0", "0x1.5110b4p-22", "0x1.846988p-48")

# A float32 with the bits (e << 23) | f is m 2^(e - 126), where its mantissa m, from 1/2 up to 1,
# has the bits (126 << 23) | f.
_FRACTION_BITS = 23
_FRACTION_MASK = (1 << _FRACTION_BITS) - 1
_EXPONENT_OF_HALF = 126
_BITS_OF_HALF = _EXPONENT_OF_HALF << _FRACTION_BITS
_ROUNDER = float32(1.5 * 2**_FRACTION_BITS)  # a sum with this has no bits left for a fraction


@exact_kernel
def _log_uniforms(words: np.ndarray, out: np.ndarray) -> None:
    """Put log u in `out` for each unsigned 32-bit word, where u = (word + 1/2) / 2^32."""
    for t in range(len(out)):
        # In two halves, since processors convert only signed words quickly. The sum rounds once.
        high = float32(np.int32(words[t] >> 16))
        low = float32(np.int32(words[t] & 0xFFFF))
        bits = float32(high * float32(2**16) + low + float32(0.5)).view(np.int32)

        # Write u as (1 + x) 2^exponent, with 1 + x between sqrt(1/2) and sqrt(2).
        exponent = float32(np.int32((bits >> _FRACTION_BITS) - _EXPONENT_OF_HALF - 32))
        mantissa = np.int32(bits & _FRACTION_MASK | _BITS_OF_HALF).view(float32)
        is_small = mantissa <= float32(0.5**0.5)
        x = (mantissa + mantissa if is_small else mantissa) - float32(1)
        exponent = exponent - float32(1) if is_small else exponent

        numerator, denominator = _LOG_NUMERATOR[0], _LOG_DENOMINATOR[0]
        for n in range(1, len(_LOG_NUMERATOR)):
            numerator = multiply_add(numerator, x, _LOG_NUMERATOR[n])
            denominator = multiply_add(denominator, x, _LOG_DENOMINATOR[n])
        out[t] = multiply_add(exponent, float32(np.log(2)), numerator / denominator)


@exact_kernel
def _phasors(words: np.ndarray, cosines: np.ndarray, sines: np.ndarray) -> None:
    """Fill in cos phi and sin phi for each 32-bit word, read as signed: phi = pi word / 2^31."""
    for t in range(len(cosines)):
        # Write phi as a whole number of right angles plus x, with |x| up to pi / 4.
        x = float32(np.int32(words[t])) * float32(np.pi * 2.0**-31)
        right_angles = multiply_add(x, float32(2 / np.pi), _ROUNDER) - _ROUNDER
        for n in range(len(_RIGHT_ANGLE_PARTS)):
            x = multiply_add(right_angles, -_RIGHT_ANGLE_PARTS[n], x)

        square = x * x
        cos_x, sine_series = _COSINE[0], _SINE[0]
        for n in range(1, len(_COSINE)):
            cos_x = multiply_add(cos_x, square, _COSINE[n])
            sine_series = multiply_add(sine_series, square, _SINE[n])
        sin_x = multiply_add(sine_series, x, x)

        # Each right angle turns (cos, sin) into (-sin, cos).
        quadrant = np.int32(right_angles)
        cosine, sine = (sin_x, cos_x) if quadrant & 1 else (cos_x, sin_x)
        cosines[t] = float32(0) - cosine if (quadrant + 1) & 2 else cosine
        sines[t] = float32(0) - sine if quadrant & 2 else sine


def polar_draws(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """Return 3 x rows x columns float32: log u, cos phi and sin phi.

    Box-Muller on whole arrays is several times as fast as NumPy's ziggurat. The radius takes 32
    random bits, so the distribution is cut off only beyond a tail probability of 1e-10.
    """
    draws = np.empty((3, rows * columns), float32)
    words = raw_words(rng, rows * columns).view(np.uint32).reshape(2, rows * columns)
    _log_uniforms(words[0], draws[0])
    _phasors(words[1], draws[1], draws[2])
    return draws.reshape(3, rows, columns)


@exact_kernel
def _box_muller(draws: np.ndarray, power: float32, out: np.ndarray) -> None:
    log_uniform, cosine, sine = draws[0], draws[1], draws[2]
    real, imag = out[0], out[1]
    for t in range(len(log_uniform)):
        radius = np.sqrt(log_uniform[t] * -power)
        real[t], imag[t] = cosine[t] * radius, sine[t] * radius


def gaussian_from_polar(draws: np.ndarray, power: float) -> np.ndarray:
    """Turn 3 x rows x columns polar draws into 2 x rows x columns float32: Re v and Im v."""
    parts = np.empty((2, *draws.shape[1:]), float32)
    count = draws[0].size
    _box_muller(draws.reshape(3, count), float32(power), parts.reshape(2, count))
    return parts


def circular_gaussian(
    rng: np.random.Generator, rows: int, columns: int, power: float = 1.0
) -> np.ndarray:
    """Return 2 x rows x columns float32: the real and the imaginary parts."""
    return gaussian_from_polar(polar_draws(rng, rows, columns), power)
