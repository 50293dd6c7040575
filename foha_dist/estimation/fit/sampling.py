"""How large a residual sampling error alone would leave, if a fitted model were true.

There are two measures of it. Theory gives the residual for independent Gaussian snapshots. The
scatter among blocks of snapshots (blocks.py) gives it for any data, but less precisely.

Both treat a residual as a scaled chi-squared variable, by Satterthwaite's approximation: an error
with covariance S has a squared norm of mean tr S, with (tr S)^2 / tr S^2 degrees of freedom.

As in cost.py, the two "orders" are the whitened covariance Ry, M x M, and the cumulants Cy, P x P.
Each is modelled as a sum of "terms" times "amplitudes". The terms are w w^H and b b^H for each of D
sources, where w is its whitened unit steering vector and b is w (x) w, and Q for the noise. F^T F
is the inverse of the Gram matrix of an order's terms. There are K snapshots, in B blocks.
"""

from functools import cached_property

import numpy as np
import scipy.special

from foha_dist.estimation.fit.whitening import WhitenedMoments, column_products

CHANCE = 1e-4
"""The nominal chance that a model is enriched, or rejected, for no reason."""
_FEWEST_DIMENSIONS = 80
"""In judging a source, a misfit is taken to be spread over at least this many dimensions."""
_TINY = 1e-300
"""Keeps a divisor from being zero."""


def _gaussian_errors(levels: np.ndarray, is_real: bool) -> np.ndarray:
    """Return K E||error||^2 of each order, for Gaussian snapshots of covariance diag(`levels`).

    To first order in 1 / K, and with s_k the sum of the k-th powers of the levels, they are

        complex   s1^2        (s1^2 + s2)^2
        real      s1^2 + s2   s1^4 + 6 s1^2 s2 + 3 s2^2 + 8 s1 s3 + 6 s4
    """
    s1, s2, s3, s4 = (levels ** np.arange(1, 5)[:, None]).sum(axis=1)
    if is_real:
        fourth = s1**4 + 6 * s1 * s1 * s2 + 3 * s2 * s2 + 8 * s1 * s3 + 6 * s4
        return np.array([s1 * s1 + s2, fourth])
    return np.array([s1 * s1, (s1 * s1 + s2) ** 2])


def block_limit(products: np.ndarray, freedom: float, chance: float) -> float:
    """Estimate the value that an error's squared norm exceeds with probability `chance`.

    `products` is B x B, the inner products of the blocks' shares of that error. Its trace estimates
    the mean, tr S. The variance of its other entries estimates tr S^2 / B^2, which gives the
    degrees of freedom nu, here kept between 1 and `freedom`. The limit is the trace times the upper
    quantile of the F distribution with nu and nu (B - 1) degrees of freedom.
    """
    block_count = len(products)
    if block_count < 2:
        return np.inf
    mean = max(products.trace(), _TINY)
    off_diagonal = products[~np.eye(block_count, dtype=bool)]
    inverse_freedom = block_count**2 * (off_diagonal / mean).var()
    freedom = np.clip(1 / (inverse_freedom + _TINY), 1, max(freedom, 1))
    return float(mean * scipy.special.fdtri(freedom, freedom * (block_count - 1), 1 - chance))


