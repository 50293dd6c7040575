"""Choosing what is unknown about the sensors, one kind at a time."""

import numpy as np

from foha_dist.estimation.fit.choice import (
    bar,
    drops,
    evidence,
    fits,
    sampling,
    sensor_bar,
    source_bar,
    standing,
)
from foha_dist.estimation.fit.cost import Fit
from foha_dist.estimation.fit.descent import Linearised, descend
from foha_dist.estimation.fit.search import music_start, searched
from foha_dist.estimation.fit.sensors import Sensors

SEARCH_CONDITION = 30.0
WARY_CONDITION = 3.0
_MOST_KINDS = 6
_SPENT = 0.75  # of what the sources tell; the rest is left to show that a model is wrong


def _identifiable(sensors: Sensors, sources: int) -> bool:
    """Whether the sources can pay for the parameters. Each tells 2 (N - 1) numbers."""
    told = 2 * sources * (len(sensors.positions) - 1)
    return not sensors.moving or sensors.moving + sources <= _SPENT * told


def _promising(fit: Fit) -> list[tuple[float, Sensors]]:
    """Return the richer models, each with the evidence that one step promises, over its bar."""
    second, fourth = sampling(fit).scales
    base = fit.under(weight=fourth / second) if second > 2 * fourth else fit
    scale = (fourth if base is not fit else max(second, fourth)) / fit.problem.statistics.worth
    models = [each for each in fit.sensors.richer() if _identifiable(each, len(fit))]
    if not models:
        return []
    # One set of equations, with all of them free, holds each model's own.
    whole = base.under(Sensors.joined(models))
    equations = Linearised(whole) if whole.sensors.moving > fit.sensors.moving else None
    ranked = []
    for sensors in models:
        drop = (base.cost - whole.cost) * (sensors.uneven_noise > fit.sensors.uneven_noise)
        if equations and sensors.moving > fit.sensors.moving:
            own = np.append(np.ones(len(fit), bool), ~whole.sensors.beyond(sensors))
            drop += equations.solve(equations.gradient[own], among=own) @ equations.gradient[own]
        ranked.append((drop / scale / bar(sensors.free - fit.sensors.free), sensors))
    return sorted(ranked, key=lambda each: -each[0])


def _from_afar(fit: Fit, sensors: Sensors, sources: int | None) -> Fit:
    """Fit sensors that may be far from nominal, and with them directions that may be wrong.

    Mismatch upsets the fourth order less than the second, and whitening magnifies it.
    """
    data = fit.problem.statistics
    wary = descend(fit.under(sensors, weight=0.01, statistics=data.limited(WARY_CONDITION)), 6, 3)
    anew = descend(music_start(wary.problem, wary.sensors, sources or len(fit)), 6, 3)
    best = anew if len(anew) == len(wary) and anew.cost < wary.cost else wary
    best = searched(best.under(weight=0.3, statistics=data), sources)
    best = descend(best.under(weight=1.0), 8, 1)
    return best if fits(best) else searched(best, sources)


def _tried(fit: Fit, sensors: Sensors, sources: int | None) -> Fit:
    data = fit.problem.statistics
    searching = data.floor * SEARCH_CONDITION >= 0.999 * data.eigenvalues[-1]
    if searching and not fit.sensors.moving and sensors.moving and not fits(fit):
        return _from_afar(fit, sensors, sources)
    near = descend(fit.under(sensors), 10, 1)
    return near if fits(near) and sources is not None else searched(near, sources)


def _preferred(simpler: Fit, richer: Fit) -> bool:
    """Whether the test chooses the richer sensors.

    They can also bend the covariance to mimic correlated noise. Cumulants do not see such noise,
    and so they fit worse for it.
    """
    gain = evidence(simpler, richer) - source_bar(richer) * (len(richer) - len(simpler))
    return (
        gain > bar(richer.sensors.free - simpler.sensors.free)
        and drops(simpler, richer)[1] > -bar(1)
        and _identifiable(richer.sensors, int((standing(richer) > source_bar(richer)).sum()))
        and gain > sensor_bar(richer, simpler.sensors)
    )


def _simplified(fit: Fit) -> Fit:
    """Take back each kind that the test no longer asks for."""
    for sensors in fit.sensors.simpler():
        simpler = descend(fit.under(sensors), 3, 3)
        if not _preferred(simpler, fit):
            return _simplified(simpler)
    return fit


def borne_out(fit: Fit) -> bool:
    """Whether the cumulants alone ask for the fit's sensors."""
    if "borne out" not in fit.memo:
        nominal = Sensors(positions=fit.sensors.positions, known=fit.sensors.known)
        fit.memo["borne out"] = bool(fit.sensors.moving) and drops(
            descend(fit.under(nominal), 2, 3), fit
        )[1] > bar(fit.sensors.moving)
    return fit.memo["borne out"]


def enriched(fit: Fit, sources: int | None, *, eager: bool) -> Fit:
    """Free the kinds that the test asks for. If `eager`, try those that promise little too."""
    if "settled" in fit.memo and (not eager or fits(fit)):
        return fit
    start = fit
    for _ in range(_MOST_KINDS):
        for promise, sensors in _promising(fit):
            if promise < 1 and (fits(fit) or not eager):
                continue
            richer = _tried(fit, sensors, sources)
            if _preferred(fit, richer):
                fit = richer
                break
        else:
            break
    fit = fit if fit is start else _simplified(fit)
    # With many sources, free sensors can bend a covariance to wrong directions.
    crowded = 2 * len(fit) + fit.sensors.free > len(fit.sensors.positions) ** 2 / 2
    if crowded and fit.sensors.moving and not borne_out(fit):
        fit = start
    fit.memo["settled"] = True
    return fit
