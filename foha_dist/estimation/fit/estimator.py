"""The stages of `cumulant-fit`.

1. Set aside glitches, and measure the whitened moments.
2. Search for the sources and the sensors' imperfections, with the whitening limited.
3. Sharpen the whitening by steps, down to the noise, and fit again at each.
4. Keep the sharpest stage that fits. If that is the last one, try real-valued sources too.
5. If no stage fits, warn, and fit in a way that depends less on the model.

The two "orders" are the covariance and the cumulants. An order's "misfit" is its residual over what
sampling explains (sampling.py). The "evidence" for a richer model is its drop in the residuals, in
units of chi-squared, and must pass a "threshold" (choice.py). A "condition" is the largest ratio of
eigenvalues that the whitening evens out (whitening.py). The limits on misfits are empirical.

There are K snapshots of N sensors, whose fourth-order co-array has all the lags 0..U. `sources` is
None if they are to be counted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.fit.answer import answer, model_notes, source_estimates
from foha_dist.estimation.fit.choice import (
    cumulant_evidence,
    evidence,
    explains_data,
    source_threshold,
    threshold,
)
from foha_dist.estimation.fit.cost import MomentFit, Objective
from foha_dist.estimation.fit.descent import descend
from foha_dist.estimation.fit.imperfections import (
    ROBUST_CONDITION,
    ROBUST_SECOND_WEIGHT,
    SEARCH_CONDITION,
    choose_sensors,
    cumulants_confirm_sensors,
)
from foha_dist.estimation.fit.search import (
    is_doubtful,
    music_start,
    search_from,
    search_from_nothing,
)
from foha_dist.estimation.fit.sensors import SensorModel
from foha_dist.estimation.fit.whitening import WhitenedMoments, measure_moments, whiten_snapshots
from foha_dist.estimation.fit.widely_linear import widely_linear_fit
from foha_dist.estimation.moments.glitches import glitch_note, glitches
from foha_dist.estimation.moments.streamed import transformed

_GLITCH_PASSES = 3
_CONDITION_FACTOR = 30.0
"""From one stage of whitening to the next."""
_GROSS_MISFIT = 20.0
"""A misfit beyond this is not chance, so sharper whitening will not clear it."""
_MILD_MISFIT = 1.5
"""A covariance whose misfit is under this is still trusted."""
_FINAL_TOLERANCE = 1e-3
"""In units of chi-squared: a step of about 0.03 standard errors."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ChosenModel:
    """The chosen model and what is to be said of it. `symbol-fit` starts from this too."""

    fit: MomentFit
    complex_fit: MomentFit
    """The fit to the complex moments, which is `fit` unless that is widely linear."""
    snapshots: np.ndarray
    """N x K, without glitches."""
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


class _Stage(NamedTuple):
    """The best fit at one level of whitening."""

    fit: MomentFit
    sensors_chosen: bool
    """Whether this very fit came from `choose_sensors`, which need not then see it again."""


def _measure(snapshots: np.ndarray, array: SensorArray) -> tuple[np.ndarray, WhitenedMoments]:
    """Return the snapshots that are not glitches, in single precision, and their moments."""
    snapshots = transformed(snapshots, lambda x: x.astype(np.complex64, copy=False))
    white = whiten_snapshots(snapshots)
    # A recording that is streamed has had its glitches taken out by its reader.
    if isinstance(snapshots, np.ndarray):
        for _ in range(_GLITCH_PASSES):
            found = glitches(white.snapshots)
            if not len(found):
                break
            snapshots = np.delete(snapshots, found, axis=1)
            white = whiten_snapshots(snapshots)
    return snapshots, measure_moments(white, array.positions)


def _first_stage(start: MomentFit, sources: int | None) -> _Stage:
    """Search with the whitening limited, where minima are broad."""
    fit = descend(start, steps=4, tolerance=3)
    with_chosen_sensors = None
    # A search is wasted on sensors that are far out, so they come first if they clearly are.
    if fit.sampling.misfits.max() > _GROSS_MISFIT:
        with_chosen_sensors = choose_sensors(fit, sources or fit.source_count, eager=False)
        if cumulants_confirm_sensors(with_chosen_sensors):
            fit = with_chosen_sensors
    if not fit.sensors.manifold_parameters or sources is None:
        fit = search_from(fit, sources)
    if is_doubtful(fit):
        fit = search_from_nothing(fit, sources)
    if not explains_data(fit):
        fit = with_chosen_sensors = choose_sensors(fit, sources, eager=True)
    # Sensors that are far out hide the very sources that could calibrate them. So take the start's
    # count as known, and count again only if that gives a model that fits.
    if sources is None and not explains_data(fit):
        guess = _first_stage(start, start.source_count).fit
        if explains_data(guess):
            fit = search_from(guess, None)
    return _Stage(fit, sensors_chosen=fit is with_chosen_sensors)


def _sharper_stage(fit: MomentFit, moments: WhitenedMoments, sources: int | None) -> _Stage:
    """Fit again to more sharply whitened moments, which can show faint sources and small faults."""
    fit = descend(fit.refitted(moments=moments), steps=12, tolerance=0.1)
    if sources is not None and is_doubtful(fit):
        rival = search_from(fit, sources)
        if evidence(fit, rival) > source_threshold(fit) / 2:
            fit = rival
    unexplained = not explains_data(fit)
    if unexplained:
        fit = choose_sensors(fit, sources, eager=True)
    if sources is None:
        return _Stage(search_from(fit, None), sensors_chosen=False)
    return _Stage(fit, sensors_chosen=unexplained)


