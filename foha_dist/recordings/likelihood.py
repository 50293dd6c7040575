"""The test of whether a model explains a recording's covariance.

R is the sample covariance of K snapshots from N sensors, and S is the covariance that a model
predicts. For circular Gaussian snapshots the log-likelihood of S is

    -K (log det S + tr(S^-1 R)),

apart from a constant, and is greatest at S = R. The *misfit* of a model is twice what it loses
against that. If the model is right and the snapshots are independent, the misfit is about
chi-squared, with N^2 degrees of freedom less the model's parameters: the usual likelihood-ratio
test. Snapshots that depend on each other give larger misfits. The allowance for that is our own,
and comes from the scatter among blocks of the recording, as in the test of `cumulant-fit`.

A direction is a phase step, omega = 2 pi spacing sin(theta). models.py fits the models.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from foha_dist.arrays.manifold import phase_steering, to_degrees, to_phase_steps
from foha_dist.arrays.sensor_array import SensorArray
from foha_dist.estimation.fit.choice import CHANCE, SOURCE_CHANCE, block_limit
from foha_dist.estimation.solvers.sparse.criterion import Criterion
from foha_dist.recordings.geometry import rounding_phase_variance

MIN_NOISE_POWER = 1e-7
"""Of the mean power at a sensor. Less noise than this is lost in rounding."""

_MAX_LOADING = 1e-3  # of the mean power at a sensor
_POINTS_PER_BEAM = 16
_MIN_POINTS = 33


@dataclass(frozen=True, kw_only=True, eq=False)
class CovarianceModel:
    """D sources in noise, fitted to a covariance. Powers are relative to its mean at a sensor."""

    omega: np.ndarray
    """Each source's phase step in radians, in no order."""
    powers: np.ndarray
    """Each source's power at one sensor."""
    noise_power: float
    covariance: np.ndarray
    """S, N x N: the covariance that the model predicts."""
    parameters: int
    """How many real numbers were free in the fit."""
    source_covariance: np.ndarray | None = None
    """D x D, if the sources were allowed to be correlated."""
    gains: np.ndarray | None = None
    """Each sensor's complex gain, if those were fitted."""

    @property
    def count(self) -> int:
        """D, the number of sources."""
        return len(self.omega)


