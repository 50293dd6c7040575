"""Peaks of a sampled function. A peak is above the sample before it, and not below the next.

So a flat top counts once, at its first sample. Two searches have rules of their own, on purpose:
estimation/solvers/spectrum.py scans its large grid in a compiled loop, and the grid of
`cumulant-fit` takes every sample of a flat top, since it must always offer a candidate.
"""

import numpy as np


def interior_peaks(values: np.ndarray) -> np.ndarray:
    """Return the index of every peak of a vector, rising. Neither end can be one."""
    middle = values[1:-1]
    return np.flatnonzero((middle > values[:-2]) & (middle >= values[2:])) + 1


def highest_peaks(values: np.ndarray, count: int, *, circular: bool) -> np.ndarray:
    """Return the indices of the `count` highest peaks, or of all if fewer; highest first.

    If `circular`, the two ends are neighbours. If not, `values` are taken to be 0 beyond the ends,
    so that a positive end can be a peak.
    """
    before, after = (values[-1], values[0]) if circular else (0.0, 0.0)
    found = interior_peaks(np.concatenate([[before], values, [after]])) - 1
    return found[np.argsort(-values[found])[:count]]
