"""The cost of a set of directions, with the powers, kurtoses and noise solved for exactly.

With unit vectors w_i along W C a(omega_i), and b_i = w_i (x) w_i, the cost is

    weight || Ry - sum p_i w_i w_i^H - n Q ||^2  +  1/4 || Cy - sum k_i b_i b_i^H ||^2

for p, n >= 0. Every inner product between its terms is a power of |w_i^H w_j|.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.optimize
from scipy.linalg import lapack

from foha_dist.estimation.fit.statistics import Statistics

_RIDGE = 1e-10


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """What stays fixed while directions and coupling move."""

    statistics: Statistics
    edge: float
    """The largest visible |omega|, 2 pi spacing."""
    known_coupling: np.ndarray
    gap_masks: np.ndarray
    """Gaps x sensors x sensors: where each unknown coefficient adds to the coupling matrix."""
    weight: float = 1.0

    def coupling(self, coefficients: np.ndarray) -> np.ndarray:
        """Return C."""
        if not len(coefficients):
            return self.known_coupling
        return self.known_coupling + np.tensordot(coefficients, self.gap_masks, 1)

    @cached_property
    def places(self) -> np.ndarray:
        """The positions about their mean, as a column."""
        positions = np.array(self.statistics.positions, float)
        return (positions - positions.mean())[:, None]


def _cholesky(gram: np.ndarray) -> np.ndarray:
    return lapack.dpotrf(gram + _RIDGE * np.eye(len(gram)), lower=True)[0]


def _inverse_root(gram: np.ndarray) -> np.ndarray:
    """Return F with F^T F the inverse of `gram`."""
    return lapack.dtrtri(_cholesky(gram), lower=True)[0] if len(gram) else gram


class Fit:
    """The best amplitudes for given directions `omega` and coupling `coefficients`."""

    def __init__(self, problem: Problem, omega: np.ndarray, coefficients: np.ndarray) -> None:
        self.problem, self.omega, self.coefficients = problem, omega, coefficients
        data, count = problem.statistics, len(omega)
        self.mixing = data.whitening @ problem.coupling(coefficients)
        steering = np.exp(1j * problem.places * omega)
        atoms = self.mixing @ steering
        scale = (atoms.real**2 + atoms.imag**2).sum(axis=0) ** -0.5
        self.steering, self.atoms = steering * scale, atoms * scale
        self.gram = self.atoms.conj().T @ self.atoms
        self.overlap = self.gram.real**2 + self.gram.imag**2

        self.squares = data.squares(self.atoms)
        self.applied = data.fourth @ self.squares
        self.fourth_root = _inverse_root(self.overlap**2)
        explained = self.fourth_root @ (self.squares.conj() * self.applied).real.sum(axis=0)
        self.kurtoses = explained @ self.fourth_root
        self.fourth_cost = float(data.fourth_energy - explained @ explained)

        # The noise is one more term of the second order, after the sources.
        energy = self.atoms.real**2 + self.atoms.imag**2
        gram = np.ones((count + 1, count + 1))
        gram[:count, :count] = self.overlap
        gram[count, :count] = gram[:count, count] = data.noise @ energy
        target = np.append(data.second @ energy, data.second @ data.noise)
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
        self.cost = problem.weight * self.second_cost + self.fourth_cost / 4

    def significance(self) -> np.ndarray:
        """Return how much the cost would rise without each source, the others staying put."""
        fourth = self.kurtoses**2 / (self.fourth_root**2).sum(axis=0)
        second = self.powers**2 / np.maximum((self.second_root**2).sum(axis=0), 1)
        return fourth / 4 + self.problem.weight * second[:-1]

    @cached_property
    def second_misfit(self) -> float:
        """The second-order residual, over what sampling alone leaves in a Gaussian covariance."""
        data = self.problem.statistics
        return float(self.second_cost * data.snapshots / data.second.sum() ** 2)

    @cached_property
    def fourth_noise(self) -> float:
        """The fourth-order residual that sampling alone would leave."""
        data = self.problem.statistics
        error = data.fourth_error
        along_atoms = (self.squares.conj() * (error @ self.squares)).real.sum(axis=0)
        explained = self.fourth_root @ along_atoms
        # In few dimensions one sample of the error can be near 0 by chance. Gaussian data would
        # leave four times this floor.
        floor = (data.second.sum() ** 2 + data.second @ data.second) ** 2 / (4 * data.snapshots)
        return float(max(np.vdot(error, error).real - explained @ explained, floor))
