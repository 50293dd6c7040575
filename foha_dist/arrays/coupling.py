"""Mutual coupling between sensors, and the leakage that measures it."""

import math
from dataclasses import dataclass

import numpy as np

from foha_dist.arrays.coarray import Positions


@dataclass(frozen=True, kw_only=True)
class Coupling:
    """c_l = c_1 exp(j (l - 1) step) / l for gaps l = 1..B. The defaults are the paper's."""

    magnitude: float = 0.3
    phase_deg: float = 60.0
    phase_step_deg: float = -22.5
    band: int = 100

    def coefficients(self, gaps: np.ndarray) -> np.ndarray:
        """Return c_l for each gap l, with c_0 = 1."""
        phase = np.radians(self.phase_deg + (gaps - 1) * self.phase_step_deg)
        banded = self.magnitude * np.exp(1j * phase) / np.maximum(gaps, 1)
        return np.where(gaps == 0, 1, np.where(gaps <= self.band, banded, 0))

    def matrix(self, positions: Positions) -> np.ndarray:
        """Return the sensors x sensors coupling matrix C."""
        return self.coefficients(np.abs(np.subtract.outer(positions, positions)))


PAPER_COUPLING = Coupling()


def leakage(positions: Positions, coupling: Coupling = PAPER_COUPLING) -> float:
    """Return ||C - diag C||_F / ||C||_F."""
    energy = np.abs(coupling.matrix(positions)) ** 2
    np.fill_diagonal(energy, 0)
    return math.sqrt(energy.sum() / (energy.sum() + len(positions)))


def leakage_from_generator(
    generator: Positions, other_sensors: int, coupling: Coupling = PAPER_COUPLING
) -> float:
    """Return a FOHA's leakage by Proposition 1, corrected: 1/L^2 = 1/L1^2 + (N2 + N3)/E.

    E is the off-diagonal energy of the generator's coupling matrix, L1^2 N1 / (1 - L1^2). The
    relation is exact only if the band B is too short to reach a sensor outside the generator.
    """
    own = leakage(generator, coupling)
    return own / math.sqrt(1 + (1 - own**2) * other_sensors / len(generator))
