"""From a fit to an answer: directions, powers and errors, and what the user should know.

A direction omega is 2 pi spacing sin(theta), and there are N sensors at the positions p. The limits
at which a warning is given are empirical.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from foha_dist.arrays.manifold import phase_steering, to_degrees, to_phase_steps
from foha_dist.estimation.estimate import Estimate, format_angles
from foha_dist.estimation.fit.choice import source_evidence, source_threshold
from foha_dist.estimation.fit.cost import MomentFit
from foha_dist.estimation.fit.descent import NormalEquations
from foha_dist.estimation.fit.sensors import SensorModel
from foha_dist.estimation.fit.whitening import column_products

_LARGE_ERROR_DEG = 0.5
"""At this standard error, about one answer in twenty is a degree out, if errors are Gaussian."""
_LARGE_PHASE_RAD = np.radians(45)
_LARGE_GAIN_DB = 10.0
_ENDFIRE_STANDARD_ERRORS = 3
_DB_PER_NEPER = 20 / np.log(10)
_SPECTRUM_CHUNKS = 16
_SPECTRUM_FLOOR = 1e-4
"""As a fraction of the spectrum's peak."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Fitted(Estimate):
    """An estimate, and the sensors under which its directions explain the data."""

    sensors: SensorModel = field(repr=False)


class SourceEstimates(NamedTuple):
    """One entry for each source, in the fit's order."""

    omega: np.ndarray
    omega_errors: np.ndarray
    """Standard errors."""
    powers_db: np.ndarray
    """Over the noise's power."""


def _slope_error(sensors: SensorModel) -> float:
    """Return the standard error in omega that comes from the unknown slope of the sensors' phases.

    The fit leaves that slope at zero. If the true phases are independent, with the variance s^2
    that the fitted ones show over N - 2 degrees of freedom, it has the variance s^2 / (N var(p)).
    """
    if sensors.log_gains is None:
        return 0.0
    count = len(sensors.positions)
    variance = (sensors.log_gains.imag**2).sum() / max(count - 2, 1)
    return float(np.sqrt(variance / (count * np.var(sensors.positions))))


def omega_errors(fit: MomentFit) -> np.ndarray:
    """Return the standard error of each omega.

    The snapshots are split into B blocks, and J is the model's Jacobian (descent.py). To first
    order, a block's share e of the error in the data moves the parameters by (J^T J)^-1 J^T e. The
    variance is the sum of the squares of those moves. That sum is itself an estimate, so it is
    multiplied by (B - 1) / (B - 3), the variance of Student's t with B - 1 degrees of freedom.
    """
    if not fit.source_count:
        return np.zeros(0)
    equations = NormalEquations(fit)
    moves = equations.solve(equations.block_right_sides().T)[: fit.source_count]
    block_count = moves.shape[1]
    return np.sqrt((moves**2).sum(axis=1) * (block_count - 1) / max(block_count - 3, 1))


def source_estimates(fit: MomentFit) -> SourceEstimates:
    """Return what the fit itself says of its sources."""
    powers, noise = fit.unwhitened_powers()
    return SourceEstimates(fit.omega, omega_errors(fit), 10 * np.log10(powers / noise))


