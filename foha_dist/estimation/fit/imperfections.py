"""Choosing what to estimate about the sensors: uneven noise, gains or coupling, a kind at a time.

G C is the matrix of the N sensors' gains and coupling (sensors.py). The two "orders" are the
covariance and the cumulants. The "evidence" for a richer model is its drop in their residuals, in
units of chi-squared, and must pass a "threshold" (choice.py). A "condition" is the largest ratio of
eigenvalues that the whitening evens out (whitening.py). The weights and limits are empirical.
"""

import numpy as np

from foha_dist.estimation.fit.choice import (
    cumulant_evidence,
    evidence,
    explains_data,
    sensor_threshold,
    source_evidence,
    source_threshold,
    threshold,
)
from foha_dist.estimation.fit.cost import MomentFit
from foha_dist.estimation.fit.descent import NormalEquations, descend
from foha_dist.estimation.fit.search import music_start, search_from
from foha_dist.estimation.fit.sensors import SensorModel

SEARCH_CONDITION = 30.0
"""The whitening of the first search."""
ROBUST_CONDITION = 3.0
"""The whitening for a model that is far from the data, since whitening magnifies a mismatch."""
ROBUST_SECOND_WEIGHT = 0.3
"""The weight of a covariance that is in doubt."""
_UNCALIBRATED_SECOND_WEIGHT = 0.01
"""Its weight while the sensors may still be far from their true values."""
_MOST_ADDITIONS = 6
_USABLE_SHARE = 0.75
"""Of the numbers that the sources supply. The rest are left to show that a model is wrong."""


def _identifiable(sensors: SensorModel, sources: int) -> bool:
    """Whether this many sources can determine G C as well as their own directions.

    A source's response is N complex numbers up to a complex factor, or 2 (N - 1) real numbers.
    """
    supplied = 2 * sources * (len(sensors.positions) - 1)
    return (
        not sensors.manifold_parameters
        or sensors.manifold_parameters + sources <= _USABLE_SHARE * supplied
    )


def _rank_richer_sensors(fit: MomentFit) -> list[tuple[float, SensorModel]]:
    """Return the identifiable richer models, each after its "promise", the highest first.

    The promise is the evidence that one Gauss-Newton step predicts, over the threshold. The step
    would lower the cost by g^T H^-1 g, where g = J^T r and H = J^T J over the model's parameters.
    J is the model's Jacobian and r the residual (descent.py). What uneven noise gains at the
    present directions needs no prediction, since every fit solves for its noise powers.
    """
    models = [model for model in fit.sensors.richer() if _identifiable(model, fit.source_count)]
    if not models:
        return []
    # One variance must serve for the whole cost. If the orders' differ much, reweight to match.
    second_scale, fourth_scale = fit.sampling.variance_scales
    if second_scale > 2 * fourth_scale:
        base = fit.refitted(second_weight=fourth_scale / second_scale)
        variance = fourth_scale / fit.moments.chi2_per_cost
    else:
        base = fit
        variance = max(second_scale, fourth_scale) / fit.moments.chi2_per_cost

    # One set of equations, with every kind free, holds each model's own.
    union = base.refitted(SensorModel.union(models))
    equations = (
        NormalEquations(union)
        if union.sensors.manifold_parameters > fit.sensors.manifold_parameters
        else None
    )
    ranked = []
    for model in models:
        drop = 0.0
        if model.uneven_noise and not fit.sensors.uneven_noise:
            drop = base.cost - union.cost
        if equations is not None and model.manifold_parameters > fit.sensors.manifold_parameters:
            directions = np.ones(fit.source_count, bool)
            own = np.append(directions, ~union.sensors.parameters_beyond(model))
            right_side = equations.right_side[own]
            drop += equations.solve(right_side, among=own) @ right_side
        added = model.parameter_count - fit.sensors.parameter_count
        ranked.append((drop / variance / threshold(added), model))
    return sorted(ranked, key=lambda entry: -entry[0])


def _fit_from_afar(fit: MomentFit, sensors: SensorModel, sources: int | None) -> MomentFit:
    """Fit sensors that may be far from nominal, and with them directions that may be wrong.

    Mismatch upsets the fourth order less than the second, and whitening magnifies it. So this
    begins with little of either, tries MUSIC again with the sensors that it finds, and then
    restores the whitening and the covariance's weight.
    """
    rough = fit.refitted(
        sensors,
        second_weight=_UNCALIBRATED_SECOND_WEIGHT,
        moments=fit.moments.at_condition(ROBUST_CONDITION),
    )
    best = descend(rough, steps=6, tolerance=3)
    restarted = music_start(best.objective, best.sensors, sources or fit.source_count)
    restarted = descend(restarted, steps=6, tolerance=3)
    if restarted.source_count == best.source_count and restarted.cost < best.cost:
        best = restarted
    best = best.refitted(second_weight=ROBUST_SECOND_WEIGHT, moments=fit.moments)
    best = search_from(best, sources)
    best = descend(best.refitted(second_weight=1.0), steps=8, tolerance=1)
    return best if explains_data(best) else search_from(best, sources)


