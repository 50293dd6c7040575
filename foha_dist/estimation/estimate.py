"""What an estimator returns, and how its warnings and notes write a list of angles."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

_MOST_ANGLES_LISTED = 5


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """The directions that an estimator found, and whatever else it can say about them."""

    angles_deg: np.ndarray
    """Directions in degrees from broadside, sorted; fewer than asked for if no more were seen."""
    warning: str | None = None
    """Set when the estimator finds that its model does not fit the data."""
    notes: tuple[str, ...] = ()
    """What was inferred or corrected along the way."""
    spectrum: Callable[[np.ndarray], np.ndarray] | None = field(default=None, repr=False)
    """Maps angles in degrees to a positive pseudo-spectrum, for plots."""
    powers_db: np.ndarray | None = None
    """Each source's power at one sensor, in decibels above the noise power there."""
    errors_deg: np.ndarray | None = None
    """Each direction's standard error, in degrees."""
    aliases_deg: tuple[tuple[float, ...], ...] = ()
    """For each direction of a recording, the others that the array cannot tell from it."""
    extras: Mapping[str, float] = field(default_factory=dict)
    """Numbers to keep with the trial, by name, such as a count of iterations."""


def format_angles(angles_deg: np.ndarray) -> str:
    """Return the angles in rising order, as "-3.0, 12.5". A long list ends in "and others"."""
    shown = [f"{angle:.1f}" for angle in np.sort(angles_deg)]
    if len(shown) <= _MOST_ANGLES_LISTED:
        return ", ".join(shown)
    return ", ".join(shown[: _MOST_ANGLES_LISTED - 1]) + " and others"