def _spectrum(fit: MomentFit) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function |b^H Cy b| of the angle: the size of the whitened beam's kurtosis.

    Cy holds the whitened cumulants, and b is w (x) w for the whitened unit steering vector w.
    """
    # The function outlives the fit, so it keeps only these parts of it.
    moments = fit.moments
    objective = fit.objective
    sensors = fit.sensors

    def spectrum(angles_deg: np.ndarray) -> np.ndarray:
        chunks = []
        omega = to_phase_steps(angles_deg, objective.spacing)
        for part in np.array_split(omega, _SPECTRUM_CHUNKS):
            steering = phase_steering(objective.centred_positions, part)
            responses = moments.whiten(sensors.matrix @ steering)
            pair_atoms = moments.pair_products(responses / np.linalg.norm(responses, axis=0))
            chunks.append(np.abs(column_products(pair_atoms, moments.cumulants @ pair_atoms)))
        levels = np.concatenate(chunks)
        return np.maximum(levels, _SPECTRUM_FLOOR * levels.max(initial=0))

    return spectrum


def model_notes(fit: MomentFit) -> Iterator[str]:
    """Say which model was chosen. That is a finding only if the model fits."""
    if fit.phases is not None:
        yield "the sources are real-valued, so the fit is widely linear"
    largest = np.abs(fit.sensors.coupling_by_gap).max(initial=0)
    if largest:
        yield f"estimated mutual coupling, whose largest coefficient is {largest:.2f}"
    log_gains = fit.sensors.log_gains
    if log_gains is not None:
        gain_db = _DB_PER_NEPER * log_gains.real.std()
        phase_deg = np.degrees(log_gains.imag.std())
        yield (
            f"calibrated the sensors, whose gains differ by {gain_db:.2g} dB "
            f"and phases by {phase_deg:.2g} degrees (rms). "
            "Phases that are linear in position cannot be told from a shift of all the sources"
        )
    elif fit.sensors.uneven_noise:
        yield "the sensors' noise powers differ"


def _doubts(fit: MomentFit, angles_deg: np.ndarray, errors_deg: np.ndarray) -> Iterator[str]:
    """Warn of sources that fail their test, large standard errors and badly calibrated sensors."""
    weak = source_evidence(fit) < source_threshold(fit)
    if weak.any():
        yield (
            f"the source at {format_angles(angles_deg[weak])} degrees barely stands out, "
            "and may be a "
            "ghost. Take more snapshots, or ask for fewer sources"
        )
    vague = ~weak & (errors_deg > _LARGE_ERROR_DEG)
    if vague.any():
        yield (
            f"the direction of {format_angles(angles_deg[vague])} degrees is uncertain, "
            "with a standard "
            f"error of up to {errors_deg[vague].max():.2g} degrees"
        )
    log_gains = fit.sensors.log_gains
    if log_gains is not None and (
        np.abs(log_gains.imag).max() > _LARGE_PHASE_RAD
        or _DB_PER_NEPER * np.abs(log_gains.real).max() > _LARGE_GAIN_DB
    ):
        yield (
            "the sensors are so far out of calibration that all directions may be shifted "
            "together. Calibrate them on a known source"
        )


def _unsorted_degrees(omega: np.ndarray, endfire_omega: float) -> np.ndarray:
    return np.degrees(np.arcsin(np.clip(omega / endfire_omega, -1, 1)))


def answer(
    fit: MomentFit,
    complex_fit: MomentFit,
    sources: SourceEstimates,
    *,
    warnings: Iterable[str] = (),
    notes: Iterable[str] = (),
) -> Estimate:
    """Report `sources` in degrees, with the warnings that they and `fit` call for.

    An angle's error is the larger of its changes as omega moves one standard error either way.
    `complex_fit` gives the spectrum. It is `fit`, unless that is widely linear.
    """
    endfire = fit.objective.endfire_omega
    omega = sources.omega
    omega = np.where(np.abs(omega) > np.pi, (omega + np.pi) % (2 * np.pi) - np.pi, omega)
    errors = np.hypot(sources.omega_errors, _slope_error(fit.sensors))
    angles_deg = _unsorted_degrees(omega, endfire)
    errors_deg = np.maximum(
        _unsorted_degrees(omega + errors, endfire) - angles_deg,
        angles_deg - _unsorted_degrees(omega - errors, endfire),
    )

    all_warnings = [*warnings, *_doubts(fit, angles_deg, errors_deg)]
    # omega is known only modulo 2 pi, so the opposite endfire also lies at 2 pi - endfire.
    ambiguous = 2 * np.pi - endfire - np.abs(omega) < _ENDFIRE_STANDARD_ERRORS * errors
    if endfire <= np.pi and ambiguous.any():
        all_warnings.append(
            f"{format_angles(angles_deg[ambiguous])} degrees cannot be told from the "
            "opposite endfire"
        )
    order = np.argsort(omega)
    return Fitted(
        sensors=fit.sensors,
        angles_deg=to_degrees(omega, fit.objective.spacing),
        powers_db=sources.powers_db[order],
        errors_deg=errors_deg[order],
        warning="; ".join(all_warnings) or None,
        notes=tuple(notes),
        spectrum=_spectrum(complex_fit),
    )
