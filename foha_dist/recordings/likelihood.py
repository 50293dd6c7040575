"""Models of a recording's covariance, and whether each explains it.

Models are compared by their Gaussian likelihood. Twice its logarithm's drop is chi-squared for
independent snapshots, and the scatter among blocks widens that for others, as in the fit's test.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.optimize
import scipy.special

from foha_dist.arrays.manifold import phase_steering, to_degrees, to_phase_steps
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.fit.choice import CHANCE, SOURCE_CHANCE, block_limit
from foha_dist.estimation.solvers.sparse.criterion import Criterion
from foha_dist.estimation.solvers.sparse.estimator import best_sources
from foha_dist.estimation.solvers.sparse.refinement import Sources
from foha_dist.recordings.geometry import phase_rounding

_ROUNDING, _HIGHEST_FLOOR = 1e-7, 1e-3  # of the mean power
_COARSE = 1024  # steps across the array that are enough to search with


@dataclass(frozen=True, kw_only=True, eq=False)
class Explanation:
    """A fitted model."""

    omega: np.ndarray
    model: np.ndarray
    """The covariance that it predicts."""
    parameters: int
    powers: np.ndarray
    noise: float
    detail: np.ndarray | None = None
    """What else it found: the sources' covariance, or the channels' gains."""


class Data:
    """A covariance and how far it can be trusted."""

    def __init__(self, blocks: np.ndarray, snapshots: int, array: SensorArray) -> None:
        self.array, self.snapshots, self.size = array, snapshots, len(array.positions)
        # In a recording with less noise than this, our own rounding would show as a misfit.
        self.floor = max(_ROUNDING, min(phase_rounding(array) * snapshots, _HIGHEST_FLOOR))
        self.matrix = blocks.mean(axis=0) + self.floor * np.eye(self.size)
        self.values, self.vectors = np.linalg.eigh(self.matrix)
        self.places = (np.array(array.positions) - array.positions[-1] / 2)[:, None]
        self.edge = 2 * np.pi * array.spacing
        self.root = self.vectors * np.sqrt(np.abs(self.values))
        self.whitening = (self.vectors / np.sqrt(np.abs(self.values))).conj().T
        errors = self.whitening @ (blocks - blocks.mean(axis=0)) @ self.whitening.conj().T
        rows = errors.reshape(len(blocks), -1)
        scale = snapshots / max(len(blocks) * (len(blocks) - 1), 1)
        self._products = (rows @ rows.conj().T).real * scale
        self.inflation = max(self._products.trace() / self.size**2, 1.0)
        beams = max(2 * array.spacing * array.positions[-1], 1)
        self.source_bar = float(scipy.special.chdtri(2, SOURCE_CHANCE / beams))

    def steering(self, omega: np.ndarray) -> np.ndarray:
        atoms = phase_steering(self.places, omega)
        return atoms if self.array.coupling is None else self.array.coupling @ atoms

    def degrees(self, omega: np.ndarray) -> np.ndarray:
        return to_degrees(omega, self.array.spacing)

    @cached_property
    def grid(self) -> np.ndarray:
        """Visible values of omega, 16 to a beam's width."""
        edge = min(self.edge, np.pi)
        return np.linspace(-edge, edge, int(16 * edge / np.pi * self.array.positions[-1]) + 33)

    def misfit(self, found: Explanation) -> float:
        """Return twice the log-likelihood that a model gives up against the sample covariance."""
        ratios = np.abs(np.linalg.eigvalsh(self.whitening @ found.model @ self.whitening.conj().T))
        bartlett = max(1 - (2 * self.size**2 - 1) / (6 * self.size * self.snapshots), 0.5)
        return float(2 * self.snapshots * bartlett * (1 / ratios + np.log(ratios) - 1).sum())

    def limit(self, found: Explanation) -> float:
        """Return the misfit that chance allows a model."""
        freedom = max(self.size**2 - found.parameters, 1)
        gaussian = float(scipy.special.chdtri(freedom, CHANCE))
        if len(self._products) < 2:
            return gaussian
        return max(gaussian, block_limit(self._products, self.size**2, CHANCE))

    def powers_db(self, found: Explanation) -> np.ndarray:
        """Return the sources' powers over the recording's own noise, in rising direction."""
        noise = max(found.noise - self.floor, _ROUNDING)
        return 10 * np.log10(found.powers / noise)[np.argsort(found.omega)]

    def fits(self, found: Explanation) -> bool:
        return self.misfit(found) <= self.limit(found)

    @cached_property
    def criterion(self) -> Criterion:
        return Criterion(self.array, self.matrix, None)


