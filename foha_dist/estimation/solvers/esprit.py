"""ESPRIT on a virtual signal z[0..U], the mean cumulant or covariance at each lag."""

import numpy as np

from foha_dist.arrays.manifold import to_degrees
from foha_dist.estimation.estimate import Estimate
from foha_dist.estimation.solvers.subspace import signal_subspace


def virtual_esprit(z: np.ndarray, sources: int, spacing: float) -> Estimate:
    """Find D = `sources` directions from the shift invariance of the signal subspace.

    Let E, (U + 1) x D, span the signal subspace of z (subspace.py). Solve E[1:] = E[:-1] Phi by
    least squares. The eigenvalues of Phi are exp(j omega), with omega = 2 pi spacing sin(theta)
    for each direction theta. `spacing` is the unit of the lags, in wavelengths.

    This is ESPRIT as doatools.py has it, which credits Roy and Kailath (1989).
    """
    subspace = signal_subspace(z, sources).T
    rotation, *_ = np.linalg.lstsq(subspace[:-1], subspace[1:])
    omega = np.angle(np.linalg.eigvals(rotation))
    return Estimate(angles_deg=to_degrees(omega, spacing))
