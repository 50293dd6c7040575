"""The cost of a set of directions, with the powers, kurtoses and noise solved for exactly.

With unit vectors w_i along W G C a(omega_i), and b_i = w_i (x) w_i, the cost is

    weight || Ry - sum p_i w_i w_i^H - sum n_m Q_m ||^2  +  1/4 || Cy - sum k_i b_i b_i^H ||^2

for p, n >= 0. Every inner product between its terms is a power of |w_i^H w_j|. For real-valued
sources w is real, each source has a carrier phase too, and 1/12 takes the place of 1/4.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.optimize
from scipy.linalg import lapack

from foha_dist.arrays.manifold import phase_steering
from foha_dist.estimation.fit.sensors import Sensors
from foha_dist.estimation.fit.whitening import Statistics

_RIDGE = 1e-10


@dataclass(frozen=True)
class Noise:
    """The terms Q_m, of unit norm: one for all sensors, or one for each."""

    terms: np.ndarray
    lengths: np.ndarray
    """The norm that each has at unit power."""
    gram: np.ndarray
    target: np.ndarray

    @classmethod
    def of(cls, data: Statistics, uneven: bool) -> "Noise":
        columns = data.whitening.T
        terms = columns[:, :, None] * columns[:, None].conj()
        terms = terms.reshape(-1, len(data.positions) if uneven else 1, *terms.shape[1:]).sum(0)
        lengths = np.linalg.norm(terms, axis=(1, 2))
        terms /= lengths[:, None, None]
        rows = terms.reshape(len(terms), -1)
        target = terms.diagonal(axis1=1, axis2=2).real @ data.second
        return cls(terms, lengths, (rows.conj() @ rows.T).real, target)


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """What stays fixed while directions and sensors move."""

    statistics: Statistics
    edge: float
    """The largest visible |omega|, 2 pi spacing."""
    weight: float = 1.0

    @cached_property
    def places(self) -> np.ndarray:
        """The positions about their mean, as a column."""
        positions = np.array(self.statistics.positions, float)
        return (positions - positions.mean())[:, None]

    @cached_property
    def even_noise(self) -> Noise:
        return Noise.of(self.statistics, False)

    @cached_property
    def uneven_noise(self) -> Noise:
        return Noise.of(self.statistics, True)


def _cholesky(gram: np.ndarray) -> np.ndarray:
    ridged = gram.copy()
    ridged.flat[:: len(gram) + 1] += _RIDGE
    return lapack.dpotrf(ridged.T, lower=True, overwrite_a=True)[0]


def _inverse_root(gram: np.ndarray) -> np.ndarray:
    """Return F with F^T F the inverse of `gram`."""
    return lapack.dtrtri(_cholesky(gram), lower=True, overwrite_c=True)[0] if len(gram) else gram


def along(vectors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the real part of the inner product of each column with its fellow."""
    return np.add.reduce(vectors.conj() * others, axis=-2).real


class Fit:
    """The best amplitudes for given directions `omega`, sensors and carrier `phases`."""

    def __init__(
        self,
        problem: Problem,
        omega: np.ndarray,
        sensors: Sensors,
        phases: np.ndarray | None = None,
    ) -> None:
        self.problem, self.omega, self.sensors, self.phases = problem, omega, sensors, phases
        data, count = problem.statistics, len(omega)
        steering = phase_steering(problem.places, omega, phases)
        atoms = data.whitened(sensors.matrix @ steering)
        self.scale = along(atoms, atoms) ** -0.5
        self.steering, self.atoms = steering * self.scale, atoms * self.scale
        self.gram = self.atoms.conj().T @ self.atoms
        self.overlap = (self.gram * self.gram.conj()).real

        self.squares = data.squares(self.atoms)
        self.applied = data.fourth @ self.squares
        self.fourth_root = _inverse_root(self.overlap**2)
        explained = self.fourth_root @ along(self.squares, self.applied)
        self.kurtoses = explained @ self.fourth_root
        self.fourth_cost = float(data.fourth_energy - explained @ explained)

        # The noise gives more terms of the second order, after the sources.
        self.noise = noise = problem.uneven_noise if sensors.uneven_noise else problem.even_noise
        self.noisy = noise.terms @ self.atoms
        gram = np.empty((count + len(noise.terms),) * 2)
        gram[:count, :count], gram[count:, count:] = self.overlap, noise.gram
        gram[count:, :count] = along(self.atoms, self.noisy)
        gram[:count, count:] = gram[count:, :count].T
        target = np.concatenate([data.second @ (self.atoms * self.atoms.conj()).real, noise.target])
        self.second_root = _inverse_root(gram)
        explained = self.second_root @ target
        self.powers = explained @ self.second_root
        if self.powers.min() < 0:
            root = _cholesky(gram).T
            self.powers, _ = scipy.optimize.nnls(root, explained, maxiter=50 * len(gram))
            free = np.ix_(self.powers > 0, self.powers > 0)
            self.second_root = np.zeros_like(gram)
            self.second_root[free] = _inverse_root(gram[free])
        self.second_cost = float(data.second @ data.second - self.powers @ target)
        self.cost = problem.weight * self.second_cost + data.fourth_weight * self.fourth_cost
        self.memo: dict[str, Any] = {}
        """What other modules have worked out about this fit."""

    def __len__(self) -> int:
        return len(self.omega)

    def at(self, omega: np.ndarray) -> "Fit":
        """Return the fit with other directions."""
        return Fit(self.problem, omega, self.sensors)

    def without(self, source: int) -> "Fit":
        phases = None if self.phases is None else np.delete(self.phases, source)
        return Fit(self.problem, np.delete(self.omega, source), self.sensors, phases)

    def under(self, sensors: Sensors | None = None, **changes: Any) -> "Fit":
        """Return the same directions with other sensors, or with changes to the problem."""
        problem = dataclasses.replace(self.problem, **changes) if changes else self.problem
        return Fit(problem, self.omega, sensors or self.sensors, self.phases)

    def rises(self) -> np.ndarray:
        """Return 2 x sources: how much each order's cost would rise without each source."""
        count = len(self)
        second = self.powers**2 / np.maximum((self.second_root**2).sum(axis=0), 1)
        return np.array([second[:count], self.kurtoses**2 / (self.fourth_root**2).sum(axis=0)])

    def significance(self) -> np.ndarray:
        """Return how much the cost would rise without each source, the others staying put."""
        return np.array([self.problem.weight, self.problem.statistics.fourth_weight]) @ self.rises()

    def source_powers(self) -> tuple[np.ndarray, float]:
        """Return the sources' powers and the noise's mean power, in the snapshots' units."""
        data, count = self.problem.statistics, len(self)
        noise = (self.powers[count:] / self.noise.lengths).mean() - data.rounding
        least = 1e-7 * data.rounding
        powers = np.maximum(self.powers[:count] * self.scale**2, least)
        return powers, max(noise, least) * (2 if data.real else 1)
