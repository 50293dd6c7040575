"""Circular Gaussian noise, white or spatially correlated."""

import numpy as np

from foha_dist.arrays.coarray import Positions


def circular_gaussian(
    rng: np.random.Generator, rows: int, columns: int, power: float = 1.0
) -> np.ndarray:
    """Return 2 x rows x columns float32: the real and the imaginary parts.

    Box-Muller on whole arrays is several times as fast as NumPy's ziggurat. The radius takes 32
    random bits, so the distribution is cut off only beyond a tail probability of 1e-10.
    """
    words = rng.bit_generator.random_raw(rows * columns).view(np.uint32).reshape(2, rows, columns)
    radius = words[0].astype(np.float32)
    radius += 0.5
    radius *= 2.0**-32
    np.log(radius, out=radius)
    radius *= -power
    np.sqrt(radius, out=radius)
    parts = np.empty((2, rows, columns), np.float32)
    parts[1] = words[1].view(np.int32)
    parts[1] *= np.pi * 2.0**-31
    np.cos(parts[1], out=parts[0])
    np.sin(parts[1], out=parts[1])
    parts *= radius
    return parts


def noise_correlation_matrix(positions: Positions, correlation: float) -> np.ndarray:
    """Return correlation ** |p_m - p_n|, the noise covariance at unit power."""
    return float(correlation) ** np.abs(np.subtract.outer(positions, positions))