def _fit_richer_sensors(fit: MomentFit, sensors: SensorModel, sources: int | None) -> MomentFit:
    """Fit a richer model of the sensors, starting from `fit`."""
    moments = fit.moments
    # The factor allows for rounding in the floor.
    in_first_search = moments.floor * SEARCH_CONDITION >= 0.999 * moments.eigenvalues[-1]
    first_to_move = sensors.manifold_parameters and not fit.sensors.manifold_parameters
    if in_first_search and first_to_move and not explains_data(fit):
        return _fit_from_afar(fit, sensors, sources)
    near = descend(fit.refitted(sensors), steps=10, tolerance=1)
    if sources is not None and explains_data(near):
        return near
    return search_from(near, sources)


def _prefers_richer(simpler: MomentFit, richer: MomentFit) -> bool:
    """Whether the test chooses the richer sensors. All four conditions must hold.

    1. The evidence, less the thresholds of any added sources, passes the chi-squared threshold.
    2. The cumulants do not fit significantly worse. Free sensors can bend the covariance to mimic
       correlated noise, but cumulants do not see such noise, and so they fit worse for it.
    3. The sources that pass their own test are enough to identify the sensors.
    4. The same evidence passes the threshold from the blocks, which is the dearest to compute.
    """
    added_sources = richer.source_count - simpler.source_count
    added_parameters = richer.sensors.parameter_count - simpler.sensors.parameter_count
    net_evidence = evidence(simpler, richer) - source_threshold(richer) * added_sources
    return (
        net_evidence > threshold(added_parameters)
        and cumulant_evidence(simpler, richer) > -threshold(1)
        and _identifiable(richer.sensors, _supported_sources(richer))
        and net_evidence > sensor_threshold(richer, simpler.sensors)
    )


def _supported_sources(fit: MomentFit) -> int:
    """Return the number of sources whose evidence passes the threshold."""
    return int((source_evidence(fit) > source_threshold(fit)).sum())


def _add_one_kind(fit: MomentFit, sources: int | None, eager: bool) -> MomentFit | None:
    """Return the fit of the most promising richer model that the test prefers, if there is one."""
    for promise, sensors in _rank_richer_sensors(fit):
        if promise < 1 and (not eager or explains_data(fit)):
            continue
        richer = _fit_richer_sensors(fit, sensors, sources)
        if _prefers_richer(fit, richer):
            return richer
    return None


def _drop_needless_kinds(fit: MomentFit) -> MomentFit:
    """Take back each kind that the test does not ask for beside the others."""
    for sensors in fit.sensors.simpler():
        simpler = descend(fit.refitted(sensors), steps=3, tolerance=3)
        if not _prefers_richer(simpler, fit):
            return _drop_needless_kinds(simpler)
    return fit


def cumulants_confirm_sensors(fit: MomentFit) -> bool:
    """Whether the fit estimates gains or coupling, and the fourth order alone asks for them."""
    if not fit.sensors.manifold_parameters:
        return False
    nominal = descend(fit.refitted(fit.sensors.nominal()), steps=2, tolerance=3)
    return cumulant_evidence(nominal, fit) > threshold(fit.sensors.manifold_parameters)


def choose_sensors(start: MomentFit, sources: int | None, *, eager: bool) -> MomentFit:
    """Free each kind of unknown that the test asks for. If there is none, return `start` itself.

    A kind is tried only if one step promises to pass the threshold. With `eager`, every kind is
    tried for as long as the model does not fit.
    """
    fit = start
    for _ in range(_MOST_ADDITIONS):
        richer = _add_one_kind(fit, sources, eager)
        if richer is None:
            break
        fit = richer
    if fit is start:
        return start
    fit = _drop_needless_kinds(fit)
    # The covariance is N^2 real numbers. Once the directions, powers and sensors take over half of
    # them, free sensors can bend it to wrong directions, so the cumulants must agree.
    unknowns = 2 * fit.source_count + fit.sensors.parameter_count
    crowded = unknowns > len(fit.sensors.positions) ** 2 / 2
    if crowded and fit.sensors.manifold_parameters and not cumulants_confirm_sensors(fit):
        return start
    return fit
