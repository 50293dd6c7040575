"""The covariance and the cumulants of whitened snapshots, whose errors are nearly white.

Let the sample covariance of x be V diag(lambda) V^H. The whitened snapshot is y = W x, with

    W = diag(max(lambda, floor))^(-1/2) V^H.

A high floor gives the cost broad minima, which are safe to search in. A low one gives the sharp
minima that accuracy needs. The floor is set by a "condition": the largest eigenvalue over the
floor. The snapshots are measured once, with no floor, and a floor only rescales the result.

In the widely linear fit, the real vector [Re x; Im x] takes the place of x. So with N sensors, y
has M = N or 2 N entries, which form P = M (M + 1) / 2 pairs. There are D sources and K snapshots.
The errors of the moments come from the scatter among B blocks of the snapshots (blocks.py).
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from foha_dist.arrays.coarray import Positions
from foha_dist.estimation.fit.blocks import BlockMoments, measure_blocks
from foha_dist.estimation.moments.cumulants import SensorPairs, covariance, sensor_pairs
from foha_dist.estimation.moments.streamed import transformed

_ROUNDING = 1e-8
"""Rounding to single precision counts as white noise of this much of the largest eigenvalue."""
_LEAST_EIGENVALUE = 1e-60
"""Keeps W finite when every snapshot is zero."""


def stack_parts(matrix: np.ndarray) -> np.ndarray:
    """Return [Re A; Im A], which has twice the rows."""
    return np.concatenate([matrix.real, matrix.imag], axis=-2)


@dataclass(frozen=True, kw_only=True, eq=False)
class WhitenedMoments:
    """The covariance Ry and the cumulant matrix Cy of y = W x, with their errors."""

    positions: Positions
    snapshot_count: int
    eigenvalues: np.ndarray
    """lambda, M and rising, with `rounding_power` added to each."""
    eigenvectors: np.ndarray
    """V, M x M."""
    pairs: SensorPairs
    """The P pairs a <= b of entries of y. Pair (a, b) stands for c_ab = 1 or 2 ordered pairs."""
    blocks: BlockMoments
    """What was measured, with no floor."""
    floor: float = 0.0

    @cached_property
    def is_real(self) -> bool:
        """Whether y is W [Re x; Im x]."""
        return len(self.eigenvalues) > len(self.positions)

    @property
    def chi2_per_cost(self) -> float:
        """K, or K / 2 if y is real: the factor that turns a cost into a chi-squared statistic.

        It is one over the variance of Ry along each of its real dimensions, for independent
        Gaussian snapshots that are fully whitened.
        """
        return self.snapshot_count / (2 if self.is_real else 1)

    @cached_property
    def fourth_weight(self) -> float:
        """beta, the weight of Cy in the cost: the variance of Ry along a dimension over that of Cy.

        For the same Gaussian snapshots, that of Cy is about 4 / K, or 24 / K if y is real.
        """
        return 1 / 12 if self.is_real else 1 / 4

    @property
    def rounding_power(self) -> float:
        """What was added to each eigenvalue to allow for rounding."""
        return float(self.eigenvalues[-1] * _ROUNDING / (1 + _ROUNDING))

    @cached_property
    def row_scales(self) -> np.ndarray:
        """max(lambda, floor)^(-1/2), so that W = diag(row_scales) V^H."""
        return np.maximum(self.eigenvalues, self.floor) ** -0.5

    @cached_property
    def whitening(self) -> np.ndarray:
        """W, M x M."""
        return self.row_scales[:, None] * self.eigenvectors.conj().T

    @cached_property
    def covariance_diagonal(self) -> np.ndarray:
        """The diagonal of Ry, min(lambda / floor, 1). The rest of Ry is zero."""
        return self.eigenvalues * self.row_scales**2

    @cached_property
    def _rescaling(self) -> tuple[np.ndarray, np.ndarray]:
        """The factors, M x M and P x P, that take each entry of `blocks` to one of Ry or Cy."""
        single = np.sqrt(self.covariance_diagonal)
        paired = single[self.pairs.members].prod(axis=1) * np.sqrt(self.pairs.counts)
        return np.outer(single, single), np.outer(paired, paired)

    @cached_property
    def cumulants(self) -> np.ndarray:
        """Cy, P x P: sqrt(c_ab c_cd) cum(y_a, y_b, y_c*, y_d*).

        The square root gives it the Frobenius norm of the whole M x M x M x M tensor.
        """
        return self.blocks.cumulants * self._rescaling[1]

    @cached_property
    def cumulant_energy(self) -> float:
        """||Cy||^2."""
        return float(np.vdot(self.cumulants, self.cumulants).real)

    @cached_property
    def block_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Each block's share of the error in Ry, B x M x M, and of that in Cy, B x P x P."""
        single, paired = self._rescaling
        return (
            self.blocks.covariance_errors * single,
            self.blocks.cumulant_errors * paired.astype(np.float32),
        )

    @cached_property
    def error_products(self) -> list[np.ndarray]:
        """For each order, B x B: the real inner products of the `block_errors` with each other."""
        products = []
        for errors in self.block_errors:
            rows = errors.reshape(len(errors), -1).view(errors.real.dtype)
            products.append((rows @ rows.T).astype(float))
        return products

    @cached_property
    def pair_weights(self) -> np.ndarray:
        """sqrt(c_ab), P x 1."""
        return np.sqrt(self.pairs.counts)[:, None]

    def whiten(self, vectors: np.ndarray) -> np.ndarray:
        """Return W A, or W [Re A; Im A], for a matrix A with N rows or a stack of them."""
        return self.whitening @ (stack_parts(vectors) if self.is_real else vectors)

    def pair_products(self, vectors: np.ndarray) -> np.ndarray:
        """Return each column's Kronecker product w (x) w, as the P entries sqrt(c_ab) w_a w_b."""
        first, second = self.pairs.members.T
        return vectors.take(first, 0) * vectors.take(second, 0) * self.pair_weights

    def cumulants_of(self, matrix: np.ndarray) -> np.ndarray:
        """Return cum(u_a, u_b, u_c*, u_d*) for u = `matrix` @ y, where `matrix` is M x M.

        The result is P x P, like Cy but without the weights sqrt(c_ab c_cd).
        """
        first, second = self.pairs.members.T
        rows, others = matrix[first], matrix[second]
        mixing = rows[:, first] * others[:, second] + rows[:, second] * others[:, first]
        mixing *= np.sqrt(self.pairs.counts) / 2
        return mixing @ self.cumulants @ mixing.conj().T

    def at_condition(self, condition: float) -> "WhitenedMoments":
        """Return the same moments with the floor at the largest eigenvalue over `condition`."""
        return dataclasses.replace(self, floor=self.eigenvalues[-1] / condition)

    def sharpest_condition(self, sources: int) -> float:
        """Return the condition that puts the floor at the noise. What is lower is so by chance.

        The noise is the mean of the M - D smallest eigenvalues, or the smallest if D >= M.
        """
        noise = self.eigenvalues[: max(len(self.eigenvalues) - sources, 1)].mean()
        return float(self.eigenvalues[-1] / noise)


