"""What an estimator returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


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
