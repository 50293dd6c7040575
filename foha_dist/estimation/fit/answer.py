"""From a fit to an answer: directions, powers and errors, and what the user should know."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from foha_dist.arrays.manifold import phase_steering, to_degrees, to_phase_steps
from foha_dist.estimation.estimate import Estimate, listed
from foha_dist.estimation.fit.choice import sampling, source_bar, standing
from foha_dist.estimation.fit.cost import Fit, along
from foha_dist.estimation.fit.descent import Linearised
from foha_dist.estimation.fit.sensors import Sensors

_LARGE_ERROR_DEG = 0.5  # at which one answer in twenty is a degree out
_LARGE_PHASE = np.radians(45)
_LARGE_GAIN_DB = 10.0
_DB = 20 / np.log(10)


@dataclass(frozen=True, kw_only=True, eq=False)
class Fitted(Estimate):
    """An estimate, and the sensors under which its directions explain the data."""

    sensors: Sensors = field(repr=False)


def slope_error(sensors: Sensors) -> float:
    """Return the error in omega from the phases' slope, if that is random like the rest of them."""
    if sensors.log_gains is None:
        return 0.0
    count = len(sensors.positions)
    variance = (sensors.log_gains.imag**2).sum() / max(count - 2, 1)
    return float(np.sqrt(variance / (count * np.var(sensors.positions))))


def omega_errors(fit: Fit) -> np.ndarray:
    """Return each source's standard error: how far each block's error would move it, summed."""
    if not len(fit):
        return np.zeros(0)
    equations, error = Linearised(fit), sampling(fit)
    moves = equations.solve(equations.pulls(error.applied, error.explained).T)[: len(fit)]
    blocks = moves.shape[1]
    # The factor is the variance of Student's t, since the scatter is itself an estimate.
    return np.sqrt((moves**2).sum(axis=1) * (blocks - 1) / max(blocks - 3, 1))


def _spectrum(fit: Fit) -> Callable[[np.ndarray], np.ndarray]:
    """Return the size of the kurtosis of the whitened beam toward each angle."""
    data, problem, sensors = fit.problem.statistics, fit.problem, fit.sensors

    def spectrum(angles_deg: np.ndarray) -> np.ndarray:
        levels = []
        for part in np.array_split(to_phase_steps(angles_deg, problem.edge / (2 * np.pi)), 16):
            beams = data.whitened(sensors.matrix @ phase_steering(problem.places, part))
            squares = data.squares(beams / np.linalg.norm(beams, axis=0))
            levels.append(np.abs(along(squares, data.fourth @ squares)))
        return np.maximum(level := np.concatenate(levels), 1e-4 * level.max(initial=0))

    return spectrum


def model_notes(fit: Fit) -> Iterator[str]:
    """Say which model was chosen. That is a finding only if the model fits."""
    sensors = fit.sensors
    if fit.phases is not None:
        yield "the sources are real-valued, so the fit is widely linear"
    if largest := np.abs(sensors.coefficients).max(initial=0):
        yield f"estimated mutual coupling, whose largest coefficient is {largest:.2f}"
    if (gains := sensors.log_gains) is not None:
        yield (
            f"calibrated the sensors, whose gains differ by {_DB * gains.real.std():.2g} dB "
            f"and phases by {np.degrees(gains.imag.std()):.2g} degrees (rms). "
            "Phases that are linear in position cannot be told from a shift of all the sources"
        )
    elif sensors.uneven_noise:
        yield "the sensors' noise powers differ"


def _doubts(fit: Fit, angles: np.ndarray, errors: np.ndarray) -> Iterator[str]:
    if (weak := standing(fit) < source_bar(fit)).any():
        yield (
            f"the source at {listed(angles[weak])} degrees barely stands out, and may be a ghost. "
            "Take more snapshots, or ask for fewer sources"
        )
    if (vague := ~weak & (errors > _LARGE_ERROR_DEG)).any():
        yield (
            f"the direction of {listed(angles[vague])} degrees is uncertain, with a standard error "
            f"of up to {errors[vague].max():.2g} degrees"
        )
    gains = fit.sensors.log_gains
    if gains is not None and (
        np.abs(gains.imag).max() > _LARGE_PHASE or _DB * np.abs(gains.real).max() > _LARGE_GAIN_DB
    ):
        yield (
            "the sensors are so far out of calibration that all directions may be shifted "
            "together. Calibrate them on a known source"
        )


def answer(
    fit: Fit,
    plain: Fit,
    *,
    refined: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None,
    warnings: Iterable[str] = (),
    notes: Iterable[str] = (),
) -> Estimate:
    """Report a fit, whose form on complex statistics is `plain`.

    `refined` takes the place of its omega, their standard errors and the powers in dB.
    """
    edge, (powers, noise) = fit.problem.edge, fit.source_powers()
    omega, spread, powers_db = refined or (
        fit.omega,
        omega_errors(fit),
        10 * np.log10(powers / noise),
    )
    omega = np.where(np.abs(omega) > np.pi, (omega + np.pi) % (2 * np.pi) - np.pi, omega)
    spread = np.hypot(spread, slope_error(fit.sensors))
    low, angles, high = (
        np.degrees(np.arcsin(np.clip((omega + side * spread) / edge, -1, 1))) for side in (-1, 0, 1)
    )
    errors = np.maximum(high - angles, angles - low)
    found = [*warnings, *_doubts(fit, angles, errors)]
    if edge <= np.pi and (seam := 2 * np.pi - edge - np.abs(omega) < 3 * spread).any():
        found.append(f"{listed(angles[seam])} degrees cannot be told from the opposite endfire")
    order = np.argsort(omega)
    return Fitted(
        sensors=fit.sensors,
        angles_deg=to_degrees(omega, edge / (2 * np.pi)),
        powers_db=powers_db[order],
        errors_deg=errors[order],
        warning="; ".join(found) or None,
        notes=tuple(notes),
        spectrum=_spectrum(plain),
    )
