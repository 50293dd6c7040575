"""The stages of the fit: a start, a search, coupling if the residual calls for it, and a polish."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from foha_dist.estimation.cumulants import lag_means
from foha_dist.estimation.fit.descent import descend
from foha_dist.estimation.fit.cost import Fit, Problem
from foha_dist.estimation.fit.selection import Grid, exchange, grow, prune
from foha_dist.estimation.fit.statistics import FULL_CONDITION, Statistics, whitened_statistics
from foha_dist.estimation.model import Estimate, SensorArray, to_degrees, to_phase_steps
from foha_dist.estimation.music import virtual_music

_SEARCH_CONDITION = 30.0
_WARY_CONDITION = 3.0
_CONDITION_STEP = 30.0
_NEAR_GAP = 6
_NO_COEFFICIENTS = np.zeros(0, complex)


def _changed(fit: Fit, **changes: Any) -> Fit:
    return Fit(dataclasses.replace(fit.problem, **changes), fit.omega, fit.coefficients)


def _second_fits(fit: Fit) -> bool:
    # Real-valued sources raise the sampling error, and in few dimensions it varies more.
    return fit.second_misfit < 1.1 + 8 / fit.problem.statistics.rank


def _fourth_fits(fit: Fit) -> bool:
    return fit.fourth_cost < (2 + 60 / fit.problem.statistics.rank**2) * fit.fourth_noise


def _music_start(problem: Problem, coefficients: np.ndarray, sources: int) -> Fit:
    """Start from `ss-music` with the coupling undone, which needs no further pass over the data."""
    data, spacing = problem.statistics, problem.edge / (2 * np.pi)
    undo = np.linalg.pinv(problem.coupling(coefficients)) @ (data.eigenvectors / data.gains)
    angles = virtual_music(
        lag_means(data.cumulants_of(undo), data.positions), sources, spacing
    ).angles_deg
    return Fit(problem, to_phase_steps(angles, spacing), coefficients)


def _searched(start: Fit, sources: int) -> Fit:
    grid = Grid(start)
    return exchange(descend(grow(start, grid, sources), 8, 1), grid)


def _from_nothing(like: Fit, sources: int) -> Fit:
    """Build up on the fourth-order term alone, which a partial model can fit."""
    empty = Fit(dataclasses.replace(like.problem, weight=0.0), np.zeros(0), like.coefficients)
    grid = Grid(empty)
    ample = grow(empty, grid, sources + min(6, sources))
    return exchange(
        prune(descend(_changed(ample, weight=like.problem.weight), 4, 3), sources), grid
    )


def _best_of_two(start: Fit, sources: int) -> Fit:
    fit = _searched(start, sources)
    doubtful = (
        fit.second_misfit > 1 or fit.significance().min() * fit.problem.statistics.snapshots < 10
    )
    return min(fit, _from_nothing(fit, sources), key=lambda each: each.cost) if doubtful else fit


def _with_gaps(fit: Fit, count: int) -> Fit:
    """Free one coefficient for each of the smallest `count` gaps, keeping those found so far."""
    gaps = np.abs(np.subtract.outer(*[fit.problem.statistics.positions] * 2))
    masks = (gaps == np.unique(gaps)[1 : count + 1, None, None]).astype(float)
    coefficients = np.append(fit.coefficients, np.zeros(len(masks) - len(fit.coefficients)))
    return Fit(dataclasses.replace(fit.problem, gap_masks=masks), fit.omega, coefficients)


def _coupled(start: Fit, sources: int) -> Fit:
    """Fit coupling and directions in turn, on the fourth-order term, which mismatch upsets less."""
    positions = start.problem.statistics.positions
    near = len(
        {high - low for low in positions for high in positions if 0 < high - low <= _NEAR_GAP}
    )
    fit = descend(_with_gaps(_changed(start, weight=0.0), max(near, 2)), 6, 3)
    fit = descend(_music_start(fit.problem, fit.coefficients, sources), 6, 3)
    fit = _searched(_changed(_searched(fit, sources), weight=0.3), sources)
    if fit.second_misfit > 1:
        wider = descend(_with_gaps(fit, 2 * len(positions)), 8, 1)
        fit = _searched(wider, sources) if wider.second_cost < 0.7 * fit.second_cost else fit
    return descend(_changed(fit, weight=1.0), 8, 1)


def _explains(coupled: Fit, plain: Fit) -> bool:
    """Whether coupling removes most of the misfit, and the fourth order bears it out."""
    chance = 3 * len(coupled.coefficients) * coupled.fourth_noise / len(coupled.squares) ** 2
    better = _second_fits(coupled) or coupled.second_cost < 0.2 * plain.second_cost
    return better and coupled.fourth_cost < plain.fourth_cost - chance


def _sharpenings(fit: Fit, full: Statistics) -> Iterator[Fit]:
    """Lower the whitening's floor by stages, and yield the fit at each."""
    condition = _SEARCH_CONDITION
    while condition < min(full.condition, FULL_CONDITION):
        condition = min(condition * _CONDITION_STEP, FULL_CONDITION)
        yield (fit := descend(_changed(fit, statistics=full.limited(condition)), 12, 0.1))


