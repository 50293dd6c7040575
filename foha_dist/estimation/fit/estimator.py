"""The stages of the fit: a search, sharper whitening by steps, and real-valued sources last."""

from dataclasses import dataclass

import numpy as np

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.fit.answer import answer, model_notes
from foha_dist.estimation.fit.choice import bar, drops, evidence, fits, sampling, source_bar
from foha_dist.estimation.fit.cost import Fit, Problem
from foha_dist.estimation.fit.descent import descend
from foha_dist.estimation.fit.imperfections import (
    SEARCH_CONDITION,
    WARY_CONDITION,
    borne_out,
    enriched,
)
from foha_dist.estimation.fit.search import doubtful, music_start, rebuilt, searched
from foha_dist.estimation.fit.sensors import Sensors
from foha_dist.estimation.fit.whitening import Statistics, whitened, whitened_statistics
from foha_dist.estimation.fit.widely_linear import widely_linear
from foha_dist.estimation.moments.glitches import glitch_note, glitches
from foha_dist.estimation.moments.streamed import transformed

_CONDITION_STEP = 30.0
_HOPELESS = 20.0  # a misfit beyond this is not chance, so sharper whitening will not clear it
_MILD = 1.5
_GLITCH_PASSES = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """The chosen model, before it is put into words."""

    fit: Fit
    plain: Fit
    """The fit on complex statistics, which is `fit` unless that is widely linear."""
    snapshots: np.ndarray
    """Without glitches."""
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def _measured(snapshots: np.ndarray, array: SensorArray) -> tuple[np.ndarray, Statistics]:
    """Return the snapshots that are not glitches, and their statistics."""
    values, vectors, white = whitened(snapshots)
    # A recording that is streamed has had its glitches taken out by its reader.
    for _ in range(_GLITCH_PASSES if isinstance(snapshots, np.ndarray) else 0):
        if not len(odd := glitches(white)):
            break
        snapshots = np.delete(snapshots, odd, axis=1)
        values, vectors, white = whitened(snapshots)
    return snapshots, whitened_statistics(values, vectors, white, array.positions)


def _first(start: Fit, sources: int | None) -> Fit:
    """Search with the whitening limited, where minima are broad."""
    fit = descend(start, 4, 3)
    # A search is wasted on sensors that are far out, so they come first if they clearly are.
    far_out = sampling(fit).misfits.max() > _HOPELESS
    if far_out and borne_out(early := enriched(fit, sources or len(fit), eager=False)):
        fit = early
    if not fit.sensors.moving or sources is None:
        fit = searched(fit, sources)
    if doubtful(fit):
        fit = rebuilt(fit, sources)
    fit = fit if fits(fit) else enriched(fit, sources, eager=True)
    # Sensors that are far out hide the very sources that could calibrate them.
    if sources is None and not fits(fit) and fits(guess := _first(start, len(start))):
        return searched(guess, None)
    return fit


def _sharpened(fit: Fit, data: Statistics, sources: int | None) -> Fit:
    """Go on to sharper whitening, which can show faint sources and small imperfections."""
    fit = descend(fit.under(statistics=data), 12, 0.1)
    if sources is not None and doubtful(fit):
        rival = searched(fit, sources)
        fit = rival if evidence(fit, rival) > source_bar(fit) / 2 else fit
    if not fits(fit):
        fit = enriched(fit, sources, eager=True)
    return searched(fit, sources) if sources is None else fit


def _stages(fit: Fit, sources: int | None) -> list[Fit]:
    """Lower the whitening's floor by steps, and return the fit at each."""
    data, stages, condition = fit.problem.statistics, [fit], SEARCH_CONDITION
    while condition < (sharpest := data.sharpest(len(fit))):
        if not fits(fit) and sampling(fit).misfits.max() > _HOPELESS:
            return stages
        condition = min(condition * _CONDITION_STEP, sharpest)
        stages.append(fit := _sharpened(fit, data.limited(condition), sources))
    if fits(fit):
        stages[-1] = enriched(fit, sources, eager=False)
    return stages


def _wary(fit: Fit, sources: int | None) -> Fit:
    """Make the best of a model that does not fit: whiten little, and trust the covariance less."""
    data, sensors = fit.problem.statistics, fit.sensors
    nominal = Sensors(positions=sensors.positions, known=sensors.known)
    if sensors.free:
        # Free sensors can bend to what is wrong with the covariance, so the fourth order decides.
        plain = descend(fit.under(nominal), 8, 1)
        before, after = sampling(plain).misfits[1] - 1, sampling(fit).misfits[1] - 1
        if not sensors.moving or drops(plain, fit)[1] < bar(sensors.moving) or after > before / 2:
            fit = plain
    second, fourth = sampling(fit).misfits
    if second < min(fourth, _MILD):  # then it is the cumulants that are wrong, as with tones
        return fit.under(weight=fourth)
    weight = 0.3 / max(second, 1) ** 2
    problem = Problem(statistics=data.limited(WARY_CONDITION), edge=fit.problem.edge, weight=weight)
    kept = searched(Fit(problem, fit.omega, fit.sensors), sources)
    anew = searched(music_start(problem, fit.sensors, sources), sources)
    return min(anew, kept, key=lambda each: each.cost)


def solve(snapshots: np.ndarray, array: SensorArray, sources: int | None) -> Solution:
    """Choose and fit a model."""
    kept, data = _measured(
        transformed(snapshots, lambda x: x.astype(np.complex64, copy=False)), array
    )
    lost, warnings = snapshots.shape[1] - kept.shape[1], []
    notes = [glitch_note(lost)] if lost else []
    problem = Problem(statistics=data.limited(SEARCH_CONDITION), edge=2 * np.pi * array.spacing)
    start = music_start(problem, Sensors(positions=array.positions, known=array.coupling), sources)
    stages = _stages(_first(start, sources), sources)
    held = [each for each in stages if fits(each)]
    if held and held[-1] is stages[-1]:
        plain = descend(held[-1], 12, 1e-3)
        fit = descend(real, 6, 1e-3) if (real := widely_linear(plain, kept)) is not plain else plain
    elif held:
        fit = plain = descend(held[-1], 12, 1e-3)
        notes.append(
            "the model fits the strong part of the data only, so the errors may be larger than "
            "stated. A faint source, uneven noise or a misplaced sensor would do that"
        )
    else:
        warnings.append(
            f"the model does not fit: its residual is {sampling(stages[0]).misfits.max():.1f} "
            "times the sampling error. Check the number of sources, the calibration and the "
            "noise, and compare with ss-music"
        )
        fit = plain = descend(_wary(stages[0], sources), 12, 1e-3)
    notes += model_notes(fit) if held else []
    return Solution(
        fit=fit, plain=plain, snapshots=kept, warnings=tuple(warnings), notes=tuple(notes)
    )


def cumulant_fit(snapshots: np.ndarray, array: SensorArray, sources: int | None) -> Estimate:
    """Estimate up to U directions, counting them if `sources` is None. The method is ours."""
    found = solve(snapshots, array, sources)
    return answer(found.fit, found.plain, warnings=found.warnings, notes=found.notes)
