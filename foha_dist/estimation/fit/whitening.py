"""The covariance and the cumulants of whitened snapshots, whose errors are nearly white."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foha_dist.arrays.coarray import Positions
from foha_dist.estimation.fit.blocks import Blocks, measure_blocks
from foha_dist.estimation.moments.cumulants import SensorPairs, covariance, sensor_pairs
from foha_dist.estimation.moments.streamed import transformed

_ROUNDING = 1e-8  # of the largest eigenvalue: what single-precision snapshots can support


def stacked(matrix: np.ndarray) -> np.ndarray:
    """Return the real parts of the rows, and then their imaginary parts."""
    return np.concatenate([matrix.real, matrix.imag], axis=-2)


@dataclass(frozen=True, kw_only=True, eq=False)
class Statistics:
    """Statistics of y = W x, or of y = W [Re x; Im x], in the eigenvectors of the covariance.

    Eigenvalues below a floor are whitened as if they were at it. A high floor gives broad, safe
    minima to search in; a low one gives the sharp minima that accuracy needs.
    """

    positions: Positions
    snapshots: int
    eigenvalues: np.ndarray
    """Rising. Rounding counts as white noise, and has been added to them."""
    eigenvectors: np.ndarray
    pairs: SensorPairs
    blocks: Blocks
    """What was measured, with no floor."""
    floor: float = 0.0

    @cached_property
    def real(self) -> bool:
        """Whether real and imaginary parts are dimensions of their own."""
        return len(self.eigenvalues) > len(self.positions)

    @property
    def worth(self) -> float:
        """What turns a cost into a chi-squared statistic, for independent Gaussian snapshots."""
        return self.snapshots / (2 if self.real else 1)

    @cached_property
    def fourth_weight(self) -> float:
        """The variance of an entry of the covariance over that of a cumulant."""
        return 1 / 12 if self.real else 1 / 4

    @property
    def rounding(self) -> float:
        return float(self.eigenvalues[-1] * _ROUNDING / (1 + _ROUNDING))

    @cached_property
    def gains(self) -> np.ndarray:
        """W = diag(gains) V^H."""
        return np.maximum(self.eigenvalues, self.floor) ** -0.5

    @cached_property
    def whitening(self) -> np.ndarray:
        return self.gains[:, None] * self.eigenvectors.conj().T

    @cached_property
    def second(self) -> np.ndarray:
        """The diagonal of the covariance of y, which has nothing off it."""
        return self.eigenvalues * self.gains**2

    @cached_property
    def _shrinkage(self) -> tuple[np.ndarray, np.ndarray]:
        single = np.sqrt(self.second)
        paired = single[self.pairs.members].prod(axis=1) * np.sqrt(self.pairs.counts)
        return np.outer(single, single), np.outer(paired, paired)

    @cached_property
    def fourth(self) -> np.ndarray:
        """SensorPairs x pairs, scaled so that its norm is that of the whole tensor."""
        return self.blocks.fourth * self._shrinkage[1]

    @cached_property
    def fourth_energy(self) -> float:
        return float(np.vdot(self.fourth, self.fourth).real)

    @cached_property
    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Each block's share of the error in the covariance and in `fourth`."""
        single, paired = self._shrinkage
        return (
            self.blocks.second_errors * single,
            self.blocks.fourth_errors * paired.astype(np.float32),
        )

    @cached_property
    def error_products(self) -> list[np.ndarray]:
        """Blocks x blocks for each order: the inner products of `errors`."""
        rows = (each.reshape(len(each), -1).view(each.real.dtype) for each in self.errors)
        return [(each @ each.T).astype(float) for each in rows]

    @cached_property
    def pair_roots(self) -> np.ndarray:
        """The root of the number of ordered pairs that each pair stands for, as a column."""
        return np.sqrt(self.pairs.counts)[:, None]

    def whitened(self, vectors: np.ndarray) -> np.ndarray:
        """Take columns from the sensors to y."""
        return self.whitening @ (stacked(vectors) if self.real else vectors)

    def squares(self, vectors: np.ndarray) -> np.ndarray:
        """Return b = w (x) w over the pairs, for each column w."""
        first, second = self.pairs.members.T
        return vectors.take(first, 0) * vectors.take(second, 0) * self.pair_roots

    def cumulants_of(self, matrix: np.ndarray) -> np.ndarray:
        """Return cum(u_a, u_b, u_c*, u_d*) for u = `matrix` @ y, pair (a, b) by pair (c, d)."""
        first, second = self.pairs.members.T
        rows, others = matrix[first], matrix[second]
        mixing = rows[:, first] * others[:, second] + rows[:, second] * others[:, first]
        mixing *= np.sqrt(self.pairs.counts) / 2
        return mixing @ self.fourth @ mixing.conj().T

    def limited(self, condition: float) -> "Statistics":
        """Return the same statistics with the floor at the largest eigenvalue over `condition`."""
        return dataclasses.replace(self, floor=self.eigenvalues[-1] / condition)

    def sharpest(self, sources: int) -> float:
        """Return the condition worth whitening to. Eigenvalues under the noise are so by chance."""
        noise = self.eigenvalues[: max(len(self.eigenvalues) - sources, 1)].mean()
        return float(self.eigenvalues[-1] / noise)


def whitened(snapshots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the covariance's eigenvalues with rounding added, its eigenvectors, and y."""
    matrix = covariance(snapshots)
    values, vectors = np.linalg.eigh(matrix if np.iscomplexobj(snapshots) else matrix.real)
    values = np.maximum(values, 0) + max(values[-1] * _ROUNDING, 1e-60)
    whitening = (vectors / np.sqrt(values)).conj().T.astype(snapshots.dtype)
    return values, vectors, transformed(snapshots, whitening.__matmul__)


def whitened_statistics(
    values: np.ndarray, vectors: np.ndarray, white: np.ndarray, positions: Positions
) -> Statistics:
    """Measure what `whitened` returned."""
    dimensions = positions if len(white) == len(positions) else tuple(range(len(white)))
    return Statistics(
        positions=positions,
        snapshots=white.shape[1],
        eigenvalues=values,
        eigenvectors=vectors,
        pairs=sensor_pairs(dimensions),
        blocks=measure_blocks(white, sensor_pairs(dimensions).members),
    )
