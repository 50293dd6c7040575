"""Finding the sources, whether their number is given or, where `sources` is None, counted.

The two "orders" are the covariance and the cumulants. The "evidence" for a source is the drop that
it gives in their residuals, in units of chi-squared, and must pass a "threshold" (choice.py). There
are N sensors, and their fourth-order co-array has all the lags 0..U. The search is local, so it may
miss the best fit. Its counts and limits are empirical.
"""

import numpy as np

from foha_dist.arrays.coarray import consecutive_reach
from foha_dist.arrays.manifold import to_phase_steps
from foha_dist.estimation.fit.choice import (
    evidence,
    evidence_from_rises,
    explains_data,
    source_evidence,
    source_threshold,
)
from foha_dist.estimation.fit.cost import MomentFit, Objective
from foha_dist.estimation.fit.descent import descend
from foha_dist.estimation.fit.selection import CandidateGrid, exchange, grow, prune
from foha_dist.estimation.fit.sensors import SensorModel
from foha_dist.estimation.moments.cumulants import lag_means
from foha_dist.estimation.solvers.counting import sorte
from foha_dist.estimation.solvers.music import virtual_music

_MOST_COUNTING_ROUNDS = 40
_FEWEST_CANDIDATES = 3
_SOURCES_PER_EXTRA_CANDIDATE = 6
_LEAST_PROGRESS = 3
"""The evidence that a round of counting must gain, beyond the thresholds of its new sources."""
_DOUBTFUL_CHANCE = 0.2
"""A residual that a true model would exceed less often than this is worth a second search."""
_MOST_SPARE_SOURCES = 6


def music_start(objective: Objective, sensors: SensorModel, sources: int | None) -> MomentFit:
    """Return the fit at the directions that `ss-music` finds once G C is undone.

    G C holds the sensors' gains and coupling, and y = W x is the whitened snapshot of a complex
    fit. MUSIC gets the cumulants of (G C)^+ W^-1 y, so the snapshots are not read again. An unknown
    number of sources is counted from the gaps between eigenvalues, by SORTE, up to N^2 / 2.
    """
    moments = objective.moments
    undo = np.linalg.pinv(sensors.matrix) @ (moments.eigenvectors / moments.row_scales)
    virtual_signal = lag_means(moments.cumulants_of(undo), moments.positions)
    if sources is None:
        sources = min(sorte(virtual_signal), len(moments.positions) ** 2 // 2)
    angles_deg = np.zeros(0)
    if sources:
        angles_deg = virtual_music(virtual_signal, sources, objective.spacing).angles_deg
    return MomentFit(objective, to_phase_steps(angles_deg, objective.spacing), sensors)


def _drop_unsupported(fit: MomentFit) -> MomentFit:
    """Drop the source with the least evidence, until that source passes the threshold.

    It is judged after the other directions have moved to make up for its loss.
    """
    while fit.source_count:
        weakest = int(source_evidence(fit).argmin())
        rest = descend(fit.without_source(weakest), steps=3, tolerance=1, hold_sensors=True)
        rises = rest.sampling.residuals - fit.sampling.residuals
        if evidence_from_rises(fit, rises, weakest) > source_threshold(fit):
            break
        fit = rest
    return fit


def _balance_orders(fit: MomentFit) -> MomentFit:
    """Trust the covariance less if it misfits over twice as much as the cumulants.

    It does so while sources are missing.
    """
    second, fourth = np.maximum(fit.sampling.misfits, 1)
    return fit.refitted(second_weight=min(2 * fourth / second, 1.0))


def _count_sources(start: MomentFit) -> MomentFit:
    """Add and drop sources, up to U of them, for as long as the test prefers the result."""
    grid = CandidateGrid(start)
    most = consecutive_reach(start.moments.positions)
    fit = _drop_unsupported(descend(_balance_orders(start), steps=8, tolerance=1))
    for _ in range(_MOST_COUNTING_ROUNDS):
        fit = _balance_orders(fit)
        at_once = 1
        if fit.source_count:
            at_once = _FEWEST_CANDIDATES + fit.source_count // _SOURCES_PER_EXTRA_CANDIDATE
        candidates, _ = grid.best(fit, at_once)
        rival = descend(fit.with_sources_added(candidates), steps=6, tolerance=1, hold_sensors=True)
        if rival.source_count > most:
            rival = prune(rival, most)
        rival = _drop_unsupported(rival)
        added = rival.source_count - fit.source_count
        if evidence(fit, rival) < source_threshold(fit) * added + _LEAST_PROGRESS:
            break
        fit = rival
    return descend(fit.refitted(second_weight=start.objective.second_weight), steps=8, tolerance=1)


def search_from(start: MomentFit, sources: int | None) -> MomentFit:
    """Improve on a start by descent, and by exchanging its sources or counting them."""
    if sources is None:
        return _count_sources(start)
    grid = CandidateGrid(start)
    fit = descend(grow(start, grid, sources), steps=8, tolerance=1)
    exchanged = exchange(fit, grid)
    if exchanged is not fit and fit.sensors.manifold_parameters:  # the exchange held the sensors
        return descend(exchanged, steps=8, tolerance=1)
    return exchanged


def is_doubtful(fit: MomentFit) -> bool:
    """Whether to search again: the residual is rather large, or some source lacks evidence."""
    if not explains_data(fit, _DOUBTFUL_CHANCE):
        return True
    return source_evidence(fit).min(initial=np.inf) < source_threshold(fit)


def search_from_nothing(fit: MomentFit, sources: int | None) -> MomentFit:
    """Build a rival up from no sources, and return it if it is better than `fit`, or else `fit`.

    The rival grows on the fourth order alone, which a model with only some of the sources can fit.
    It grows a few sources too many, and is then cut back on both orders.
    """
    cumulants_only = Objective(
        moments=fit.moments, endfire_omega=fit.objective.endfire_omega, second_weight=0.0
    )
    empty = MomentFit(cumulants_only, np.zeros(0), fit.sensors)
    grid = CandidateGrid(empty)
    count = sources or fit.source_count
    grown = grow(empty, grid, count + min(_MOST_SPARE_SOURCES, count + 1))
    grown = descend(grown.refitted(second_weight=fit.objective.second_weight), steps=4, tolerance=3)
    if sources is None:
        rival = _count_sources(grown)
        added = rival.source_count - fit.source_count
        is_better = evidence(fit, rival) > source_threshold(fit) * added
    else:
        rival = exchange(prune(grown, sources), grid)
        is_better = rival.cost < fit.cost
    return rival if is_better else fit
