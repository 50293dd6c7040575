"""The questions that check.py puts to a recording's covariance, one function for each.

The symbols are those of likelihood.py and models.py. The thresholds are our own.
"""

import numpy as np
import scipy.special

from foha_dist.recordings.accuracy import MIN_COSINE, TOLERANCE_DEG
from foha_dist.recordings.likelihood import CovarianceModel, SampleCovariance
from foha_dist.recordings.models import best_added_omega, fit_correlated, fit_uncorrelated

_SLIGHT_RESIDUAL = 0.2  # of the weakest source's own part of the covariance
_MAX_CARRIER_RESIDUAL = 0.05  # of an offset's power, for it to look like a source
_KURTOSIS_SNAPSHOTS = 50_000
_CLEAR_SNR = 3  # after beamforming; noise makes any weaker source look Gaussian
_MAX_GAUSSIAN_KURTOSIS = 0.35


def directions_differ(sample: SampleCovariance, omega: np.ndarray, other: np.ndarray) -> bool:
    """Whether two sets of directions differ in number, by the tolerance, or by half a beam."""
    if len(omega) != len(other):
        return True
    first_deg = sample.to_degrees(omega)
    second_deg = sample.to_degrees(other)
    sine_gaps = np.abs(np.sin(np.radians(first_deg)) - np.sin(np.radians(second_deg)))
    omega_gaps = sine_gaps * sample.endfire_omega
    half_beam = np.pi / sample.array.positions[-1]
    far = (np.abs(first_deg - second_deg) > TOLERANCE_DEG) | (omega_gaps > half_beam)
    return bool((far & (omega_gaps > 0)).any())


def without_needless_sources(sample: SampleCovariance, model: CovarianceModel) -> CovarianceModel:
    """Drop the weakest source of an uncorrelated model for as long as the misfit hardly rises.

    The weakest has the least p a^H S^-1 a, which is its share of the power in its own beam. The
    rise that saves it is raised for dependent snapshots, and if the model itself fits badly.
    """
    excess_misfit = max(sample.misfit(model) / sample.misfit_limit(model), 1)
    threshold = sample.variance_inflation * excess_misfit**0.5 * sample.source_threshold
    while model.count:
        steering = sample.steering(model.omega)
        beams = np.linalg.inv(model.covariance) @ steering
        shares = model.powers * (steering.conj() * beams).real.sum(axis=0)
        smaller = fit_uncorrelated(sample, np.delete(model.omega, shares.argmin()))
        if sample.misfit(smaller) - sample.misfit(model) > threshold:
            break
        model = smaller
    return model


def residual_is_slight(sample: SampleCovariance, model: CovarianceModel) -> bool:
    """Whether what a model leaves unexplained is too little to move a direction by the tolerance.

    The weakest source adds a matrix of norm N p to S, so the relative residual is
    e = |R - S| / (N p), in the Frobenius norm. Moving that source by d theta changes its matrix by
    the share sqrt(2 var(positions)) 2 pi spacing cos(theta) d theta. Setting that to e gives the
    shift, at the direction furthest from broadside.
    """
    if not model.count:
        return False
    weakest_norm = sample.sensors * model.powers.min()
    residual = np.linalg.norm(sample.matrix - model.covariance) / weakest_norm
    cosine = max(np.cos(np.radians(sample.to_degrees(model.omega))).min(), MIN_COSINE)
    sensitivity = np.sqrt(2 * sample.centred_positions.var()) * sample.endfire_omega * cosine
    shift_deg = np.degrees(residual / sensitivity)
    return bool(residual < _SLIGHT_RESIDUAL and shift_deg < 2 * TOLERANCE_DEG / 3)


def extra_source_stands_out(
    sample: SampleCovariance, fewer: CovarianceModel, more: CovarianceModel
) -> bool:
    """Whether a correlated model with one more source is significantly better, by an F test.

    The waveforms are taken as unknown numbers, so the test holds for any K. One more source brings
    2 K + 1 real parameters. With D sources, the residual power tr((I - A A^+) R) = (N - D) s has
    2 K (N - D) - D degrees of freedom.
    """
    noise_dimensions = sample.sensors - more.count
    drop = fewer.noise_power * (noise_dimensions + 1) - more.noise_power * noise_dimensions
    added_freedom = 2 * sample.snapshots + 1
    residual_freedom = max(2 * sample.snapshots * noise_dimensions - more.count, 1)
    # exp(-t / 2) is the chance that chi-squared with 2 degrees exceeds t. This allows ten times it.
    chance = np.exp(-sample.source_threshold / 2) * 10
    limit = scipy.special.fdtri(added_freedom, residual_freedom, 1 - chance)
    return bool(
        drop / added_freedom > limit * more.noise_power * noise_dimensions / residual_freedom
    )


def has_gaussian_source(
    sample: SampleCovariance, model: CovarianceModel, snapshots: np.ndarray
) -> bool:
    """Whether some source that is clear of the noise has no kurtosis to speak of.

    Each waveform is separated as y = a^H S^-1 x, and scaled to unit power. Its kurtosis is then
    E|y|^4 - 2 - |E y^2|^2, which is 0 for a Gaussian source, with an error that falls as K^(-1/2).
    """
    if model.count >= sample.sensors:
        return False
    beams = np.linalg.solve(model.covariance, sample.steering(model.omega)).conj().T
    waveforms = beams @ snapshots[:, :_KURTOSIS_SNAPSHOTS]
    waveforms /= np.sqrt(np.mean(np.abs(waveforms) ** 2, axis=1, keepdims=True))
    fourth_moments = np.mean(np.abs(waveforms) ** 4, axis=1)
    kurtoses = fourth_moments - 2 - np.abs(np.mean(waveforms**2, axis=1)) ** 2
    clear = model.powers * sample.sensors > _CLEAR_SNR * model.noise_power
    by_chance = 7 * np.sqrt(sample.variance_inflation / waveforms.shape[1])
    return bool((clear & (np.abs(kurtoses) < min(by_chance, _MAX_GAUSSIAN_KURTOSIS))).any())


def omega_of_offset(sample: SampleCovariance, offset: np.ndarray) -> np.ndarray | None:
    """Return the one direction whose steering vector an offset is, or None if it is none's."""
    covariance = np.outer(offset, offset.conj())[None] / np.mean(np.abs(offset) ** 2)
    alone = SampleCovariance(covariance, 1, sample.array)
    model = fit_correlated(alone, np.array([best_added_omega(alone, np.zeros(0))]))
    return None if model.noise_power > _MAX_CARRIER_RESIDUAL else model.omega
