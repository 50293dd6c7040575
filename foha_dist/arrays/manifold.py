"""Steering vectors, and the two ways of stating a direction.

Users state a direction as theta, in degrees from broadside and positive toward higher positions.
Estimators work with the phase step omega = 2 pi spacing sin(theta), in radians for each unit of
position. There is a steering function for each. They differ in the last bits, and stored trials
depend on those, so neither is written in terms of the other.

Two other places build steering vectors. The search grid of `cumulant-fit` looks its entries up in
a table of roots of unity, for speed. recordings/wideband/ works in delays and frequencies.
"""

import numpy as np
from numpy.typing import ArrayLike

from foha_dist.errors import InputError

_MIN_SINGULAR_RATIO = 1e-10  # of the largest singular value; a smaller one counts as 0


def steering(positions: ArrayLike, angles_deg: ArrayLike, spacing: float = 0.5) -> np.ndarray:
    """Return A, sensors x angles: exp(+j 2 pi spacing p sin(theta)), theta from broadside.

    Positions p are in units of `spacing`, which is in wavelengths.
    """
    sines = np.sin(np.radians(np.asarray(angles_deg, float)))
    return np.exp(2j * np.pi * spacing * np.outer(np.asarray(positions), sines))


def phase_steering(
    positions: np.ndarray, omega: np.ndarray, carrier_phases: np.ndarray | None = None
) -> np.ndarray:
    """Return A, sensors x directions: exp(+j (p omega + phi)).

    `positions` is the column p, sensors x 1, measured from any origin. `omega` has each direction's
    phase step, and `carrier_phases` its phase phi at that origin in radians, by default 0.
    """
    phases = positions * omega
    if carrier_phases is not None:
        phases = phases + carrier_phases
    return np.exp(1j * phases)


def to_degrees(phase_steps: np.ndarray, spacing: float) -> np.ndarray:
    """Return theta = arcsin(omega / (2 pi spacing)) for each phase step, in degrees and sorted.

    Each omega is first wrapped into -pi to pi. One that no real direction has gives -90 or 90.
    """
    beyond = np.abs(phase_steps) > np.pi
    if beyond.any():
        phase_steps = np.where(beyond, (phase_steps + np.pi) % (2 * np.pi) - np.pi, phase_steps)
    sines = np.minimum(np.maximum(phase_steps / (2 * np.pi * spacing), -1), 1)
    return np.sort(np.degrees(np.arcsin(sines)))


def to_phase_steps(angles_deg: np.ndarray, spacing: float) -> np.ndarray:
    """Return omega = 2 pi spacing sin(theta) for each angle, in the same order."""
    return 2 * np.pi * spacing * np.sin(np.radians(angles_deg))


def recover_waveforms(
    snapshots: ArrayLike, *, positions: ArrayLike, angles_deg: ArrayLike, spacing: float = 0.5
) -> np.ndarray:
    """Return the least-squares waveforms, sources x snapshots, from sensors x snapshots.

    This needs no more sources than sensors, and independent steering vectors.
    """
    manifold = steering(positions, angles_deg, spacing)
    data = np.asarray(snapshots)
    sensors, sources = manifold.shape
    if data.ndim != 2 or len(data) != sensors:
        raise InputError(f"snapshots must be {sensors} sensors x snapshots, not {data.shape}")
    if sources > sensors:
        raise InputError(f"{sensors} sensors recover at most {sensors} waveforms, not {sources}")
    if not (np.isfinite(data).all() and np.isfinite(manifold).all()):
        raise InputError("snapshots, positions and angles must be finite")
    waveforms, _, rank, _ = np.linalg.lstsq(manifold, data, rcond=_MIN_SINGULAR_RATIO)
    if rank < sources:
        raise InputError("the steering vectors of these angles are linearly dependent")
    return waveforms
