"""How accurate a direction must be to pass without a warning, in narrowband or wideband data."""

import numpy as np

from foha_dist.estimation.estimate import format_angles

TOLERANCE_DEG = 1.5
"""An answer is wrong if the data put a source further than this from it."""
MIN_COSINE = 1e-3
"""Keeps the error of an angle finite at endfire, where it is that of the sine over 0."""

_MAX_STANDARD_ERROR_DEG = 1.0


def sines_to_degrees(sines: np.ndarray) -> np.ndarray:
    """Return the angles that have these sines, in the same order."""
    return np.degrees(np.arcsin(sines))


def errors_in_degrees(sine_errors: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    """Turn the standard errors of sin(theta) into those of theta: divide by cos(theta)."""
    cosines = np.maximum(np.cos(np.radians(angles_deg)), MIN_COSINE)
    return np.minimum(np.degrees(sine_errors / cosines), 90)


def large_error_warning(angles_deg: np.ndarray, errors_deg: np.ndarray) -> str | None:
    """Name the directions whose standard errors are too large to trust, if there are any."""
    too_large = errors_deg > _MAX_STANDARD_ERROR_DEG
    if not too_large.any():
        return None
    return (
        f"the data fix the direction of {format_angles(angles_deg[too_large])} degrees only "
        "to about "
        f"{errors_deg.max():.2g} degrees (one standard error)"
    )
