"""Expectation-maximisation from the plain fit: soft symbols, then the manifold that they imply."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from foha_dist.arrays.manifold import phase_steering
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.alphabets import ALPHABETS, Alphabet
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.fit.answer import answer, omega_errors
from foha_dist.estimation.fit.choice import bar
from foha_dist.estimation.fit.cost import Fit
from foha_dist.estimation.fit.estimator import Solution, solve
from foha_dist.estimation.fit.sensors import Sensors
from foha_dist.estimation.fit.whitening import stacked
from foha_dist.estimation.fit.widely_linear import pseudo_powers
from foha_dist.estimation.moments.streamed import pieces
from foha_dist.estimation.symbols.propagation import soft_symbols

_MISFIT = "does not fit"
_CHUNK = 2048
_MOST_ITERATIONS = 6
_SETTLED = 1.0  # a mean squared step, in standard errors
_LEAST_NOISE = 1e-5  # of the strongest source, for deciding symbols: they are certain by then
_UNSURE = 0.1  # a mean variance of the symbols beyond which their errors bias the directions
_SLACK = 0.25  # of the noise, for propagation's being approximate


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """x = G C A(omega) diag(amplitudes) s + noise."""

    places: np.ndarray
    omega: np.ndarray
    amplitudes: np.ndarray
    sensors: Sensors
    noise: np.ndarray
    """Each sensor's power."""

    def steering(self) -> np.ndarray:
        return phase_steering(self.places, self.omega)

    def manifold(self) -> np.ndarray:
        return self.sensors.matrix @ self.steering() * self.amplitudes


@dataclass(frozen=True, kw_only=True, eq=False)
class Expectations:
    """Means over the snapshots."""

    symbols: np.ndarray
    """Of s s^H."""
    crossed: np.ndarray
    """Of e s^H, where e is what the model leaves of x."""
    left: np.ndarray
    """Of |e|^2, for each sensor."""
    variances: np.ndarray
    surprises: np.ndarray


def _carriers(found: Solution, alphabet: Alphabet) -> np.ndarray:
    """Return each carrier's phase, up to the alphabet's symmetry, from E s^2 or E s^4."""
    fit, plain = found.fit, found.plain
    if alphabet.parts == 1:
        return np.angle(pseudo_powers(plain)) / 2 if fit.phases is None else fit.phases
    beams = plain.atoms.conj().T @ plain.problem.statistics.whitening
    parts = pieces(found.snapshots, _CHUNK)
    moments = sum((np.square(np.square(beams @ part))).sum(axis=1) for part in parts)
    return np.angle(-np.linalg.solve(plain.gram**4 + 1e-9 * np.eye(len(plain)), moments)) / 4


def _expect(model: Model, snapshots: np.ndarray, alphabet: Alphabet) -> Expectations:
    manifold, count, sources = model.manifold(), snapshots.shape[1], len(model.omega)
    least = _LEAST_NOISE * np.abs(model.amplitudes).max() ** 2
    scale = (np.maximum(model.noise, least) ** -0.5)[:, None]
    mixing = stacked(scale * np.hstack([manifold, 1j * manifold][: alphabet.parts]))
    sums: list[np.ndarray] = [np.zeros(1)] * 5
    for x in pieces(snapshots, _CHUNK):
        soft = soft_symbols(mixing, stacked(scale * x), 0.5, np.array(alphabet.levels))
        means, variances, surprises = soft.reshape(3, alphabet.parts, sources, -1)
        symbols = means[0] + 1j * means[1] if alphabet.parts == 2 else means[0]
        left = x - manifold @ symbols
        terms = symbols @ symbols.conj().T, left @ symbols.conj().T, (np.abs(left) ** 2).sum(axis=1)
        more = variances.sum(axis=(0, 2)), surprises.mean(axis=0).sum(axis=1)
        sums = [total + term / count for total, term in zip(sums, terms + more, strict=True)]
    symbols, crossed, left, variances, surprises = sums
    return Expectations(
        symbols=symbols + np.diag(variances),
        crossed=crossed - manifold * variances,
        left=left + np.abs(manifold) ** 2 @ variances,
        variances=variances,
        surprises=surprises,
    )


