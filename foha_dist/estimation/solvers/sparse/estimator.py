"""The estimators `sbl` and `spice`. Each minimises its cost (criterion.py) in the same stages.

1. Fit a power to every point of a grid, and start a source at each of the highest peaks (grid.py).
2. Minimise the same cost with those sources' directions free (refinement.py).
3. Exchange a source for a better one while that helps, to escape from a local minimum.

Many papers stop after the first stage, so these estimators are stronger than their namesakes there.
Directions are handled as phase steps, omega = 2 pi spacing sin(theta).
"""

from typing import NamedTuple

import numpy as np

from foha_dist.arrays.manifold import to_degrees, to_phase_steps
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.solvers.sparse.criterion import TINY, Criterion
from foha_dist.estimation.solvers.sparse.grid import GridPowers, SourcePowerGrid
from foha_dist.estimation.solvers.sparse.refinement import Sources
from foha_dist.numerics.peaks import highest_peaks

# These are changes in the cost. Moving a parameter by one standard error changes it by about
# 1 / snapshots.
_SEARCH_TOLERANCE = 1e-5
_FINAL_TOLERANCE = 1e-10
_MIN_EXCHANGE_GAIN = 10 * _SEARCH_TOLERANCE
# These are empirical.
_SEARCH_STEPS = 30
_STEPS_AFTER_ADDING = 6
_FINAL_STEPS = 40
_MAX_EXCHANGES = 6
_PEAK_HALF_WIDTH = 2  # in grid points
_MIN_FIRST_POWER = 1e-12  # relative to the mean power at a sensor
_SPECTRUM_FLOOR = 1e-8  # relative to the highest power on the grid


class SparseSearch(NamedTuple):
    """What the search found."""

    sources: Sources
    """Refined only as far as the search's own tolerance."""
    grid_omega: np.ndarray
    grid_powers: np.ndarray
    """The result of the first stage: a power for each of `grid_omega`."""


def _sources_at_peaks(grid: SourcePowerGrid, fitted: GridPowers, count: int) -> Sources:
    """Start up to `count` sources, each with the power round its peak. The rest goes to noise."""
    shifts = range(-_PEAK_HALF_WIDTH, _PEAK_HALF_WIDTH + 1)
    nearby_powers = np.sum([np.roll(fitted.powers, shift) for shift in shifts], axis=0)
    peaks = highest_peaks(fitted.powers, count, circular=True)
    powers = nearby_powers[peaks] + _MIN_FIRST_POWER
    noise = fitted.noise + max(fitted.powers.sum() - powers.sum(), 0)
    return Sources(grid.criterion, grid.omega[peaks], powers, noise)


def _add_source(fit: Sources, grid: SourcePowerGrid) -> Sources:
    """Add a source at the grid point whose gradient ratio is highest, and refine briefly."""
    omega = grid.omega[grid.gradient_ratios(fit.value).argmax()]
    return fit.with_source_at(omega).refined(_STEPS_AFTER_ADDING, _SEARCH_TOLERANCE)


def best_sources(criterion: Criterion, sources: int) -> SparseSearch:
    """Search for the `sources` sources of least cost, by the three stages above."""
    grid = SourcePowerGrid(criterion)
    fitted = grid.fit_powers()
    fit = _sources_at_peaks(grid, fitted, sources).refined(_SEARCH_STEPS, _SEARCH_TOLERANCE)
    while len(fit.omega) < sources:  # the grid had too few peaks
        fit = _add_source(fit, grid)
    for _ in range(_MAX_EXCHANGES):
        exchanged = _add_source(fit, grid).without_least_significant()
        exchanged = exchanged.refined(_SEARCH_STEPS, _SEARCH_TOLERANCE)
        if exchanged.value.cost > fit.value.cost - _MIN_EXCHANGE_GAIN:
            break
        fit = exchanged
    return SparseSearch(sources=fit, grid_omega=grid.omega, grid_powers=fitted.powers)


def _estimate(criterion: Criterion, sources: int) -> Estimate:
    """Search, and refine the answer fully. The spectrum for plots is the powers on the grid."""
    spacing = criterion.array.spacing
    search = best_sources(criterion, sources)
    fit = search.sources.refined(_FINAL_STEPS, _FINAL_TOLERANCE)

    def spectrum(angles_deg: np.ndarray) -> np.ndarray:
        omega = to_phase_steps(angles_deg, spacing)
        powers = np.interp(omega, search.grid_omega, search.grid_powers, period=2 * np.pi)
        return np.maximum(powers, _SPECTRUM_FLOOR * search.grid_powers.max() + TINY)

    return Estimate(angles_deg=to_degrees(fit.omega, spacing), spectrum=spectrum)


def sbl(covariance: np.ndarray, array: SensorArray, sources: int) -> Estimate:
    """Run sparse Bayesian learning, which maximises the likelihood of uncorrelated sources."""
    return _estimate(Criterion.for_sbl(covariance, array), sources)


def spice(covariance: np.ndarray, array: SensorArray, sources: int) -> Estimate:
    """Run sparse iterative covariance-based estimation."""
    return _estimate(Criterion.for_spice(covariance, array), sources)