def _accepted(fit: Fit, full: Statistics) -> Fit | None:
    """Return the fit, sharpened for as long as the model holds, or None if it does not hold."""
    if _second_fits(fit) and _fourth_fits(fit):
        return [fit, *itertools.takewhile(_second_fits, _sharpenings(fit, full))][-1]
    if len(fit.coefficients):
        return None  # free coupling can bend a wrong manifold into passing the test below
    # A few strong sources leave few dimensions above the floor, where their chance correlation can
    # look like a misfit. Full whitening tells the two apart: it magnifies only a wrong manifold.
    sharpest = [fit, *_sharpenings(fit, full)][-1]
    return sharpest if _second_fits(sharpest) and _fourth_fits(sharpest) else None


def cumulant_fit(snapshots: np.ndarray, array: SensorArray, sources: int) -> Estimate:
    """Estimate up to U directions, and the coupling too if it is unknown and shows."""
    full, sensors = whitened_statistics(snapshots, array.positions), len(array.positions)
    problem = Problem(
        statistics=full.limited(_SEARCH_CONDITION),
        edge=2 * np.pi * array.spacing,
        known_coupling=np.eye(sensors) if array.coupling is None else array.coupling,
        gap_masks=np.zeros((0, sensors, sensors)),
    )
    start = _music_start(problem, _NO_COEFFICIENTS, sources)
    fit = _best_of_two(start, sources)
    accepted, warning = _accepted(fit, full), None
    if not accepted and not _second_fits(fit) and array.coupling is None and len(start.omega):
        coupled = _coupled(start, sources)
        if _explains(coupled, fit):
            fit, accepted = coupled, _accepted(coupled, full)

    if accepted:
        fit = accepted
    else:
        ratio = max(fit.second_misfit, fit.fourth_cost / fit.fourth_noise)
        warning = (
            f"the model does not fit: its residual is {ratio:.1f} times the sampling error. "
            "Check the number of sources, the calibration and the noise, and compare with ss-music"
        )
        # Whitening magnifies what is wrong, so use little; and trust the covariance less.
        weight = 0.3 / max(fit.second_misfit, 1) ** 2
        wary = dataclasses.replace(
            fit.problem, statistics=full.limited(_WARY_CONDITION), weight=weight
        )
        fit = _searched(_music_start(wary, fit.coefficients, sources), sources)
    fit = descend(fit, 12, 1e-3)

    def spectrum(angles_deg: np.ndarray) -> np.ndarray:
        """Return the size of the kurtosis of the whitened beam toward each angle."""
        data, levels = fit.problem.statistics, []
        for part in np.array_split(to_phase_steps(angles_deg, array.spacing), 16):
            beams = fit.mixing @ np.exp(1j * problem.places * part)
            squares = data.squares(beams / np.linalg.norm(beams, axis=0))
            levels.append(np.abs((squares.conj() * (data.fourth @ squares)).sum(axis=0)))
        return np.maximum(
            np.concatenate(levels), 1e-4 * max(each.max(initial=0) for each in levels)
        )

    largest = np.abs(fit.coefficients).max(initial=0)
    notes = (
        [f"estimated mutual coupling, whose largest coefficient is {largest:.2f}"]
        if largest
        else []
    )
    return Estimate(
        angles_deg=to_degrees(fit.omega, array.spacing),
        warning=warning,
        notes=tuple(notes),
        spectrum=spectrum,
    )
