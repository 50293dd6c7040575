"""What an estimator is given and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class SensorArray:
    """The nominal geometry: all that an estimator knows besides the snapshots and their count."""

    positions: tuple[int, ...]
    """Rising from 0, in units of `spacing`; row n of the snapshots is at `positions[n]`."""
    spacing: float = 0.5
    """In wavelengths."""
    coupling: np.ndarray | None = None
    """The coupling matrix, if the job sets `coupling_known`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """Directions in degrees from broadside, sorted; fewer than asked for if no more were seen."""

    angles_deg: np.ndarray
    warning: str | None = None
    """Set when the estimator finds that its model does not fit the data."""
    notes: tuple[str, ...] = ()
    """What was inferred or corrected along the way."""
    spectrum: Callable[[np.ndarray], np.ndarray] | None = field(default=None, repr=False)
    """Maps angles in degrees to a positive pseudo-spectrum, for plots."""
    powers_db: np.ndarray | None = None
    """Each source's power at one sensor, over the noise's."""
    errors_deg: np.ndarray | None = None
    """Each direction's standard error."""
    aliases_deg: tuple[tuple[float, ...], ...] = ()
    """For each direction of a recording, the others that the array cannot tell from it."""


def listed(angles_deg: np.ndarray) -> str:
    """Return a few angles as words."""
    shown = [f"{angle:.1f}" for angle in np.sort(angles_deg)]
    return ", ".join(shown) if len(shown) <= 5 else f"{', '.join(shown[:4])} and others"


def to_degrees(phase_steps: np.ndarray, spacing: float) -> np.ndarray:
    """Turn phase steps per unit position, omega = 2 pi spacing sin(theta), into sorted angles."""
    if (beyond := np.abs(phase_steps) > np.pi).any():
        phase_steps = np.where(beyond, (phase_steps + np.pi) % (2 * np.pi) - np.pi, phase_steps)
    sines = np.minimum(np.maximum(phase_steps / (2 * np.pi * spacing), -1), 1)
    return np.sort(np.degrees(np.arcsin(sines)))


def to_phase_steps(angles_deg: np.ndarray, spacing: float) -> np.ndarray:
    """Invert `to_degrees`."""
    return 2 * np.pi * spacing * np.sin(np.radians(angles_deg))