def _explained(data: Data, sources: Sources) -> Explanation:
    noise = float(sources.noise.mean())
    model = (sources.atoms * sources.powers) @ sources.atoms.conj().T + noise * np.eye(data.size)
    return Explanation(
        omega=sources.omega,
        model=model,
        parameters=2 * len(sources.omega) + 1,
        powers=sources.powers,
        noise=noise,
    )


def _sources(data: Data, omega: np.ndarray) -> Sources:
    """Start the powers by least squares, and the noise with all that they leave."""
    atoms = data.steering(omega)
    terms = np.column_stack(
        [(atoms[:, None] * atoms.conj()).reshape(data.size**2, -1), np.eye(data.size).ravel()]
    )
    flat, target = terms.real + terms.imag, (data.matrix.real + data.matrix.imag).ravel()
    powers, left = scipy.optimize.nnls(flat, target, maxiter=100 * flat.shape[1])
    noise = powers[-1:] + left / data.size + _ROUNDING
    return Sources(data.criterion, omega, powers[:-1] + 1e-2 * noise / data.size, noise)


def independent(data: Data, omega: np.ndarray) -> Explanation:
    """Fit uncorrelated sources in white noise, near these directions."""
    if not len(omega):
        noise = data.values.mean()
        model = noise * np.eye(data.size)
        return Explanation(omega=omega, model=model, parameters=1, powers=omega, noise=noise)
    return _explained(data, _sources(data, omega).refined(60, 0.02 / data.snapshots))


def omega_errors(data: Data, found: Explanation) -> np.ndarray:
    """Return the standard errors that the likelihood gives uncorrelated sources."""
    sources = Sources(data.criterion, found.omega, found.powers, np.array([found.noise]))
    curvature = sources.normal_equations[0]
    scale = (np.abs(curvature.diagonal()) + 1e-300) ** -0.5
    inverse = np.linalg.inv(curvature * scale * scale[:, None] + 1e-12 * np.eye(len(scale)))
    variances = np.abs(inverse.diagonal()) * scale**2 * data.inflation / data.snapshots
    return np.sqrt(variances[: len(found.omega)])


def best_independent(data: Data, count: int) -> Explanation:
    """Fit that many uncorrelated sources, wherever they are."""
    array = data.array
    coarser = (
        array.positions[-1] / _COARSE if array.spacing * 8 * array.positions[-1] < _COARSE else 1
    )
    if (coarser := max(coarser, 1)) > 1:
        positions = tuple(round(each / coarser) for each in array.positions)
        array = SensorArray(
            positions=positions, spacing=array.spacing * coarser, coupling=array.coupling
        )
    omega = best_sources(Criterion(array, data.matrix, None), count)[0].omega / coarser
    return independent(data, omega)


def _outside(data: Data, omega: np.ndarray) -> np.ndarray:
    """Return the part of the covariance's root that these directions do not span."""
    basis = np.linalg.qr(data.steering(omega))[0]
    return data.root - basis @ (basis.conj().T @ data.root)


