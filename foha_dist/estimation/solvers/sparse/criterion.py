"""What the two estimators minimise over S = sum p_i a_i a_i^H + noise.

`sbl` takes tr(S^-1 R) + log det S, with one noise power. `spice` takes tr(S^-1 R) + tr(R^-1 S),
with one for each sensor; if R is singular, tr(S^-1 R^2) + tr S. In each, the gradient in S is
`penalty` - `reward`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from foha_dist.arrays.sensor_array import SensorArray

LEAST_NOISE = 1e-9
"""Of the mean power at a sensor. It keeps S invertible."""


class Judged(NamedTuple):
    """The criterion at one S."""

    cost: float
    inverse: np.ndarray
    reward: np.ndarray
    penalty: np.ndarray


@dataclass(frozen=True, eq=False)
class Criterion:
    """tr(S^-1 target) plus tr(weight S), or plus log det S if there is no weight."""

    array: SensorArray
    target: np.ndarray
    weight: np.ndarray | None

    @classmethod
    def of(cls, matrix: np.ndarray, array: SensorArray, *, spice: bool) -> "Criterion":
        """Return the criterion for a covariance, scaled to unit power at a sensor."""
        identity = np.eye(len(matrix))
        matrix = matrix / (matrix.diagonal().real.mean() + 1e-300)
        loaded = matrix + LEAST_NOISE * identity
        if not spice:
            return cls(array, loaded, None)
        if np.linalg.eigvalsh(matrix)[0] < 1e-3 * LEAST_NOISE:
            return cls(array, loaded @ loaded, identity)
        return cls(array, loaded, np.linalg.inv(loaded))

    def judge(self, model: np.ndarray) -> Judged:
        """Evaluate it at S. The cost is infinite if rounding has left S indefinite."""
        factor, indefinite = lapack.zpotrf(model, lower=True)
        if indefinite:
            return Judged(np.inf, *[np.eye(len(model))] * 3)
        root = lapack.ztrtri(factor, lower=True)[0]
        inverse = root.conj().T @ root
        whitened = root @ self.target @ root.conj().T
        reward, cost = root.conj().T @ whitened @ root, whitened.trace().real
        if self.weight is None:
            return Judged(cost + 2 * np.log(factor.diagonal().real).sum(), inverse, reward, inverse)
        return Judged(cost + np.vdot(self.weight, model).real, inverse, reward, self.weight)

    def by_noise(self, each: np.ndarray) -> np.ndarray:
        """Turn a last axis over sensors into one over the noise powers."""
        return each.sum(axis=-1, keepdims=True) if self.weight is None else each
