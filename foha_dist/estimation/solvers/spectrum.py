"""A null spectrum as a trigonometric polynomial, and its minima without the error of a grid.

Throughout, `coefficients` is the complex vector c[0..M-1] of the polynomial

    f(omega) = Re sum over l of c[l] exp(-j omega l).

The phase step omega = 2 pi spacing sin(theta) stands for the direction theta, with `spacing` in
wavelengths. Real directions fill the visible region, |omega| <= 2 pi spacing. Sources lie at the
lowest minima of f, which callers scale to lie between about 0 and 1.

The kernels allocate nothing, so their callers pass them arrays to fill.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from foha_dist.arrays.manifold import to_phase_steps
from foha_dist.compiled import kernel
from foha_dist.numerics.peaks import interior_peaks

SPECTRUM_FLOOR = 1e-12
"""The least value of f that a plotted spectrum uses. Rounding can take f to zero or below."""

# The sizes and tolerances below are empirical. A cell is the distance between two grid points.
_ROWS_PER_FFT = 32
_MIN_GRID_POINTS = 1024
_GRID_POINTS_PER_COEFFICIENT = 16
_SPARE_MINIMA = 8  # refined beyond those wanted, since refining can change their ranking
_MAX_NEWTON_STEPS = 40
_NEWTON_TOLERANCE_CELLS = 1e-5
_EDGE_TOLERANCE_CELLS = 1e-6
# A minimum may hide two sources if it is this flat and this low. A finer grid is then searched.
_FLAT_CURVATURE_SHARE = 0.1  # of the curvature at a lone source
_LOW_VALUE = 1e-3
_FINE_RADIUS_CELLS = 3
_FINE_POINTS_PER_CELL = 64


@kernel
def _add_squares(spectra: np.ndarray, total: np.ndarray) -> None:
    """Add |V|^2, Re V^2 and Im V^2 to the three rows of `total`, for each row V of `spectra`.

    A row of `spectra` holds real and imaginary parts in turn.
    """
    power, square_real, square_imag = total[0], total[1], total[2]
    for row in spectra:
        for k in range(len(power)):
            real, imag = row[2 * k], row[2 * k + 1]
            power[k] += real * real + imag * imag
            square_real[k] += real * real - imag * imag
            square_imag[k] += 2 * real * imag


@kernel
def _fill_coefficients(
    correlation: np.ndarray, convolution: np.ndarray, coefficients: np.ndarray
) -> None:
    """Fill in c from r and q, by the formula in `null_polynomial`."""
    size = len(coefficients)
    for lag in range(size):
        odd = convolution[size - 1 - lag] - convolution[size - 1 + lag]
        coefficients[lag] = complex(correlation[lag] * (-2 / size), odd * (-1 / size))
    coefficients[0] = 1 + coefficients[0].real / 2


def null_polynomial(vectors: np.ndarray) -> np.ndarray:
    """Return c for MUSIC's null spectrum f = 1 - |E^H a|^2 / M, on a uniform array of M sensors.

    The steering vector is a[m] = exp(j omega m). `vectors` has real orthonormal rows v, sources x
    M, from subspace.py. Each gives the signal subspace E a column (v + j reversed(v)) / sqrt(2).
    With sums over m and over the rows, which are computed by FFT,

        r[l] = sum v[m] v[m + l]        (the correlation)
        q[l] = sum v[m] v[l - m]        (the convolution)
        c[0] = 1 - r[0] / M
        c[l] = -(2 r[l] + j (q[M - 1 - l] - q[M - 1 + l])) / M.
    """
    size = vectors.shape[1]
    # A multiple of 16 with small factors. It is at least 2 M, so that neither sum wraps round.
    fft_length = 16 * scipy.fft.next_fast_len((size + 7) // 8, real=True)
    bins = fft_length // 2 + 1
    total = np.zeros((3, bins))
    for start in range(0, len(vectors), _ROWS_PER_FFT):
        rows = np.ascontiguousarray(vectors[start : start + _ROWS_PER_FFT])
        _add_squares(np.fft.rfft(rows, fft_length).view(float), total)
    transforms = np.zeros((2, bins), complex)  # of r, which is sum |V|^2, and of q, sum V^2
    transforms.real = total[:2]
    transforms.imag[1] = total[2]
    sums = np.fft.irfft(transforms, fft_length)
    coefficients = np.empty(size, complex)
    _fill_coefficients(sums[0], sums[1], coefficients)
    return coefficients


class PolynomialValues(NamedTuple):
    """f and its first two derivatives in omega, each at several points."""

    value: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


@kernel
def _evaluate(coefficients: np.ndarray, omega: np.ndarray, work: np.ndarray) -> None:
    """Put f, f' and f'' at each omega in rows 0 to 2 of `work`, using rows 3 to 6 as scratch.

    The phasor x + j y = exp(-j omega l) is turned from each lag to the next by one product.
    """
    value, slope, curvature = work[0], work[1], work[2]
    cosine, sine = work[3], work[4]
    phasor_real, phasor_imag = work[5], work[6]
    for k in range(len(omega)):
        value[k] = slope[k] = curvature[k] = phasor_imag[k] = 0.0
        cosine[k], sine[k] = np.cos(omega[k]), np.sin(omega[k])
        phasor_real[k] = 1.0
    for lag in range(len(coefficients)):
        a, b = coefficients[lag].real, coefficients[lag].imag
        for k in range(len(omega)):
            x, y = phasor_real[k], phasor_imag[k]
            value[k] += a * x - b * y
            slope[k] += lag * (a * y + b * x)
            curvature[k] -= lag * lag * (a * x - b * y)
            next_x = x * cosine[k] + y * sine[k]
            next_y = y * cosine[k] - x * sine[k]
            phasor_real[k], phasor_imag[k] = next_x, next_y


def evaluate(coefficients: np.ndarray, omega: np.ndarray) -> PolynomialValues:
    """Return f and its first two derivatives at each omega of a vector."""
    work = np.empty((7, len(omega)))
    _evaluate(coefficients, np.ascontiguousarray(omega, float), work)
    return PolynomialValues(value=work[0], slope=work[1], curvature=work[2])


def pseudo_spectrum(coefficients: np.ndarray, spacing: float) -> Callable[[np.ndarray], np.ndarray]:
    """Return 1 / f as a function of angles in degrees."""

    def spectrum(angles_deg: np.ndarray) -> np.ndarray:
        omega = to_phase_steps(angles_deg, spacing)
        return 1 / np.maximum(evaluate(coefficients, omega).value, SPECTRUM_FLOOR)

    return spectrum


def on_grid(coefficients: np.ndarray, points: int) -> np.ndarray:
    """Return f at omega = 2 pi k / points for k = 0..points-1, provided that M - 1 < points / 2."""
    halved = coefficients.conj() * 0.5
    halved[0] = coefficients[0].real
    return np.fft.irfft(halved, points, norm="forward")


@kernel
def _grid_minima(grid: np.ndarray, max_omega: float, out: np.ndarray) -> int:
    """Find the local minima of f on the circular grid of `on_grid`, and return their number.

    Row 0 of `out` gets each one's omega, from -pi to pi. Row 1 gets f there, or infinity if
    |omega| is above `max_omega`.
    """
    count = 0
    points = len(grid)
    before, here = grid[-1], grid[0]
    for k in range(points):
        after = grid[k + 1 if k + 1 < points else 0]
        # Every index is written, but only a minimum's is kept. A branch here would be mispredicted
        # at every minimum.
        out[0, count] = k
        count += (here < before) & (here <= after)
        before, here = here, after
    for n in range(count):
        k = int(out[0, n])
        omega = 2 * np.pi / points * (k - points if k > points // 2 else k)
        out[0, n] = omega
        out[1, n] = grid[k] if abs(omega) <= max_omega else np.inf
    return count


@kernel
def _newton(coefficients: np.ndarray, omega: np.ndarray, cell: float, work: np.ndarray) -> None:
    """Move each omega, in place, to the minimum of f within `cell` of it.

    Rows 7 and 8 of `work` bracket each minimum, and the rest are those of `_evaluate`. The sign of
    f' narrows the bracket, and a Newton step that would leave it is replaced by bisection.
    """
    low, high = work[7], work[8]
    for k in range(len(omega)):
        low[k], high[k] = omega[k] - cell, omega[k] + cell
    for _ in range(_MAX_NEWTON_STEPS):
        _evaluate(coefficients, omega, work)
        largest_move = 0.0
        for k in range(len(omega)):
            slope = work[1, k]
            if slope < 0:
                low[k] = omega[k]
            elif slope > 0:
                high[k] = omega[k]
            # Where f'' is not positive, the floor makes the step so long that bisection takes over.
            moved = omega[k] - slope / max(work[2, k], 1e-200)
            if not low[k] <= moved <= high[k]:
                moved = (low[k] + high[k]) / 2
            largest_move = max(largest_move, abs(moved - omega[k]))
            omega[k] = moved
        if largest_move < _NEWTON_TOLERANCE_CELLS * cell:
            break


class _Minima(NamedTuple):
    """Local minima: the omega of each, and f there."""

    omega: np.ndarray
    values: np.ndarray


def _refine(coefficients: np.ndarray, omega: np.ndarray, cell: float) -> tuple[_Minima, np.ndarray]:
    """Return the minimum within `cell` of each omega, and f'' at each. `omega` is overwritten."""
    work = np.empty((9, len(omega)))
    _newton(coefficients, omega, cell, work)
    return _Minima(omega, work[0]), work[2]


def _starting_points(
    coefficients: np.ndarray, count: int, edge: float, points: int, high_sidelobes: bool
) -> np.ndarray:
    """Return omega at those minima on a grid that could be among the `count` lowest, once refined.

    Minima that are more than a cell beyond `edge`, the end of the visible region, rank last.
    """
    cell = 2 * np.pi / points
    out = np.empty((2, points // 2 + 1))
    found = _grid_minima(on_grid(coefficients, points), edge + cell, out)
    omega, values = out[0, :found], out[1, :found]
    order = values.argsort()
    kept = count + _SPARE_MINIMA
    if high_sidelobes and len(order) > kept:
        # A minimum is within half a cell of a grid point, so it is at most this far below it.
        max_curvature = np.abs(coefficients) @ np.arange(len(coefficients)) ** 2
        max_drop = max_curvature * cell**2 / 8
        kept = max(kept, np.sum(values <= values[order[count - 1]] + max_drop))
    return omega[order[:kept]]


def _split_close_pairs(
    coefficients: np.ndarray, minima: _Minima, curvatures: np.ndarray, cell: float
) -> _Minima:
    """Replace each flat, low minimum by those that a finer grid shows near it, if it shows several.

    Two sources within a few cells make one such minimum on the first grid. At a lone source,
    MUSIC's null spectrum has f'' = (M^2 - 1) / 6.
    """
    flat = curvatures < _FLAT_CURVATURE_SHARE * len(coefficients) ** 2 / 6
    radius = _FINE_RADIUS_CELLS * cell
    fine_points = 2 * _FINE_RADIUS_CELLS * _FINE_POINTS_PER_CELL + 1
    for centre in minima.omega[flat & (minima.values < _LOW_VALUE)]:
        fine_grid = centre + np.linspace(-radius, radius, fine_points)
        starts = fine_grid[interior_peaks(-evaluate(coefficients, fine_grid).value)]
        if len(starts) > 1:
            close, _ = _refine(coefficients, starts, cell / _FINE_POINTS_PER_CELL)
            distances = np.abs((minima.omega - centre + np.pi) % (2 * np.pi) - np.pi)
            distant = distances > radius
            minima = _Minima(
                omega=np.append(minima.omega[distant], close.omega),
                values=np.append(minima.values[distant], close.values),
            )
    return minima


def _keep_visible(coefficients: np.ndarray, minima: _Minima, edge: float, cell: float) -> _Minima:
    """Drop the minima beyond -edge and +edge, and add either end if f falls toward it."""
    ends = np.array([-edge, edge])
    at_ends = evaluate(coefficients, ends)
    end_is_minimum = at_ends.slope * ends <= 0
    # A minimum on an end itself can land on either side of it. It is counted once, as that end.
    tolerance = _EDGE_TOLERANCE_CELLS * cell
    end_is_minimum |= [np.any(np.abs(minima.omega - end) < tolerance) for end in ends]
    inside = edge - np.abs(minima.omega) >= tolerance
    return _Minima(
        omega=np.append(minima.omega[inside], ends[end_is_minimum]),
        values=np.append(minima.values[inside], at_ends.value[end_is_minimum]),
    )


def deepest_minima(
    coefficients: np.ndarray, count: int, spacing: float, *, high_sidelobes: bool = False
) -> np.ndarray:
    """Return omega at the `count` lowest minima of f in the visible region, or at all if fewer.

    They are found on a grid by one FFT, refined by Newton's method, and returned lowest first.
    Set `high_sidelobes` for a sparse array's own spectrum, in which any number of false minima may
    be nearly as low as the true ones. Every minimum that could win is then refined.
    """
    edge = 2 * np.pi * spacing
    wanted_points = _GRID_POINTS_PER_COEFFICIENT * len(coefficients)
    next_power_of_two = 1 << (wanted_points - 1).bit_length()
    points = max(_MIN_GRID_POINTS, next_power_of_two)
    cell = 2 * np.pi / points

    starts = _starting_points(coefficients, count, edge, points, high_sidelobes)
    minima, curvatures = _refine(coefficients, starts, cell)
    minima = _split_close_pairs(coefficients, minima, curvatures, cell)
    if spacing < 0.5:  # otherwise every omega is visible
        minima = _keep_visible(coefficients, minima, edge, cell)
    return minima.omega[minima.values.argsort()[:count]]