class SampleCovariance:
    """R, with the array that measured it and what is known of its sampling error."""

    def __init__(self, blocks: np.ndarray, snapshots: int, array: SensorArray) -> None:
        """`blocks` is B x N x N: covariances of consecutive snapshots, whose mean is R.

        They are scaled so that the mean power at a sensor is 1. `snapshots` is K, for all of them.
        """
        self.array = array
        self.snapshots = snapshots
        self.sensors = len(array.positions)
        self.centred_positions = (np.array(array.positions) - array.positions[-1] / 2)[:, None]
        """N x 1, in units of the spacing, from the middle of the array."""
        self.endfire_omega = 2 * np.pi * array.spacing
        """The phase step at 90 degrees, so that sin(theta) = omega / endfire_omega."""

        rounding = min(rounding_phase_variance(array) * snapshots, _MAX_LOADING)
        self.loading = max(MIN_NOISE_POWER, rounding)
        """White noise that is added to R, or our own rounding would show as a misfit."""
        self.matrix = blocks.mean(axis=0) + self.loading * np.eye(self.sensors)
        self.eigenvalues, self.eigenvectors = np.linalg.eigh(self.matrix)
        self.root = self.eigenvectors * np.sqrt(np.abs(self.eigenvalues))
        """A square root of R, such that root root^H = R."""
        self._whitening = (self.eigenvectors / np.sqrt(np.abs(self.eigenvalues))).conj().T

        self._block_products = self._products_of_block_errors(blocks)
        self.variance_inflation = max(self._block_products.trace() / self.sensors**2, 1.0)
        """How many times more R varies than it would with K independent Gaussian snapshots."""

        beams = max(2 * array.spacing * array.positions[-1], 1)
        self.source_threshold = float(scipy.special.chdtri(2, SOURCE_CHANCE / beams))
        """The drop in misfit that a source must bring.

        A source has 2 parameters, and noise has one chance to mimic it in each of the beams.
        """

    def _products_of_block_errors(self, blocks: np.ndarray) -> np.ndarray:
        """Return G, B x B, with G[a, b] = K Re tr(E_a E_b^H) / (B (B - 1)).

        E_b = W (R_b - mean of the blocks) W^H is the error of block b, where W R W^H = I. The trace
        of G estimates the misfit that sampling alone would give the true covariance, which is N^2
        for independent Gaussian snapshots.
        """
        errors = self._whitening @ (blocks - blocks.mean(axis=0)) @ self._whitening.conj().T
        rows = errors.reshape(len(blocks), -1)
        scale = self.snapshots / max(len(blocks) * (len(blocks) - 1), 1)
        return (rows @ rows.conj().T).real * scale

    def steering(self, omega: np.ndarray) -> np.ndarray:
        """Return A, N x directions: exp(j p omega) for centred positions p, then any coupling."""
        vectors = phase_steering(self.centred_positions, omega)
        return vectors if self.array.coupling is None else self.array.coupling @ vectors

    def to_degrees(self, omega: np.ndarray) -> np.ndarray:
        """Return the angles of these phase steps, sorted."""
        return to_degrees(omega, self.array.spacing)

    def to_omega(self, angles_deg: np.ndarray) -> np.ndarray:
        """Return the phase steps of these angles, in the same order."""
        return to_phase_steps(angles_deg, self.array.spacing)

    @cached_property
    def omega_grid(self) -> np.ndarray:
        """The phase steps to search: those of real directions, without their aliases."""
        edge = min(self.endfire_omega, np.pi)
        points = int(_POINTS_PER_BEAM * edge / np.pi * self.array.positions[-1]) + _MIN_POINTS
        return np.linspace(-edge, edge, points)

    @cached_property
    def criterion(self) -> Criterion:
        """log det S + tr(S^-1 R), in the form that the solver of `sbl` minimises."""
        return Criterion(self.array, self.matrix, None)

    def misfit(self, model: CovarianceModel) -> float:
        """Return 2 K c (tr(S^-1 R) - log det(S^-1 R) - N).

        That is computed as 2 K c sum(1 / r + log r - 1), over the eigenvalues r of R^-1 S. The
        factor c = 1 - (2 N^2 - 1) / (6 N K), kept above 0.5, is a Bartlett correction: it brings
        the misfit closer to chi-squared when the snapshots are few.
        """
        whitened = self._whitening @ model.covariance @ self._whitening.conj().T
        ratios = np.abs(np.linalg.eigvalsh(whitened))
        correction = max(1 - (2 * self.sensors**2 - 1) / (6 * self.sensors * self.snapshots), 0.5)
        return float(2 * self.snapshots * correction * (1 / ratios + np.log(ratios) - 1).sum())

    def misfit_limit(self, model: CovarianceModel) -> float:
        """Return the misfit that a right model exceeds only with the probability `CHANCE`.

        It is the quantile of chi-squared, or the limit that the blocks' scatter gives if larger.
        """
        freedom = max(self.sensors**2 - model.parameters, 1)
        if_independent = float(scipy.special.chdtri(freedom, CHANCE))
        if len(self._block_products) < 2:
            return if_independent
        return max(if_independent, block_limit(self._block_products, self.sensors**2, CHANCE))

    def is_explained_by(self, model: CovarianceModel) -> bool:
        return self.misfit(model) <= self.misfit_limit(model)

    def powers_db(self, model: CovarianceModel) -> np.ndarray:
        """Return the sources' powers over the recording's own noise, in rising direction."""
        noise_power = max(model.noise_power - self.loading, MIN_NOISE_POWER)
        return 10 * np.log10(model.powers / noise_power)[np.argsort(model.omega)]