def _fit_by_stages(start: MomentFit, sources: int | None) -> list[MomentFit]:
    """Search, then lower the whitening's floor by steps to the noise. Return each stage's fit."""
    fit, sensors_chosen = _first_stage(start, sources)
    fits = [fit]
    moments = start.moments
    condition = SEARCH_CONDITION
    while condition < (sharpest := moments.sharpest_condition(fit.source_count)):
        if not explains_data(fit) and fit.sampling.misfits.max() > _GROSS_MISFIT:
            return fits
        condition = min(condition * _CONDITION_FACTOR, sharpest)
        fit, sensors_chosen = _sharper_stage(fit, moments.at_condition(condition), sources)
        fits.append(fit)
    # An imperfection can be too small to spoil the whole fit, and still pass its own test.
    if explains_data(fit) and not sensors_chosen:
        fits[-1] = choose_sensors(fit, sources, eager=False)
    return fits


def _without_doubtful_sensors(fit: MomentFit) -> MomentFit:
    """Go back to nominal sensors in a model that does not fit, unless the cumulants object.

    Free sensors can bend to whatever is wrong with the covariance. They are kept only if the fourth
    order's evidence passes the threshold, and they at least halve the excess of its misfit over 1.
    """
    if not fit.sensors.parameter_count:
        return fit
    nominal = descend(fit.refitted(fit.sensors.nominal()), steps=8, tolerance=1)
    excess = fit.sampling.misfits[1] - 1
    nominal_excess = nominal.sampling.misfits[1] - 1
    if (
        not fit.sensors.manifold_parameters
        or cumulant_evidence(nominal, fit) < threshold(fit.sensors.manifold_parameters)
        or excess > nominal_excess / 2
    ):
        return nominal
    return fit


def _robust_fit(fit: MomentFit, sources: int | None) -> MomentFit:
    """Make the best of a model that does not fit, by trusting the order that misfits less."""
    fit = _without_doubtful_sensors(fit)
    second_misfit, fourth_misfit = fit.sampling.misfits
    if second_misfit < min(fourth_misfit, _MILD_MISFIT):
        # It is the cumulants that are wrong, as they are with tones.
        return fit.refitted(second_weight=fourth_misfit)
    objective = Objective(
        moments=fit.moments.at_condition(ROBUST_CONDITION),
        endfire_omega=fit.objective.endfire_omega,
        second_weight=ROBUST_SECOND_WEIGHT / max(second_misfit, 1) ** 2,
    )
    continued = search_from(MomentFit(objective, fit.omega, fit.sensors), sources)
    restarted = search_from(music_start(objective, fit.sensors, sources), sources)
    return continued if continued.cost < restarted.cost else restarted


def choose_model(snapshots: np.ndarray, array: SensorArray, sources: int | None) -> ChosenModel:
    """Choose and fit a model of N x K snapshots."""
    warnings = []
    notes = []
    kept, moments = _measure(snapshots, array)
    glitch_count = snapshots.shape[1] - kept.shape[1]
    if glitch_count:
        notes.append(glitch_note(glitch_count))

    objective = Objective(
        moments=moments.at_condition(SEARCH_CONDITION), endfire_omega=2 * np.pi * array.spacing
    )
    nominal = SensorModel(positions=array.positions, known_coupling=array.coupling)
    stages = _fit_by_stages(music_start(objective, nominal, sources), sources)
    fitting = [stage for stage in stages if explains_data(stage)]

    best = fitting[-1] if fitting else _robust_fit(stages[0], sources)
    fit = complex_fit = descend(best, steps=12, tolerance=_FINAL_TOLERANCE)
    if not fitting:
        warnings.append(
            f"the model does not fit: its residual is {stages[0].sampling.misfits.max():.1f} "
            "times the sampling error. Check the number of sources, the calibration and the "
            "noise, and compare with ss-music"
        )
    elif best is not stages[-1]:
        notes.append(
            "the model fits the strong part of the data only, so the errors may be larger than "
            "stated. A faint source, uneven noise or a misplaced sensor would do that"
        )
    else:
        real_fit = widely_linear_fit(complex_fit, kept)
        if real_fit is not None:
            fit = descend(real_fit, steps=6, tolerance=_FINAL_TOLERANCE)
    if fitting:
        notes.extend(model_notes(fit))
    return ChosenModel(
        fit=fit,
        complex_fit=complex_fit,
        snapshots=kept,
        warnings=tuple(warnings),
        notes=tuple(notes),
    )


def cumulant_fit(snapshots: np.ndarray, array: SensorArray, sources: int | None) -> Estimate:
    """Estimate up to U directions, counting them if `sources` is None. The method is ours."""
    chosen = choose_model(snapshots, array, sources)
    return answer(
        chosen.fit,
        chosen.complex_fit,
        source_estimates(chosen.fit),
        warnings=chosen.warnings,
        notes=chosen.notes,
    )
