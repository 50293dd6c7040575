"""The MUSIC null spectrum as one trigonometric polynomial, and its minima off the grid.

The polynomial is f(omega) = Re sum_l c[l] exp(-j omega l), with omega = 2 pi spacing sin(theta).
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from foha_dist.compiled import compiled
from foha_dist.estimation.model import to_phase_steps

_OVERSAMPLING = 16
_SPARE = 8  # dips polished beyond those wanted, since polishing can change their ranking
_FLAT = 0.1  # a dip with less than this share of a lone source's curvature may hide two


def null_polynomial(subspace: np.ndarray) -> np.ndarray:
    """Return c such that f is the share of the steering vector outside the rows' span."""
    size = subspace.shape[1]
    power = np.zeros(scipy.fft.next_fast_len(2 * size - 1))
    for start in range(0, len(subspace), 32):
        spectra = scipy.fft.fft(subspace[start : start + 32], len(power))
        power += (spectra.real**2 + spectra.imag**2).sum(axis=0)
    coefficients = scipy.fft.ihfft(power)[:size] * (-2 / size)
    coefficients[0] = 1 + coefficients[0].real / 2
    return coefficients


@compiled
def evaluate(coefficients: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Return f and its first two derivatives, 3 x len(omega), by rotating a phasor."""
    out = np.zeros((3, len(omega)))
    value, slope, curvature = out[0], out[1], out[2]
    cosine, sine = np.cos(omega), np.sin(omega)
    real, imag = np.ones(len(omega)), np.zeros(len(omega))
    for lag in range(len(coefficients)):
        a, b = coefficients[lag].real, coefficients[lag].imag
        for k in range(len(omega)):
            x, y = real[k], imag[k]
            value[k] += a * x - b * y
            slope[k] += lag * (a * y + b * x)
            curvature[k] -= lag * lag * (a * x - b * y)
            real[k], imag[k] = x * cosine[k] + y * sine[k], y * cosine[k] - x * sine[k]
    return out


def reciprocal(coefficients: np.ndarray, spacing: float) -> Callable[[np.ndarray], np.ndarray]:
    """Return 1 / f as a function of angles in degrees."""
    return lambda angles: (
        1 / np.maximum(evaluate(coefficients, to_phase_steps(angles, spacing))[0], 1e-12)
    )


def on_grid(coefficients: np.ndarray, points: int) -> np.ndarray:
    """Return f at omega = 2 pi k / points, for a degree below points / 2."""
    return (scipy.fft.hfft(coefficients, points) + coefficients[0].real) / 2


def _dips(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])) + 1


def _polish(coefficients: np.ndarray, omega: np.ndarray, cell: float) -> tuple[np.ndarray, ...]:
    """Find the minimum within a cell of each omega by Newton steps, bisecting where they fail."""
    low, high = omega - cell, omega + cell
    for _ in range(40):
        value, slope, curvature = evaluate(coefficients, omega)
        low, high = np.where(slope < 0, omega, low), np.where(slope > 0, omega, high)
        newton = omega - slope / np.maximum(curvature, 1e-200)
        moved = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        change, omega = np.abs(moved - omega).max(initial=0), moved
        if change < 1e-5 * cell:
            break
    return omega, value, curvature


def deepest_minima(
    coefficients: np.ndarray, count: int, spacing: float, *, lobed: bool = False
) -> np.ndarray:
    """Return omega at the `count` deepest minima in the visible region, or all if fewer.

    A sparse array's own spectrum is `lobed`: any number of false dips may be nearly as deep.
    """
    size, edge = len(coefficients), 2 * np.pi * spacing
    points = max(1024, 1 << (_OVERSAMPLING * size - 1).bit_length())
    cell, grid = 2 * np.pi / points, on_grid(coefficients, points)
    dips = _dips(np.concatenate([grid[-1:], grid, grid[:1]])) - 1
    depth, omega = grid[dips], cell * np.where(dips > points // 2, dips - points, dips)
    depth[np.abs(omega) > edge + cell] = np.inf
    ranked, polished = np.argsort(depth), count + _SPARE
    if lobed and len(ranked) > polished:
        between_points = np.abs(coefficients) @ np.arange(size) ** 2 * cell**2 / 8
        polished = max(polished, np.sum(depth <= depth[ranked[count - 1]] + between_points))
    omega, depth, curvature = _polish(coefficients, omega[ranked[:polished]], cell)

    # Two sources within a few cells make one flat, deep dip on the grid: look closer at those.
    flat = (curvature < _FLAT * size**2 / 6) & (depth < 1e-3)
    for centre in omega[flat]:
        near = centre + np.linspace(-3 * cell, 3 * cell, 385)
        hidden = near[_dips(evaluate(coefficients, near)[0])]
        if len(hidden) > 1:
            finer, finer_depth, _ = _polish(coefficients, hidden, cell / 64)
            others = np.abs((omega - centre + np.pi) % (2 * np.pi) - np.pi) > 3 * cell
            omega, depth = np.append(omega[others], finer), np.append(depth[others], finer_depth)

    if spacing < 0.5:
        edges = np.array([-edge, edge])
        edge_depth, edge_slope, _ = evaluate(coefficients, edges)
        falling_outward, inside = edge_slope * edges <= 0, np.abs(omega) < edge
        # A minimum on the edge itself can land on either side of it; count it once.
        falling_outward |= [np.any(np.abs(omega - each) < 1e-6 * cell) for each in edges]
        inside &= edge - np.abs(omega) >= 1e-6 * cell
        omega = np.append(omega[inside], edges[falling_outward])
        depth = np.append(depth[inside], edge_depth[falling_outward])
    return omega[np.argsort(depth)[:count]]
