"""ESPRIT on a virtual signal."""

import numpy as np

from foha_dist.arrays.manifold import to_degrees
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.solvers.subspace import signal_subspace


def virtual_esprit(z: np.ndarray, sources: int, spacing: float) -> Estimate:
    """Solve E[1:] = E[:-1] Phi by least squares; the eigenvalues of Phi are exp(j omega).

    This is ESPRIT as doatools.py has it, which credits Roy and Kailath (1989).
    """
    subspace = signal_subspace(z, sources).T
    rotation = np.linalg.lstsq(subspace[:-1], subspace[1:])[0]
    return Estimate(angles_deg=to_degrees(np.angle(np.linalg.eigvals(rotation)), spacing))
