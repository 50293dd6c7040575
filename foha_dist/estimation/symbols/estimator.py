"""Starting the iteration from `cumulant-fit`'s model, and deciding whether to believe the result.

As in fit/cost.py, W whitens a snapshot x, and w_i is the whitened unit steering vector of source i.
The fit's "amplitudes" are the factors of the terms that model the covariance, and F^T F is the
inverse of those terms' Gram matrix. omega is 2 pi spacing sin(theta), and there are K snapshots.

A source's "surprise" is its symbols' mean squared distance from the alphabet, over the variance
that is expected of it (propagation.py). The thresholds here are empirical.
"""

from typing import NamedTuple

import numpy as np

from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.alphabets import ALPHABETS, Alphabet
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.fit.answer import SourceEstimates, answer, omega_errors, source_estimates
from foha_dist.estimation.fit.choice import threshold
from foha_dist.estimation.fit.cost import MomentFit
from foha_dist.estimation.fit.estimator import ChosenModel, choose_model
from foha_dist.estimation.fit.widely_linear import pseudo_powers
from foha_dist.estimation.moments.streamed import pieces
from foha_dist.estimation.symbols.iteration import (
    CHUNK_SNAPSHOTS,
    Expectations,
    SignalModel,
    expectation_step,
    maximisation_step,
)

_RIDGE = 1e-9
_MOST_ITERATIONS = 6
_SETTLED_STEP = 1.0
"""The mean squared step of omega, in standard errors, under which the iteration may stop."""
_SLACK = 0.25
"""The fraction by which the noise or a surprise may be too high, as propagation is approximate."""
_NOISE_STANDARD_ERRORS = 4
"""How far the noise may also exceed `cumulant-fit`'s estimate of it."""
_ROUNDING = 1e-12
"""And how far by rounding, as a fraction of the sources' total power."""
_SURPRISE_MARGIN = 6
"""A mean surprise may also be too high by this over sqrt(K), for its sampling error."""
_LARGEST_SYMBOL_VARIANCE = 0.1
"""Beyond this mean posterior variance, errors in the symbols bias the directions."""
_LEAST_OMEGA_ERROR = 1e-15


class _Rejection(NamedTuple):
    """Why the decoded symbols are not used."""

    reason: str
    """It follows "the alphabet ..." in a sentence."""
    is_warning: bool
    """Whether the user may have named the wrong alphabet. If not, a note is enough."""


def _carrier_phases(chosen: ChosenModel, alphabet: Alphabet) -> np.ndarray:
    """Return each carrier's phase in radians, up to the alphabet's symmetry.

    For a real alphabet it is half the angle of E s^2. A square one has E s^2 = 0, and E s^4 < 0 at
    zero phase. The beam u_i = w_i^H W x then has E u_i^4 = sum_j (w_i^H w_j)^4 m_j, where m_j is
    in proportion to E s_j^4. That is solved for m, and the phase is a quarter of the angle of -m.
    """
    fit = chosen.complex_fit
    if alphabet.parts == 1:
        if chosen.fit.phases is not None:
            return chosen.fit.phases
        return np.angle(pseudo_powers(fit)) / 2
    beams = fit.atoms.conj().T @ fit.moments.whitening
    chunks = pieces(chosen.snapshots, CHUNK_SNAPSHOTS)
    beam_moments = sum(np.square(np.square(beams @ x)).sum(axis=1) for x in chunks)
    leakage = fit.atom_products**4 + _RIDGE * np.eye(fit.source_count)
    return np.angle(-np.linalg.solve(leakage, beam_moments)) / 4


def _noise_error(fit: MomentFit) -> float:
    """Return the standard error of the fit's noise power, which many sources make large.

    That power is c^T amplitudes, where c averages the noise's amplitudes over their terms' norms.
    For fully whitened Gaussian snapshots its variance is about ||F c||^2 / `chi2_per_cost`, where
    the divisor is K, or K / 2 in the widely linear fit.
    """
    root_times_c = (fit.second_root[:, fit.source_count :] / fit.noise.norms).mean(axis=1)
    # F c is zero if every noise power is held at zero. The error of a lone term then stands in.
    error = np.linalg.norm(root_times_c) if root_times_c.any() else 1 / fit.noise.norms.mean()
    if fit.moments.is_real:
        error = error * 2  # Re x and Im x have half of the noise each
    return float(error / fit.moments.chi2_per_cost**0.5)