class WhiteSnapshots(NamedTuple):
    """Snapshots whitened with no floor, and the lambda and V that whitened them."""

    eigenvalues: np.ndarray
    eigenvectors: np.ndarray
    snapshots: np.ndarray


def whiten_snapshots(snapshots: np.ndarray) -> WhiteSnapshots:
    """Whiten M x K snapshots, real or complex, in their own precision."""
    matrix = covariance(snapshots)
    values, vectors = np.linalg.eigh(matrix if np.iscomplexobj(snapshots) else matrix.real)
    values = np.maximum(values, 0) + max(values[-1] * _ROUNDING, _LEAST_EIGENVALUE)
    whitening = (vectors / np.sqrt(values)).conj().T.astype(snapshots.dtype)
    return WhiteSnapshots(values, vectors, transformed(snapshots, lambda x: whitening @ x))


def measure_moments(white: WhiteSnapshots, positions: Positions) -> WhitenedMoments:
    """Measure the moments of whitened snapshots from sensors at `positions`."""
    dimensions, snapshot_count = white.snapshots.shape
    # Complex pairs are put in the sensors' order, which sums of `cumulants_of` by lag rely on.
    pairs = sensor_pairs(positions if dimensions == len(positions) else tuple(range(dimensions)))
    return WhitenedMoments(
        positions=positions,
        snapshot_count=snapshot_count,
        eigenvalues=white.eigenvalues,
        eigenvectors=white.eigenvectors,
        pairs=pairs,
        blocks=measure_blocks(white.snapshots, pairs.members),
    )


def column_products(vectors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return Re(u_i^H v_i) for each column u_i of `vectors` and v_i of `others`.

    Either may be a stack of matrices, and leading axes are broadcast.
    """
    return np.add.reduce(vectors.conj() * others, axis=-2).real
