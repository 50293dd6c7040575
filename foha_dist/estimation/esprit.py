"""ESPRIT on the fourth-order virtual array."""

import numpy as np

from foha_dist.estimation.cumulants import virtual_signal
from foha_dist.estimation.model import Estimate, SensorArray, to_degrees
from foha_dist.estimation.music import decoupled
from foha_dist.estimation.subspace import signal_subspace


def virtual_esprit(z: np.ndarray, sources: int, spacing: float) -> Estimate:
    """Solve E[1:] = E[:-1] Phi by least squares; the eigenvalues of Phi are exp(j omega)."""
    subspace = signal_subspace(z, sources).T
    rotation = np.linalg.lstsq(subspace[:-1], subspace[1:])[0]
    return Estimate(angles_deg=to_degrees(np.angle(np.linalg.eigvals(rotation)), spacing))


def ss_esprit(snapshots: np.ndarray, array: SensorArray, sources: int) -> Estimate:
    """Estimate up to U directions from the same subspace as `ss-music`."""
    z = virtual_signal(decoupled(snapshots, array), array.positions)
    return virtual_esprit(z, sources, array.spacing)
