"""What may be unknown about the sensors: their coupling, gains and phases, and noise powers."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

from foha_dist.arrays.coarray import Positions

_LARGEST_COUPLING = 0.8
_NEAR_GAP = 6


@lru_cache(maxsize=32)
def _gain_basis(positions: Positions) -> np.ndarray:
    """Return sensors x parameters: the log gains that the data can tell from the sources.

    A common gain looks like the sources' power and a common phase like their carriers. Phases that
    are linear in position look like a shift of every sine. So none of those three is free.
    """
    ones = np.ones(len(positions))
    phases = scipy.linalg.null_space(np.array([ones, positions]))
    return np.hstack([scipy.linalg.null_space(ones[None]), 1j * phases])


@lru_cache(maxsize=32)
def _gaps(positions: Positions) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct gaps, and the rank of each pair's gap among them."""
    return np.unique(np.abs(np.subtract.outer(positions, positions)), return_inverse=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensors:
    """The matrix G C between the steering vectors and the snapshots, and which parts are free."""

    positions: Positions
    known: np.ndarray | None = None
    """The coupling matrix, where it is given."""
    coefficients: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, complex))
    """Of the coupling across each of the smallest gaps."""
    log_gains: np.ndarray | None = None
    uneven_noise: bool = False

    @property
    def moving(self) -> int:
        """How many real parameters move the manifold."""
        gains = 0 if self.log_gains is None else _gain_basis(self.positions).shape[1]
        return gains + 2 * len(self.coefficients)

    @property
    def free(self) -> int:
        """How many real parameters there are."""
        return self.moving + self.uneven_noise * (len(self.positions) - 1)

    @cached_property
    def _ranks(self) -> np.ndarray:
        return _gaps(self.positions)[1].reshape(len(self.positions), -1)

    @cached_property
    def matrix(self) -> np.ndarray:
        matrix = self.known
        if matrix is None:
            by_gap = np.zeros(len(_gaps(self.positions)[0]), complex)
            by_gap[0], by_gap[1 : len(self.coefficients) + 1] = 1, self.coefficients
            matrix = by_gap[self._ranks]
        return matrix if self.log_gains is None else np.exp(self.log_gains)[:, None] * matrix

    def derivatives(self) -> np.ndarray:
        """Return parameters x sensors x sensors: the gains', then the coupling's two parts."""
        masks = self._ranks == np.arange(1, len(self.coefficients) + 1)[:, None, None]
        if self.log_gains is None:
            return np.concatenate([masks, 1j * masks])
        masks = np.exp(self.log_gains)[:, None] * masks
        gains = _gain_basis(self.positions).T[:, :, None] * self.matrix
        return np.concatenate([gains, masks, 1j * masks])

    def beyond(self, simpler: "Sensors") -> np.ndarray:
        """Mark the parameters, in the order of `derivatives`, that a simpler model lacks."""
        gains = np.full(self.moving - 2 * len(self.coefficients), simpler.log_gains is None)
        gaps = np.arange(len(self.coefficients)) >= len(simpler.coefficients)
        return np.concatenate([gains, gaps, gaps])

    def moved(self, step: np.ndarray) -> "Sensors":
        """Take a step in the order of `derivatives`."""
        if not len(step):
            return self
        log_gains, first = self.log_gains, len(step) - 2 * len(self.coefficients)
        if log_gains is not None:
            change = _gain_basis(self.positions) @ step[:first]
            log_gains = log_gains + change / max(2 * np.abs(change).max(), 1)
        real, imag = step[first:].reshape(2, -1)
        coefficients = self.coefficients + real + 1j * imag
        coefficients /= np.maximum(np.abs(coefficients) / _LARGEST_COUPLING, 1)
        return dataclasses.replace(self, coefficients=coefficients, log_gains=log_gains)

    def richer(self) -> list["Sensors"]:
        """Return the models with one more kind of unknown, which starts with no effect."""
        models, gaps, count = [], _gaps(self.positions)[0][1:], len(self.coefficients)
        if not self.uneven_noise:
            models.append(dataclasses.replace(self, uneven_noise=True))
        if self.log_gains is None:
            # A gain may come before a receiver's noise or after it, so the noise is freed too.
            zeros = np.zeros(len(self.positions), complex)
            models.append(dataclasses.replace(self, log_gains=zeros, uneven_noise=True))
        more = min(max(2 * count, 2, int((gaps <= _NEAR_GAP).sum())), len(gaps)) - count
        if self.known is None and more:
            coefficients = np.append(self.coefficients, np.zeros(more))
            models.append(dataclasses.replace(self, coefficients=coefficients))
        return models

    @classmethod
    def joined(cls, models: list["Sensors"]) -> "Sensors":
        """Return the model with every unknown that any of these has."""
        return dataclasses.replace(
            max(models, key=lambda each: len(each.coefficients)),
            log_gains=next((m.log_gains for m in models if m.log_gains is not None), None),
            uneven_noise=any(each.uneven_noise for each in models),
        )

    def simpler(self) -> list["Sensors"]:
        """Return the models with one kind of unknown fewer."""
        models = []
        if len(self.coefficients):
            models.append(dataclasses.replace(self, coefficients=self.coefficients[:0]))
        if self.log_gains is not None:
            models.append(dataclasses.replace(self, log_gains=None))
        elif self.uneven_noise:
            models.append(dataclasses.replace(self, uneven_noise=False))
        return models
