"""The model, and the cost of given directions and sensors.

The snapshots are x = G C A(omega) s + noise, with independent sources s, and Gaussian noise that is
uncorrelated between sensors. There are N sensors and D sources. A column of A is a(omega), with the
entry exp(+j omega r) for a sensor at the position r from the sensors' mean, and omega is
2 pi spacing sin(theta). G holds the sensors' gains, and C their coupling (sensors.py).

The whitened snapshot y = W x has M entries, which form P = M (M + 1) / 2 pairs. Ry is its M x M
covariance, and Cy its P x P matrix of fourth-order cumulants (whitening.py). W is made of the
sample covariance's eigenvectors, so Ry is diagonal, and the code uses only that diagonal.

Source i has the "atom" w_i, the unit vector along W G C a(omega_i). b_i is the Kronecker product
w_i (x) w_i, packed into P entries: one for each pair, weighted so that inner products are kept. The
cost has a part for each "order", the second and the fourth. In Frobenius norms it is

    alpha || Ry - sum_i p_i w_i w_i^H - sum_m n_m Q_m ||^2 + beta || Cy - sum_i k_i b_i b_i^H ||^2.

The matrices w w^H, Q and b b^H are the "terms", and each has unit norm. Their factors are the
"amplitudes": the powers p >= 0, the noise powers n >= 0, and the kurtoses k, of either sign. All
are in whitened units, and k is not divided by p^2. beta is 1/4, which gives the errors of both
orders the same variance for white Gaussian snapshots. alpha is normally 1. Callers lower it to lean
on the cumulants, as when sources or the sensors' errors are still missing from the model, and raise
it if only the cumulants fit badly.

The "widely linear" fit is for real-valued sources, and `moments.is_real` marks it. There
y = W [Re x; Im x], so M is 2 N and not N. Source i has a carrier phase phi_i too, w_i is the real
unit vector along W [Re; Im] (G C a(omega_i) exp(j phi_i)), and beta is 1/12.

The cost is quadratic in the amplitudes, so they are solved for directly. For one order, let T be
the Gram matrix of the terms, t their inner products with the data, and F^T F = T^-1. The amplitudes
are F^T F t, and they leave a residual of ||data||^2 - ||F t||^2. If that makes a power negative,
non-negative least squares is used instead. It holds some powers at zero, and T and F are then those
of the other terms. With the "overlap" o_ij = |w_i^H w_j|^2, two sources have T_ij = o_ij in the
second order and o_ij^2 in the fourth.

`column_products(u, v)` is Re(u_i^H v_i) for each column i, so it is the diagonal of Re(u^H v).
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.optimize
from scipy.linalg import lapack

from foha_dist.arrays.manifold import phase_steering
from foha_dist.estimation.fit.sampling import SamplingError
from foha_dist.estimation.fit.sensors import SensorModel
from foha_dist.estimation.fit.whitening import WhitenedMoments, column_products

_RIDGE = 1e-10
"""Added to the diagonal of T, which is singular if two directions coincide."""
_NNLS_ITERATIONS_PER_TERM = 50
_LEAST_POWER = 1e-7
"""The least power reported, so that decibels stay finite.

