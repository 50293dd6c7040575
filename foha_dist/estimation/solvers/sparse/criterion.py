"""The cost that `sbl` or `spice` minimises, and its gradient.

R is the sample covariance of N sensors. The model of it is

    S = sum over the sources of p a a^H + diag(noise),

where p is a source's power and a is its steering vector, after any known coupling. Both are N x N.

    Estimator              Cost                         Noise powers
    sbl                    tr(S^-1 R) + log det S       one for all the sensors
    spice                  tr(S^-1 R) + tr(R^-1 S)      one for each sensor
    spice, R singular      tr(S^-1 R^2) + tr S          one for each sensor

The cost of `sbl` is the negative log-likelihood of a Gaussian snapshot, apart from a constant. We
have not checked `spice` against its paper.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from foha_dist.arrays.sensor_array import SensorArray

MIN_NOISE_POWER = 1e-9
"""Relative to the mean power at a sensor. It keeps S invertible."""
TINY = 1e-300
"""Keeps a divisor above zero."""
_SINGULAR_EIGENVALUE = 1e-3 * MIN_NOISE_POWER  # R counts as singular with one below this


class CriterionValue(NamedTuple):
    """The criterion at one S.

    Its gradient is the difference of two positive definite matrices, G+ and G-. A small change dS
    changes the cost by tr((G+ - G-) dS).
    """

    cost: float
    inverse: np.ndarray
    """S^-1."""
    gradient_minus: np.ndarray
    """G- = S^-1 target S^-1."""
    gradient_plus: np.ndarray
    """G+, which is S^-1 for `sbl` and the criterion's weight for `spice`."""


@dataclass(frozen=True, eq=False)
class Criterion:
    """The cost tr(S^-1 target) + tr(weight S), or tr(S^-1 target) + log det S with no weight."""

    array: SensorArray
    target: np.ndarray
    weight: np.ndarray | None

    @classmethod
    def for_sbl(cls, covariance: np.ndarray, array: SensorArray) -> "Criterion":
        """Return the criterion of `sbl`, with R scaled to unit mean power at a sensor."""
        return cls(array, target=_add_noise_floor(_normalise(covariance)), weight=None)

    @classmethod
    def for_spice(cls, covariance: np.ndarray, array: SensorArray) -> "Criterion":
        """Return the criterion of `spice`, with R scaled to unit mean power at a sensor."""
        normalised = _normalise(covariance)
        loaded = _add_noise_floor(normalised)
        if np.linalg.eigvalsh(normalised)[0] < _SINGULAR_EIGENVALUE:
            return cls(array, target=loaded @ loaded, weight=np.eye(len(loaded)))
        return cls(array, target=loaded, weight=np.linalg.inv(loaded))

    @property
    def is_likelihood(self) -> bool:
        """Whether this is the criterion of `sbl`."""
        return self.weight is None

    def evaluate(self, model: np.ndarray) -> CriterionValue:
        """Evaluate it at S = `model`. The cost is infinite if rounding has left S indefinite."""
        factor, indefinite = lapack.zpotrf(model, lower=True)  # S = L L^H
        if indefinite:
            identity = np.eye(len(model))
            return CriterionValue(np.inf, identity, identity, identity)
        inverse_factor, _ = lapack.ztrtri(factor, lower=True)
        inverse = inverse_factor.conj().T @ inverse_factor
        whitened = inverse_factor @ self.target @ inverse_factor.conj().T
        gradient_minus = inverse_factor.conj().T @ whitened @ inverse_factor
        first_term = whitened.trace().real
        if self.weight is None:
            second_term = 2 * np.log(factor.diagonal().real).sum()
            gradient_plus = inverse
        else:
            second_term = np.vdot(self.weight, model).real
            gradient_plus = self.weight
        return CriterionValue(first_term + second_term, inverse, gradient_minus, gradient_plus)

    def per_noise_power(self, per_sensor: np.ndarray) -> np.ndarray:
        """Turn derivatives by each sensor's noise, on the last axis, into ones by the model's.

        The sensors of `sbl` share one noise power, so their derivatives add up.
        """
        if self.is_likelihood:
            return per_sensor.sum(axis=-1, keepdims=True)
        return per_sensor


def _normalise(covariance: np.ndarray) -> np.ndarray:
    return covariance / (covariance.diagonal().real.mean() + TINY)


def _add_noise_floor(covariance: np.ndarray) -> np.ndarray:
    return covariance + MIN_NOISE_POWER * np.eye(len(covariance))