class SamplingError:
    """A fit's residuals beside those that chance would leave. `MomentFit.sampling` makes it.

    Unless it says otherwise, each member has one entry for each order.
    """

    residuals: np.ndarray
    """The squared norm of what the model leaves of Ry and of Cy, with no weights."""
    unit_variances: np.ndarray
    """The variance along one real dimension, for fully whitened, independent Gaussian snapshots."""
    gaussian_residuals: np.ndarray
    """The residual that independent Gaussian snapshots would leave on average."""

    def __init__(
        self,
        moments: WhitenedMoments,
        *,
        residuals: np.ndarray,
        atoms: np.ndarray,
        pair_atoms: np.ndarray,
        noise_terms: np.ndarray,
        inverse_roots: tuple[np.ndarray, np.ndarray],
    ) -> None:
        self._moments = moments
        self._atoms = atoms
        self._pair_atoms = pair_atoms
        self._noise_terms = noise_terms
        self._inverse_roots = inverse_roots
        self._source_count = atoms.shape[1]
        self.residuals = residuals
        self.unit_variances = np.array([1, 1 / moments.fourth_weight]) / moments.chi2_per_cost

        # tr S is `mean`, and tr S^2 is `squared` times the unit variance.
        levels = moments.covariance_diagonal
        mean = _gaussian_errors(levels, moments.is_real) / moments.snapshot_count
        squared = _gaussian_errors(levels**2, moments.is_real) / moments.snapshot_count
        freedom = mean**2 / (squared * self.unit_variances)
        # Each source takes one degree of freedom from each order, but a quarter always remain.
        self._freedom = np.maximum(freedom - self._source_count, freedom / 4)
        self.gaussian_residuals = mean * self._freedom / freedom

    @cached_property
    def errors_on_atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """Each block's error in Ry times each w, B x M x D, and in Cy times each b, B x P x D."""
        second, fourth = self._moments.block_errors
        flat = fourth.reshape(-1, fourth.shape[-1]) @ self._pair_atoms.astype(fourth.dtype)
        return second @ self._atoms, flat.reshape(*fourth.shape[:2], -1)

    @cached_property
    def absorbed_errors(self) -> list[np.ndarray]:
        """For each order, B x terms: the part of each block's error that the amplitudes absorb.

        A row is F t, where t holds the inner products of the error with the terms. That is the
        error's projection on the terms, in an orthonormal basis.
        """
        second, fourth = self.errors_on_atoms
        second_root, fourth_root = self._inverse_roots
        errors = self._moments.block_errors[0]
        noise_terms = self._noise_terms.reshape(len(self._noise_terms), -1)
        with_noise = (errors.reshape(len(errors), -1) @ noise_terms.conj().T).real
        return [
            np.hstack([column_products(self._atoms, second), with_noise]) @ second_root.T,
            column_products(self._pair_atoms, fourth) @ fourth_root.T,
        ]

    @cached_property
    def _residual_products(self) -> np.ndarray:
        """2 x B x B: the inner products of what the amplitudes leave of the blocks' errors."""
        orders = zip(self._moments.error_products, self.absorbed_errors, strict=True)
        return np.array([whole - absorbed @ absorbed.T for whole, absorbed in orders])

    @cached_property
    def inflation(self) -> np.ndarray:
        """The residual that the blocks predict over the Gaussian one, or 1 if that is more."""
        predicted = np.maximum(self._residual_products.trace(axis1=1, axis2=2), _TINY)
        return np.maximum(predicted / self.gaussian_residuals, 1)

    @property
    def misfits(self) -> np.ndarray:
        """The residual over what sampling explains. It is about 1, or less, for a true model."""
        return self.residuals / (self.gaussian_residuals * self.inflation)

    @cached_property
    def variance_scales(self) -> np.ndarray:
        """How many times the Gaussian variance a test between models should assume.

        It is the inflation. If the model does not fit, its whole residual counts as error.
        """
        if self.explains_residuals(CHANCE):
            return self.inflation
        return np.maximum(self.inflation, self.residuals / self.gaussian_residuals)

    @cached_property
    def source_variance_scales(self) -> np.ndarray:
        """2 x D: the same for a test of one source.

        It is the larger of `variance_scales`, with a cap, and the variance of the source's own
        amplitude among the blocks over its Gaussian value, unit variance times (F^T F)_ii.
        """
        own = []
        for absorbed, root in zip(self.absorbed_errors, self._inverse_roots, strict=True):
            amplitude_variances = ((absorbed @ root) ** 2).sum(axis=0)
            # (F^T F)_ii is at least 1, except for a power that is held at zero.
            ratios = amplitude_variances / np.maximum((root**2).sum(axis=0), 1)
            own.append(ratios[: self._source_count])
        # A misfit in few dimensions must not hide the sources that are most of the data.
        spread_out = self.residuals / (_FEWEST_DIMENSIONS * self.unit_variances)
        pooled = np.minimum(self.variance_scales, np.maximum(spread_out, self.inflation))
        return np.maximum(np.array(own) / self.unit_variances[:, None], pooled[:, None])

    def explains_residuals(self, chance: float) -> bool:
        """Whether each order's residual is within the limit of Gaussian theory or of the blocks.

        As far as a limit's approximations hold, a true model exceeds it with probability `chance`.
        """
        freedom = self._freedom
        gaussian_limits = self.gaussian_residuals * scipy.special.chdtri(freedom, chance) / freedom
        return all(
            residual <= gaussian_limits[order]
            or residual <= block_limit(self._residual_products[order], freedom[order], chance)
            for order, residual in enumerate(self.residuals)
        )
