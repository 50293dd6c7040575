"""Finding the sources, whether their number is given or, where `sources` is None, counted."""

import numpy as np

from foha_dist.arrays.coarray import consecutive_reach
from foha_dist.arrays.manifold import to_phase_steps
from foha_dist.estimation.fit.choice import evidence, fits, sampling, source_bar, standing, support
from foha_dist.estimation.fit.cost import Fit, Problem
from foha_dist.estimation.fit.descent import descend
from foha_dist.estimation.fit.selection import Grid, exchange, grow, prune
from foha_dist.estimation.fit.sensors import Sensors
from foha_dist.estimation.moments.cumulants import lag_means
from foha_dist.estimation.solvers.counting import sorte
from foha_dist.estimation.solvers.music import virtual_music

_MOST_ROUNDS = 40
_DOUBT = 0.2  # a residual this unlikely is worth a second search


def music_start(problem: Problem, sensors: Sensors, sources: int | None) -> Fit:
    """Start from `ss-music` with the sensors undone, which needs no further pass over the data."""
    data, spacing = problem.statistics, problem.edge / (2 * np.pi)
    undo = np.linalg.pinv(sensors.matrix) @ (data.eigenvectors / data.gains)
    z = lag_means(data.cumulants_of(undo), data.positions)
    count = min(sorte(z), len(data.positions) ** 2 // 2) if sources is None else sources
    angles = virtual_music(z, count, spacing).angles_deg if count else np.zeros(0)
    return Fit(problem, to_phase_steps(angles, spacing), sensors)


def weakest(fit: Fit) -> tuple[int, float, Fit]:
    """Return the source with least evidence, that evidence, and the best fit without it."""
    source = int(standing(fit).argmin())
    rest = descend(fit.without(source), 3, 1, held=True)
    return (
        source,
        float(support(fit, sampling(rest).residuals - sampling(fit).residuals, source)),
        rest,
    )


def _thinned(fit: Fit) -> Fit:
    """Drop the sources that fail the test."""
    while len(fit):
        _, found, rest = weakest(fit)
        if found > source_bar(fit):
            break
        fit = rest
    return fit


def _balanced(fit: Fit) -> Fit:
    """Trust the covariance less while it misfits more, as it does when sources are missing."""
    second, fourth = np.maximum(sampling(fit).misfits, 1)
    return fit.under(weight=min(2 * fourth / second, 1.0))


def _counted(start: Fit) -> Fit:
    """Add and drop sources for as long as the test prefers the result."""
    grid, most = Grid(start), consecutive_reach(start.problem.statistics.positions)
    fit = _thinned(descend(_balanced(start), 8, 1))
    for _ in range(_MOST_ROUNDS):
        fit = _balanced(fit)
        candidates, _ = grid.best(fit, 3 + len(fit) // 6 if len(fit) else 1)
        rival = descend(fit.at(np.append(fit.omega, candidates)), 6, 1, held=True)
        rival = _thinned(prune(rival, most) if len(rival) > most else rival)
        if evidence(fit, rival) < source_bar(fit) * (len(rival) - len(fit)) + 3:
            break
        fit = rival
    return descend(fit.under(weight=start.problem.weight), 8, 1)


def searched(start: Fit, sources: int | None) -> Fit:
    """Improve on a start by descent and by exchanging sources."""
    if sources is None:
        return _counted(start)
    grid = Grid(start)
    fit = descend(grow(start, grid, sources), 8, 1)
    better = exchange(fit, grid)
    return descend(better, 8, 1) if better is not fit and fit.sensors.moving else better


def doubtful(fit: Fit) -> bool:
    """Whether a better search might find a better answer."""
    return not fits(fit, _DOUBT) or standing(fit).min(initial=np.inf) < source_bar(fit)


def rebuilt(like: Fit, sources: int | None) -> Fit:
    """Build up from nothing too, on the fourth order, which a partial model can fit."""
    empty, count = like.under(weight=0.0).at(np.zeros(0)), sources or len(like)
    grid = Grid(empty)
    ample = grow(empty, grid, count + min(6, count + 1))
    ample = descend(ample.under(weight=like.problem.weight), 4, 3)
    if sources is None:
        rival = _counted(ample)
        better = evidence(like, rival) > source_bar(like) * (len(rival) - len(like))
        return rival if better else like
    return min(like, exchange(prune(ample, sources), grid), key=lambda each: each.cost)
