"""What may be unknown about the sensors: their coupling, gains and phases, and noise powers.

The array's response to a steering vector a is G C a. G = diag(exp(g)) holds the complex log gains
g. C is the coupling matrix. Unless it is given, it has 1 on its diagonal, one complex coefficient
for each of the few smallest gaps |p_m - p_n| between the N sensors' positions p, and 0 for the
larger gaps. Such a C is symmetric, not Hermitian. The limits on the coupling are empirical.

The real parameters of G C are always in this order: 2 N - 3 for the gains if those are free, then
the real parts of the coupling coefficients, then their imaginary parts.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

from foha_dist.arrays.coarray import Positions

_LARGEST_COUPLING = 0.8
"""The limit on the magnitude of a coupling coefficient."""
_NEAR_GAP = 6
"""When coupling is first freed, it is freed across all gaps up to this, in units of position."""


@lru_cache(maxsize=32)
def _gain_basis(positions: Positions) -> np.ndarray:
    """Return N x (2 N - 3): a basis of the log gains that the data can tell from the sources.

    A common gain looks like the sources' power and a common phase like their carriers. Phases that
    are linear in position look like a shift of every sine. So none of those three is free, which
    leaves N - 1 real columns and N - 2 imaginary ones.
    """
    ones = np.ones(len(positions))
    magnitudes = scipy.linalg.null_space(ones[None])
    phases = scipy.linalg.null_space(np.array([ones, positions]))
    return np.hstack([magnitudes, 1j * phases])


@lru_cache(maxsize=32)
def _gaps(positions: Positions) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct gaps, rising from 0, and N x N: the rank of each |p_m - p_n| in them."""
    gaps, ranks = np.unique(np.abs(np.subtract.outer(positions, positions)), return_inverse=True)
    return gaps, ranks.reshape(len(positions), -1)


@dataclass(frozen=True, kw_only=True, eq=False)
class SensorModel:
    """Which of the sensors' properties are estimated, and the values of those in G C."""

    positions: Positions
    known_coupling: np.ndarray | None = None
    """C, where it is given. No coupling is estimated then."""
    coupling_by_gap: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, complex))
    """The estimated coefficient for each of the smallest gaps above 0."""
    log_gains: np.ndarray | None = None
    """g, in nepers and radians, or None if G is taken to be I."""
    uneven_noise: bool = False
    """Whether each sensor has a noise power of its own. The fit solves for those powers."""

    @property
    def _gain_parameter_count(self) -> int:
        return 0 if self.log_gains is None else _gain_basis(self.positions).shape[1]

    @property
    def manifold_parameters(self) -> int:
        """The number of real parameters that move G C: those of the gains and the coupling."""
        return self._gain_parameter_count + 2 * len(self.coupling_by_gap)

    @property
    def parameter_count(self) -> int:
        """The number of real parameters beyond those of the nominal model, counting the noise's."""
        if self.uneven_noise:
            return self.manifold_parameters + len(self.positions) - 1
        return self.manifold_parameters

    @cached_property
    def matrix(self) -> np.ndarray:
        """G C, N x N."""
        coupling = self.known_coupling
        if coupling is None:
            gaps, ranks = _gaps(self.positions)
            by_gap = np.zeros(len(gaps), complex)
            by_gap[0] = 1
            by_gap[1 : len(self.coupling_by_gap) + 1] = self.coupling_by_gap
            coupling = by_gap[ranks]
        if self.log_gains is None:
            return coupling
        return np.exp(self.log_gains)[:, None] * coupling

    def derivatives(self) -> np.ndarray:
        """Return parameters x N x N: the derivative of G C by each real parameter.

        For a column u of the gains' basis it is diag(u) G C. For the real part of a coupling
        coefficient it is G E, where E is 1 at that gap and 0 elsewhere. For the imaginary part it
        is j G E.
        """
        _, ranks = _gaps(self.positions)
        by_coupling = ranks == np.arange(1, len(self.coupling_by_gap) + 1)[:, None, None]
        if self.log_gains is None:
            return np.concatenate([by_coupling, 1j * by_coupling])
        by_coupling = np.exp(self.log_gains)[:, None] * by_coupling
        by_gain = _gain_basis(self.positions).T[:, :, None] * self.matrix
        return np.concatenate([by_gain, by_coupling, 1j * by_coupling])

    def parameters_beyond(self, simpler: "SensorModel") -> np.ndarray:
        """Return a mask of the parameters of G C that a simpler model lacks."""
        gains = np.full(self._gain_parameter_count, simpler.log_gains is None)
        gaps = np.arange(len(self.coupling_by_gap)) >= len(simpler.coupling_by_gap)
        return np.concatenate([gains, gaps, gaps])

    def moved(self, step: np.ndarray) -> "SensorModel":
        """Return the model after a step in the parameters of G C. An empty step changes nothing.

        The gains' step is shortened so that no log gain changes by more than 1/2.
        """
        if not len(step):
            return self
        gain_count = self._gain_parameter_count
        log_gains = self.log_gains
        if log_gains is not None:
            change = _gain_basis(self.positions) @ step[:gain_count]
            log_gains = log_gains + change / max(2 * np.abs(change).max(), 1)
        real, imag = step[gain_count:].reshape(2, -1)
        coupling = self.coupling_by_gap + real + 1j * imag
        coupling /= np.maximum(np.abs(coupling) / _LARGEST_COUPLING, 1)
        return dataclasses.replace(self, coupling_by_gap=coupling, log_gains=log_gains)

    def nominal(self) -> "SensorModel":
        """Return the model in which nothing is estimated."""
        return SensorModel(positions=self.positions, known_coupling=self.known_coupling)

    def richer(self) -> list["SensorModel"]:
        """Return the models with one more kind of unknown, which starts with no effect.

        The kinds are uneven noise, gains, and coupling across more gaps: at first the near gaps,
        and two at least, and after that twice as many each time.
        """
        models = []
        if not self.uneven_noise:
            models.append(dataclasses.replace(self, uneven_noise=True))
        if self.log_gains is None:
            # A gain may come before a receiver's noise or after it, so the noise is freed too.
            zeros = np.zeros(len(self.positions), complex)
            models.append(dataclasses.replace(self, log_gains=zeros, uneven_noise=True))
        gaps = _gaps(self.positions)[0][1:]
        coupled = len(self.coupling_by_gap)
        near = int((gaps <= _NEAR_GAP).sum())
        added = min(max(2 * coupled, 2, near), len(gaps)) - coupled
        if self.known_coupling is None and added:
            coupling = np.append(self.coupling_by_gap, np.zeros(added))
            models.append(dataclasses.replace(self, coupling_by_gap=coupling))
        return models

    def simpler(self) -> list["SensorModel"]:
        """Return the models with one kind of unknown fewer. Free gains keep the noise uneven."""
        models = []
        if len(self.coupling_by_gap):
            models.append(dataclasses.replace(self, coupling_by_gap=self.coupling_by_gap[:0]))
        if self.log_gains is not None:
            models.append(dataclasses.replace(self, log_gains=None))
        elif self.uneven_noise:
            models.append(dataclasses.replace(self, uneven_noise=False))
        return models

    @classmethod
    def union(cls, models: list["SensorModel"]) -> "SensorModel":
        """Return the model with every unknown that any of these has."""
        most_coupled = max(models, key=lambda model: len(model.coupling_by_gap))
        gains = [model.log_gains for model in models if model.log_gains is not None]
        return dataclasses.replace(
            most_coupled,
            log_gains=gains[0] if gains else None,
            uneven_noise=any(model.uneven_noise for model in models),
        )