def best_addition(data: Data, omega: np.ndarray) -> float:
    """Return the direction that spans most of what these leave."""
    basis, atoms = np.linalg.qr(data.steering(omega))[0], data.steering(data.grid)
    atoms = atoms - basis @ (basis.conj().T @ atoms)
    lengths = np.maximum((np.abs(atoms) ** 2).sum(axis=0), 1e-3)
    return data.grid[((np.abs(data.root.conj().T @ atoms) ** 2).sum(axis=0) / lengths).argmax()]


def correlated(data: Data, omega: np.ndarray, *, search: bool = False) -> Explanation:
    """Fit fewer sources than sensors, of any covariance. A search moves each in turn."""
    count, unit = len(omega), data.array.positions[-1]
    for _ in range(4 * count * search):
        omega = np.append(rest := omega[1:], best_addition(data, rest))
    if count:
        omega = (
            scipy.optimize.least_squares(
                lambda scaled: _outside(data, scaled / unit).ravel().view(float),
                omega * unit,
                method="lm",
                max_nfev=30 * (count + 1),
            ).x
            / unit
        )
    atoms = data.steering(omega)
    noise = np.linalg.norm(_outside(data, omega)) ** 2 / (data.size - count)
    inverse = np.linalg.pinv(atoms, 1e-8)
    shared = inverse @ (data.matrix - noise * np.eye(data.size)) @ inverse.conj().T
    return Explanation(
        omega=omega,
        model=atoms @ shared @ atoms.conj().T + noise * np.eye(data.size),
        parameters=count * (count + 1) + 1,
        powers=shared.diagonal().real,
        noise=float(noise),
        detail=shared,
    )


def miscalibrated(data: Data, omega: np.ndarray) -> Explanation:
    """Fit uncorrelated sources, a complex gain for each channel and a noise power for each."""
    size, count, unit = data.size, len(omega), data.array.positions[-1]
    start = independent(data, omega)
    powers = np.maximum(start.powers, 0.1 * (1 - data.values[0]) / count)
    atoms = data.steering(omega)
    aligned = np.linalg.eigh(data.matrix * ((atoms * powers) @ atoms.conj().T).conj())[1][:, -1]
    floor = np.log(max(data.values[: max(size - count, 1)].mean(), 1e-4))
    at = np.concatenate(
        [omega * unit, np.log(powers), np.zeros(size), np.angle(aligned), [floor] * size]
    )

    def parts(at: np.ndarray) -> tuple[np.ndarray, ...]:
        scaled, levels, gains, phases, noise = np.split(at, np.cumsum([count, count, size, size]))
        levels, gains, noise = (np.exp(each.clip(-30, 5)) for each in (levels, gains, noise))
        atoms = (gains := gains * np.exp(1j * phases))[:, None] * data.steering(scaled / unit)
        return (
            (atoms * levels) @ atoms.conj().T + np.diag(noise),
            scaled / unit,
            levels,
            gains,
            noise,
        )

    def residual(at: np.ndarray, whitening: np.ndarray) -> np.ndarray:
        error = whitening @ (data.matrix - parts(at)[0]) @ whitening.conj().T
        return np.append(error.real + error.imag, 1e-4 * at[2 * count : 2 * count + size])

    for condition in (1, 30, 1e4):
        gains = np.maximum(data.values, data.values[-1] / condition) ** -0.5
        whitening = (data.vectors * gains).conj().T
        at = scipy.optimize.least_squares(
            residual, at, args=(whitening,), method="lm", max_nfev=15 * len(at), ftol=1e-4
        ).x
    model, omega, powers, gains, noise = parts(at)
    return Explanation(
        omega=omega,
        model=model,
        parameters=2 * count + 3 * size - 3,
        powers=powers * np.mean(np.abs(gains) ** 2),
        noise=float(noise.mean()),
        detail=gains,
    )


def phase_steps(data: Data, angles_deg: np.ndarray) -> np.ndarray:
    """Return omega."""
    return to_phase_steps(angles_deg, data.array.spacing)
