"""The stages: peaks on a grid, descent off it, and exchanges of a source for a better one."""

import numpy as np

from foha_dist.arrays.manifold import to_degrees, to_phase_steps
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.solvers.sparse.criterion import Criterion
from foha_dist.estimation.solvers.sparse.grid import Grid
from foha_dist.estimation.solvers.sparse.refinement import Sources
from foha_dist.numerics.peaks import highest_peaks

_ROUGH, _FINE = 1e-5, 1e-10  # a standard error is worth about 1 / snapshots of the criterion
_MOST_EXCHANGES = 6


def _with_one_more(fit: Sources, grid: Grid) -> Sources:
    return fit.with_one_at(grid.omega[grid.promise(fit.judged).argmax()]).refined(6, _ROUGH)


def best_sources(criterion: Criterion, sources: int) -> tuple[Sources, np.ndarray, np.ndarray]:
    """Return the sources roughly refined, and the grid's omega and powers."""
    grid = Grid(criterion)
    powers, noise = grid.iterate()
    lobes = np.sum([np.roll(powers, shift) for shift in range(-2, 3)], axis=0) + 1e-12
    chosen = highest_peaks(powers, sources, circular=True)
    noise = noise + max(powers.sum() - lobes[chosen].sum(), 0)
    fit = Sources(criterion, grid.omega[chosen], lobes[chosen], noise).refined(30, _ROUGH)
    while len(fit.omega) < sources:
        fit = _with_one_more(fit, grid)
    for _ in range(_MOST_EXCHANGES):
        rival = _with_one_more(fit, grid).without_least().refined(30, _ROUGH)
        if rival.judged.cost > fit.judged.cost - 10 * _ROUGH:
            break
        fit = rival
    return fit, grid.omega, powers


def _solve(criterion: Criterion, sources: int) -> Estimate:
    (fit, omega, powers), spacing = best_sources(criterion, sources), criterion.array.spacing

    def spectrum(angles_deg: np.ndarray) -> np.ndarray:
        found = np.interp(to_phase_steps(angles_deg, spacing), omega, powers, period=2 * np.pi)
        return np.maximum(found, 1e-8 * powers.max() + 1e-300)

    return Estimate(angles_deg=to_degrees(fit.refined(40, _FINE).omega, spacing), spectrum=spectrum)


def sbl(matrix: np.ndarray, array: SensorArray, sources: int) -> Estimate:
    """Sparse Bayesian learning: the likelihood of uncorrelated Gaussian sources."""
    return _solve(Criterion.of(matrix, array, spice=False), sources)


def spice(matrix: np.ndarray, array: SensorArray, sources: int) -> Estimate:
    """Sparse iterative covariance-based estimation."""
    return _solve(Criterion.of(matrix, array, spice=True), sources)
