"""Mutual coupling between sensors, and the leakage that measures it.

The model is that of Wang and Xiao (arXiv:2508.19522, section II-B), "the paper" below.
"""

import math
from dataclasses import dataclass

import numpy as np

from foha_dist.arrays.coarray import Positions


@dataclass(frozen=True, kw_only=True)
class Coupling:
    """The coupling c_l between two sensors l units apart. The defaults are the paper's.

    c_l = c_1 exp(j (l - 1) step) / l for l = 1..B, and is 0 beyond. `magnitude` and `phase_deg` are
    those of c_1, `phase_step_deg` is the step, and `band` is B.
    """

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
        """Return the sensors x sensors coupling matrix, C[m, n] = c_l with l = |p_m - p_n|."""
        return self.coefficients(np.abs(np.subtract.outer(positions, positions)))


PAPER_COUPLING = Coupling()


def leakage(positions: Positions, coupling: Coupling = PAPER_COUPLING) -> float:
    """Return the leakage L = ||C - diag C||_F / ||C||_F, in Frobenius norms."""
    energy = np.abs(coupling.matrix(positions)) ** 2
    np.fill_diagonal(energy, 0)
    return math.sqrt(energy.sum() / (energy.sum() + len(positions)))


def leakage_from_generator(
    generator: Positions, other_sensors: int, coupling: Coupling = PAPER_COUPLING
) -> float:
    """Return a FOHA's leakage L by the paper's Proposition 1, as docs/paper.md corrects it.

    1/L^2 = 1/L1^2 + (N2 + N3)/E, where L1 is the leakage of the generator and N1 its size, and
    `other_sensors` is N2 + N3. E is the off-diagonal energy of the generator's coupling matrix,
    L1^2 N1 / (1 - L1^2). The relation is exact only if the band B is too short to reach a sensor
    outside the generator.
    """
    l1 = leakage(generator, coupling)
    return l1 / math.sqrt(1 + (1 - l1**2) * other_sensors / len(generator))