def _iterate(
    model: SignalModel, snapshots: np.ndarray, alphabet: Alphabet
) -> tuple[SignalModel, np.ndarray, Expectations]:
    """Alternate the two steps until the directions settle and the noise stops falling.

    Return the model, the standard errors of its omega, and the last expectations.
    """
    for _ in range(_MOST_ITERATIONS):
        before = model
        expected = expectation_step(before, snapshots, alphabet)
        model, errors = maximisation_step(before, expected, snapshots.shape[1])
        step = np.mean(((model.omega - before.omega) / errors) ** 2)
        if step < _SETTLED_STEP and np.all(before.noise_powers < (1 + _SLACK) * model.noise_powers):
            break
    return model, errors, expected


def _refine(chosen: ChosenModel, alphabet: Alphabet) -> SourceEstimates | _Rejection:
    """Return the sources as their decoded symbols show them, or why those are not believed."""
    fit = chosen.fit
    sensor_count, snapshot_count = chosen.snapshots.shape
    powers, noise = fit.unwhitened_powers()
    noise_error = _noise_error(fit)
    # The noise starts high, to cover the errors of the starting model.
    first_noise = noise + noise_error + powers.sum() / snapshot_count
    start = SignalModel(
        centred_positions=fit.objective.centred_positions,
        omega=fit.omega,
        amplitudes=np.sqrt(powers) * np.exp(1j * _carrier_phases(chosen, alphabet)),
        sensors=fit.sensors,
        noise_powers=np.full(sensor_count, first_noise),
    )
    model, errors, expected = _iterate(start, chosen.snapshots, alphabet)

    # The wrong alphabet leaves more than the noise unexplained, or symbols far from its levels.
    most_noise = (1 + _SLACK) * (noise + _NOISE_STANDARD_ERRORS * noise_error)
    most_noise += _ROUNDING * powers.sum()
    most_surprise = 1 + _SLACK + _SURPRISE_MARGIN / snapshot_count**0.5
    if model.noise_powers.mean() > most_noise or expected.surprises.max() > most_surprise:
        reason = "does not fit"
        if alphabet.parts * fit.source_count > 2 * sensor_count:  # more streams than dimensions
            reason += ", or the sources are too many to decode"
        return _Rejection(reason, is_warning=True)

    # The symbols must be nearly certain, and the directions must agree with the start's: their
    # squared distance, in its standard errors, must be under twice the chi-squared threshold.
    start_errors = np.maximum(omega_errors(fit), _LEAST_OMEGA_ERROR)
    distance = (((model.omega - fit.omega) / start_errors) ** 2).sum()
    agrees = distance < 2 * threshold(fit.source_count)
    if expected.symbol_variances.max() > _LARGEST_SYMBOL_VARIANCE or not agrees:
        return _Rejection("cannot be decoded at this SNR", is_warning=False)

    powers_db = 10 * np.log10(np.abs(model.amplitudes) ** 2 / model.noise_powers.mean())
    return SourceEstimates(model.omega, errors, powers_db)


def symbol_fit(
    snapshots: np.ndarray, array: SensorArray, sources: int | None, alphabet: str = "bpsk"
) -> Estimate:
    """Refine `cumulant-fit`'s answer by deciding the sources' symbols. The method is ours."""
    chosen = choose_model(snapshots, array, sources)
    warnings = list(chosen.warnings)
    notes = list(chosen.notes)
    outcome = _refine(chosen, ALPHABETS[alphabet.lower()]) if chosen.fit.source_count else None
    if isinstance(outcome, _Rejection):
        message = f"the alphabet {alphabet} {outcome.reason}, so this is cumulant-fit's answer"
        messages = warnings if outcome.is_warning else notes
        messages.insert(0, message)
    estimates = outcome if isinstance(outcome, SourceEstimates) else source_estimates(chosen.fit)
    return answer(chosen.fit, chosen.complex_fit, estimates, warnings=warnings, notes=notes)