def _maximise(model: Model, seen: Expectations, count: int) -> tuple[Model, np.ndarray]:
    """Take Gauss-Newton steps, and return the new model and the standard errors of its omega."""
    start, sources, unit = model.manifold(), len(model.omega), np.eye(len(model.omega))[:, None]
    weights = 1 / model.noise[:, None]
    for _ in range(3):
        steering, matrix = model.steering(), model.sensors.matrix
        own = matrix @ (1j * model.places * steering) * model.amplitudes, matrix @ steering
        shared = model.sensors.derivatives() @ (steering * model.amplitudes)
        tangents = np.concatenate([unit * own[0], unit * own[1], 1j * unit * own[1], shared])
        rows = (weights * tangents.conj()).reshape(len(tangents), -1)
        normal = (rows @ (tangents @ seen.symbols).reshape(len(rows), -1).T).real
        inverse = np.linalg.inv(normal + np.diag(1e-12 * normal.diagonal() + 1e-300))
        change = model.manifold() - start
        step = inverse @ (rows @ (seen.crossed - change @ seen.symbols).ravel()).real
        turn, real, imag = step[: 3 * sources].reshape(3, -1)
        model = dataclasses.replace(
            model,
            omega=model.omega + turn,
            amplitudes=model.amplitudes + real + 1j * imag,
            sensors=model.sensors.moved(step[3 * sources :]),
        )
    change = model.manifold() - start
    noise = seen.left + ((change @ seen.symbols - 2 * seen.crossed) * change.conj()).real.sum(
        axis=1
    )
    noise = noise if model.sensors.uneven_noise else np.full(len(noise), noise.mean())
    noise = np.maximum(noise, 1e-15 * np.abs(model.amplitudes).max() ** 2)
    variances = np.abs(inverse.diagonal()[:sources]) * (noise / model.noise).mean() / (2 * count)
    return dataclasses.replace(model, noise=noise), np.sqrt(variances)


def _noise_error(fit: Fit) -> float:
    """Return the standard error of the plain fit's noise power, which many sources make large."""
    data, count = fit.problem.statistics, len(fit)
    row = (fit.second_root[:, count:] / fit.noise.lengths).mean(axis=1)
    error = np.linalg.norm(row) if row.any() else 1 / fit.noise.lengths.mean()
    return float(error * (2 if data.real else 1) / data.worth**0.5)


def _refined(found: Solution, alphabet: Alphabet) -> tuple[Model, np.ndarray] | str:
    """Return the model and the errors of its omega, or why there is none."""
    fit, snapshots = found.fit, found.snapshots
    (powers, noise), count = fit.source_powers(), snapshots.shape[1]
    error = _noise_error(fit)
    model = Model(
        places=fit.problem.places,
        omega=fit.omega,
        amplitudes=np.sqrt(powers) * np.exp(1j * _carriers(found, alphabet)),
        sensors=fit.sensors,
        noise=np.full(len(snapshots), noise + error + powers.sum() / count),
    )
    for _ in range(_MOST_ITERATIONS):
        seen, before = _expect(model, snapshots, alphabet), model
        model, spread = _maximise(model, seen, count)
        moved = np.mean(((model.omega - before.omega) / spread) ** 2)
        if moved < _SETTLED and np.all(before.noise < (1 + _SLACK) * model.noise):
            break
    most = (1 + _SLACK) * (noise + 4 * error) + 1e-12 * powers.sum()
    if model.noise.mean() > most or seen.surprises.max() > 1 + _SLACK + 6 / count**0.5:
        crowded = alphabet.parts * len(fit) > 2 * len(snapshots)
        return _MISFIT + ", or the sources are too many to decode" * crowded
    apart = (((model.omega - fit.omega) / np.maximum(omega_errors(fit), 1e-15)) ** 2).sum()
    if seen.variances.max() > _UNSURE or not apart < 2 * bar(len(fit)):
        return "cannot be decoded at this SNR"
    return model, spread


def symbol_fit(
    snapshots: np.ndarray, array: SensorArray, sources: int | None, alphabet: str = "bpsk"
) -> Estimate:
    """Refine `cumulant-fit`'s answer by deciding the sources' symbols. The method is ours."""
    found = solve(snapshots, array, sources)
    outcome = _refined(found, ALPHABETS[alphabet.lower()]) if len(found.fit) else None
    if not isinstance(outcome, tuple):
        warnings, notes = list(found.warnings), list(found.notes)
        if outcome:
            said = warnings if outcome.startswith(_MISFIT) else notes
            said.insert(0, f"the alphabet {alphabet} {outcome}, so this is cumulant-fit's answer")
        return answer(found.fit, found.plain, warnings=warnings, notes=notes)
    model, spread = outcome
    powers_db = 10 * np.log10(np.abs(model.amplitudes) ** 2 / model.noise.mean())
    return answer(
        found.fit,
        found.plain,
        refined=(model.omega, spread, powers_db),
        warnings=found.warnings,
        notes=found.notes,
    )