It is a fraction of `moments.rounding_power`, the white noise that whitening adds to the covariance
to allow for rounding to single precision.
"""


@dataclass(frozen=True, kw_only=True)
class NoiseTerms:
    """The terms Q_m: W W^H for even noise, or W e_m e_m^T W^H for each sensor m, at unit norm."""

    terms: np.ndarray
    """(1 or N) x M x M."""
    norms: np.ndarray
    """The norm that each had before scaling, so that n_m / norm is a power at the sensors."""
    gram: np.ndarray
    """Their inner products with each other."""
    with_covariance: np.ndarray
    """Their inner products with Ry. That is diagonal, so only their own diagonals count."""

    @classmethod
    def of(cls, moments: WhitenedMoments, *, uneven: bool) -> "NoiseTerms":
        """Build the terms from the outer products of the columns of W."""
        columns = moments.whitening.T
        outer = columns[:, :, None] * columns[:, None].conj()
        # With [Re x; Im x], this sum also joins the two parts of each sensor.
        term_count = len(moments.positions) if uneven else 1
        terms = outer.reshape(-1, term_count, *outer.shape[1:]).sum(0)
        norms = np.linalg.norm(terms, axis=(1, 2))
        terms /= norms[:, None, None]
        rows = terms.reshape(term_count, -1)
        return cls(
            terms=terms,
            norms=norms,
            gram=(rows.conj() @ rows.T).real,
            with_covariance=terms.diagonal(axis1=1, axis2=2).real @ moments.covariance_diagonal,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Objective:
    """The parts of the cost that stay fixed while directions and sensors move."""

    moments: WhitenedMoments
    endfire_omega: float
    """2 pi spacing, the largest |omega| that a real direction has."""
    second_weight: float = 1.0
    """alpha."""

    @property
    def spacing(self) -> float:
        """The unit of position, in wavelengths."""
        return self.endfire_omega / (2 * np.pi)

    @cached_property
    def centred_positions(self) -> np.ndarray:
        """N x 1: the positions about their mean, which is where carrier phases are taken."""
        positions = np.array(self.moments.positions, float)
        return (positions - positions.mean())[:, None]

    @cached_property
    def even_noise(self) -> NoiseTerms:
        return NoiseTerms.of(self.moments, uneven=False)

    @cached_property
    def uneven_noise(self) -> NoiseTerms:
        return NoiseTerms.of(self.moments, uneven=True)


def _cholesky(gram: np.ndarray) -> np.ndarray:
    """Return the lower triangular L with L L^T = `gram` plus the ridge."""
    ridged = gram.copy()
    ridged.flat[:: len(gram) + 1] += _RIDGE
    return lapack.dpotrf(ridged.T, lower=True, overwrite_a=True)[0]


def _inverse_root(gram: np.ndarray) -> np.ndarray:
    """Return F = L^-1, so that F^T F is the inverse of `gram`."""
    if not len(gram):
        return gram
    return lapack.dtrtri(_cholesky(gram), lower=True, overwrite_c=True)[0]


class MomentFit:
    """The best amplitudes and their cost, for given directions, sensors and carrier phases.

    It is never changed. `omega` has D entries. So has `phases`, in radians, in the widely linear
    fit; otherwise that is None.
    """

    atom_scales: np.ndarray
    """D: 1 / ||W G C a||."""
    steering: np.ndarray
    """N x D: each a, with its carrier phase if it has one, times its atom's scale."""
    atoms: np.ndarray
    """M x D: each w."""
    pair_atoms: np.ndarray
    """P x D: each b."""
    atom_products: np.ndarray
    """D x D: w_i^H w_j."""
    overlap: np.ndarray
    """D x D: o_ij."""
    cumulants_on_atoms: np.ndarray
    """P x D: Cy b."""
    noise_on_atoms: np.ndarray
    """Noise terms x M x D: Q_m w."""
    powers: np.ndarray
    """The amplitudes of the second order: each p, and then each n."""
    kurtoses: np.ndarray
    """The amplitudes of the fourth order: each k."""
    second_root: np.ndarray
    """F of the second order. The row and the column of a power that is held at 0 are zero."""
    fourth_root: np.ndarray
    """F of the fourth order."""

    def __init__(
        self,
        objective: Objective,
        omega: np.ndarray,
        sensors: SensorModel,
        phases: np.ndarray | None = None,
    ) -> None:
        self.objective = objective
        self.moments = objective.moments
        self.omega = omega
        self.source_count = len(omega)
        self.sensors = sensors
        self.phases = phases
        self.noise = objective.uneven_noise if sensors.uneven_noise else objective.even_noise

        steering = phase_steering(objective.centred_positions, omega, phases)
        responses = self.moments.whiten(sensors.matrix @ steering)
        self.atom_scales = column_products(responses, responses) ** -0.5
        self.steering = steering * self.atom_scales
        self.atoms = responses * self.atom_scales
        self.pair_atoms = self.moments.pair_products(self.atoms)
        self.atom_products = self.atoms.conj().T @ self.atoms
        self.overlap = (self.atom_products * self.atom_products.conj()).real
        self.cumulants_on_atoms = self.moments.cumulants @ self.pair_atoms
        self.noise_on_atoms = self.noise.terms @ self.atoms

        self.kurtoses, self.fourth_root, self.fourth_residual = self._solve_kurtoses()
        self.powers, self.second_root, self.second_residual = self._solve_powers()
        self.cost = (
            objective.second_weight * self.second_residual
            + self.moments.fourth_weight * self.fourth_residual
        )

    def _solve_kurtoses(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the amplitudes, F and the residual of the fourth order. t_i is b_i^H Cy b_i."""
        root = _inverse_root(self.overlap**2)
        projection = root @ column_products(self.pair_atoms, self.cumulants_on_atoms)
        residual = float(self.moments.cumulant_energy - projection @ projection)
        return projection @ root, root, residual

    def _solve_powers(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the same of the second order. A source's t_i is w_i^H Ry w_i."""
        count = self.source_count
        term_count = count + len(self.noise.terms)
        gram = np.empty((term_count, term_count))
        gram[:count, :count] = self.overlap
        gram[count:, count:] = self.noise.gram
        gram[count:, :count] = column_products(self.atoms, self.noise_on_atoms)
        gram[:count, count:] = gram[count:, :count].T
        diagonal = self.moments.covariance_diagonal
        beam_powers = diagonal @ (self.atoms * self.atoms.conj()).real
        with_covariance = np.concatenate([beam_powers, self.noise.with_covariance])

        root = _inverse_root(gram)
        projection = root @ with_covariance
        powers = projection @ root
        if powers.min() < 0:
            # The residual is ||L^T powers - F t||^2 plus a constant. Minimise it over powers >= 0.
            powers, _ = scipy.optimize.nnls(
                _cholesky(gram).T, projection, maxiter=_NNLS_ITERATIONS_PER_TERM * term_count
            )
            positive = np.ix_(powers > 0, powers > 0)
            root = np.zeros_like(gram)
            root[positive] = _inverse_root(gram[positive])
        # ||data||^2 - amplitudes^T t is the residual in both cases, and Ry is diagonal.
        return powers, root, float(diagonal @ diagonal - powers @ with_covariance)

    @cached_property
    def sampling(self) -> SamplingError:
        """The residuals, beside those that sampling error alone would leave."""
        return SamplingError(
            self.moments,
            residuals=np.array([self.second_residual, self.fourth_residual]),
            atoms=self.atoms,
            pair_atoms=self.pair_atoms,
            noise_terms=self.noise.terms,
            inverse_roots=(self.second_root, self.fourth_root),
        )

    def with_sources_added(self, omega: np.ndarray) -> "MomentFit":
        """Return the fit with these directions too. The widely linear fit never adds any."""
        return MomentFit(self.objective, np.append(self.omega, omega), self.sensors)

    def without_source(self, source: int) -> "MomentFit":
        phases = None if self.phases is None else np.delete(self.phases, source)
        return MomentFit(self.objective, np.delete(self.omega, source), self.sensors, phases)

    def refitted(self, sensors: SensorModel | None = None, **changes: Any) -> "MomentFit":
        """Return the fit of the same directions with other sensors, or a changed `Objective`."""
        objective = dataclasses.replace(self.objective, **changes) if changes else self.objective
        return MomentFit(objective, self.omega, sensors or self.sensors, self.phases)

    def residual_rises(self) -> np.ndarray:
        """Return 2 x D: how much each order's residual would rise without each source.

        It is amplitude_i^2 / (T^-1)_ii. The other amplitudes adjust, but no direction does. For the
        second order that is exact only if the same powers stay held at zero. Otherwise it is an
        estimate, which may be too high or too low.
        """
        # (T^-1)_ii is at least 1, except for a power that is held at zero.
        second = self.powers**2 / np.maximum((self.second_root**2).sum(axis=0), 1)
        fourth = self.kurtoses**2 / (self.fourth_root**2).sum(axis=0)
        return np.array([second[: self.source_count], fourth])

    def cost_rises(self) -> np.ndarray:
        """Return how much the cost would rise without each source, in the same way."""
        weights = np.array([self.objective.second_weight, self.moments.fourth_weight])
        return weights @ self.residual_rises()

    def unwhitened_powers(self) -> tuple[np.ndarray, float]:
        """Return the D sources' powers and the noise's mean power, in the units of |x|^2.

        The white noise that whitening added to allow for rounding is taken off again.
        """
        count = self.source_count
        least = _LEAST_POWER * self.moments.rounding_power
        sources = np.maximum(self.powers[:count] * self.atom_scales**2, least)
        noise = (self.powers[count:] / self.noise.norms).mean() - self.moments.rounding_power
        noise = max(noise, least)
        if self.moments.is_real:
            noise = noise * 2  # Re x and Im x have half of it each
        return sources, noise
