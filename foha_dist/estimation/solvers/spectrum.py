"""The MUSIC null spectrum as one trigonometric polynomial, and its minima off the grid.

The polynomial is f(omega) = Re sum_l c[l] exp(-j omega l), with omega = 2 pi spacing sin(theta).
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from foha_dist.arrays.manifold import to_phase_steps
from foha_dist.compiled import kernel
from foha_dist.numerics.peaks import interior_peaks

_OVERSAMPLING = 16
_SPARE = 8  # dips polished beyond those wanted, since polishing can change their ranking
_FLAT = 0.1  # a dip with less than this share of a lone source's curvature may hide two


@kernel
def _add_squares(spectra: np.ndarray, total: np.ndarray) -> None:
    """Add up |V|^2 and V^2 over the rows, whose parts are interleaved."""
    power, real, imag = total[0], total[1], total[2]
    for row in spectra:
        for t in range(len(power)):
            a, b = row[2 * t], row[2 * t + 1]
            power[t] += a * a + b * b
            real[t] += a * a - b * b
            imag[t] += 2 * a * b


@kernel
def _combine(correlation: np.ndarray, convolution: np.ndarray, coefficients: np.ndarray) -> None:
    """Fill in the coefficients that `null_polynomial` describes."""
    size = len(coefficients)
    for lag in range(size):
        odd = convolution[size - 1 - lag] - convolution[size - 1 + lag]
        coefficients[lag] = complex(correlation[lag] * (-2 / size), odd * (-1 / size))
    coefficients[0] = 1 + coefficients[0].real / 2


def null_polynomial(vectors: np.ndarray) -> np.ndarray:
    """Return c such that f is the share of the steering vector outside the signal subspace.

    That is spanned by v + jJv, for real rows v. Its correlation is their correlation, plus j times
    the odd part of their convolution with themselves.
    """
    size = vectors.shape[1]
    length = 16 * scipy.fft.next_fast_len(-(-size // 8), real=True)
    total, sums = np.zeros((3, length // 2 + 1)), np.zeros((2, length // 2 + 1), complex)
    for start in range(0, len(vectors), 32):
        rows = np.ascontiguousarray(vectors[start : start + 32])
        _add_squares(np.fft.rfft(rows, length).view(float), total)
    sums.real, sums.imag[1] = total[:2], total[2]
    both = np.fft.irfft(sums, length)
    _combine(both[0], both[1], coefficients := np.empty(size, complex))
    return coefficients


@kernel
def _evaluate(coefficients: np.ndarray, omega: np.ndarray, out: np.ndarray) -> None:
    """Fill the first three of seven rows, by rotating a phasor in the other four."""
    value, slope, curvature, cosine, sine = out[0], out[1], out[2], out[3], out[4]
    real, imag = out[5], out[6]
    for k in range(len(omega)):
        value[k] = slope[k] = curvature[k] = imag[k] = 0.0
        cosine[k], sine[k], real[k] = np.cos(omega[k]), np.sin(omega[k]), 1.0
    for lag in range(len(coefficients)):
        a, b = coefficients[lag].real, coefficients[lag].imag
        for k in range(len(omega)):
            x, y = real[k], imag[k]
            value[k] += a * x - b * y
            slope[k] += lag * (a * y + b * x)
            curvature[k] -= lag * lag * (a * x - b * y)
            real[k], imag[k] = x * cosine[k] + y * sine[k], y * cosine[k] - x * sine[k]


def evaluate(coefficients: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Return f and its first two derivatives, 3 x len(omega)."""
    _evaluate(coefficients, np.ascontiguousarray(omega, float), out := np.empty((7, len(omega))))
    return out[:3]


def reciprocal(coefficients: np.ndarray, spacing: float) -> Callable[[np.ndarray], np.ndarray]:
    """Return 1 / f as a function of angles in degrees."""
    return lambda angles: (
        1 / np.maximum(evaluate(coefficients, to_phase_steps(angles, spacing))[0], 1e-12)
    )


def on_grid(coefficients: np.ndarray, points: int) -> np.ndarray:
    """Return f at omega = 2 pi k / points, for a degree below points / 2."""
    halved = coefficients.conj() * 0.5
    halved[0] = coefficients[0].real
    return np.fft.irfft(halved, points, norm="forward")


@kernel
def _dips_around(grid: np.ndarray, reach: float, out: np.ndarray) -> int:
    """Put the omega and depth of each dip in `out`; those beyond `reach` are infinitely shallow."""
    count, points = 0, len(grid)
    before, own = grid[-1], grid[0]
    for k in range(points):
        after = grid[k + 1 if k + 1 < points else 0]
        out[0, count] = k  # without a branch, which would be mispredicted at every dip
        count += (own < before) & (own <= after)
        before, own = own, after
    for n in range(count):
        k = int(out[0, n])
        out[0, n] = omega = 2 * np.pi / points * (k - points if k > points // 2 else k)
        out[1, n] = grid[k] if abs(omega) <= reach else np.inf
    return count


@kernel
def _newton(coefficients: np.ndarray, omega: np.ndarray, cell: float, work: np.ndarray) -> None:
    low, high = work[7], work[8]
    for k in range(len(omega)):
        low[k], high[k] = omega[k] - cell, omega[k] + cell
    for _ in range(40):
        _evaluate(coefficients, omega, work)
        change = 0.0
        for k in range(len(omega)):
            slope = work[1, k]
            if slope < 0:
                low[k] = omega[k]
            elif slope > 0:
                high[k] = omega[k]
            moved = omega[k] - slope / max(work[2, k], 1e-200)
            if not low[k] <= moved <= high[k]:
                moved = (low[k] + high[k]) / 2
            change, omega[k] = max(change, abs(moved - omega[k])), moved
        if change < 1e-5 * cell:
            break


def _polish(coefficients: np.ndarray, omega: np.ndarray, cell: float) -> tuple[np.ndarray, ...]:
    """Move each omega to the minimum within a cell, by Newton steps or else by bisection."""
    _newton(coefficients, omega, cell, work := np.empty((9, len(omega))))
    return omega, work[0], work[2]


def deepest_minima(
    coefficients: np.ndarray, count: int, spacing: float, *, lobed: bool = False
) -> np.ndarray:
    """Return omega at the `count` deepest minima in the visible region, or all if fewer.

    A sparse array's own spectrum is `lobed`: any number of false dips may be nearly as deep.
    """
    size, edge = len(coefficients), 2 * np.pi * spacing
    points = max(1024, 1 << (_OVERSAMPLING * size - 1).bit_length())
    cell, dips = 2 * np.pi / points, np.empty((2, points // 2 + 1))
    found = _dips_around(on_grid(coefficients, points), edge + cell, dips)
    omega, depth = dips[0, :found], dips[1, :found]
    ranked, polished = depth.argsort(), count + _SPARE
    if lobed and len(ranked) > polished:
        between_points = np.abs(coefficients) @ np.arange(size) ** 2 * cell**2 / 8
        polished = max(polished, np.sum(depth <= depth[ranked[count - 1]] + between_points))
    omega, depth, curvature = _polish(coefficients, omega[ranked[:polished]], cell)

    # Two sources within a few cells make one flat, deep dip on the grid: look closer at those.
    flat = (curvature < _FLAT * size**2 / 6) & (depth < 1e-3)
    for centre in omega[flat]:
        near = centre + np.linspace(-3 * cell, 3 * cell, 385)
        hidden = near[interior_peaks(-evaluate(coefficients, near)[0])]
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
    return omega[depth.argsort()[:count]]
