"""Steering vectors, and the waveforms that they let one recover."""

import numpy as np
from numpy.typing import ArrayLike

from foha_dist.errors import InputError


def steering(positions: ArrayLike, angles_deg: ArrayLike, spacing: float = 0.5) -> np.ndarray:
    """Return A, sensors x angles: exp(+j 2 pi spacing p sin(theta)), theta from broadside."""
    sines = np.sin(np.radians(np.asarray(angles_deg, float)))
    return np.exp(2j * np.pi * spacing * np.outer(np.asarray(positions), sines))


def recover_waveforms(
    snapshots: ArrayLike, *, positions: ArrayLike, angles_deg: ArrayLike, spacing: float = 0.5
) -> np.ndarray:
    """Return the least-squares waveforms, sources x snapshots, from sensors x snapshots.

    This needs no more sources than sensors, and independent steering vectors.
    """
    manifold, data = steering(positions, angles_deg, spacing), np.asarray(snapshots)
    sensors, sources = manifold.shape
    if data.ndim != 2 or len(data) != sensors:
        raise InputError(f"snapshots must be {sensors} sensors x snapshots, not {data.shape}")
    if sources > sensors:
        raise InputError(f"{sensors} sensors recover at most {sensors} waveforms, not {sources}")
    if not (np.isfinite(data).all() and np.isfinite(manifold).all()):
        raise InputError("snapshots, positions and angles must be finite")
    waveforms, _, rank, _ = np.linalg.lstsq(manifold, data, rcond=1e-10)
    if rank < sources:
        raise InputError("the steering vectors of these angles are linearly dependent")
    return waveforms
