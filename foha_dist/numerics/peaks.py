"""Peaks of a sampled function. A peak is above the sample before it, and not below the next.

So a flat top counts once, at its first sample. Two searches have rules of their own, on purpose:
estimation/solvers/spectrum.py scans its large grid in a compiled loop, and the grid of
`cumulant-fit` takes every sample of a flat top, since it must always offer a candidate.
"""

from collections.abc import Callable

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


# Scales on which a spectrum may be close to a parabola near its peak. The last two are for MUSIC's,
# which is the reciprocal of a function with a smooth minimum. Each takes the values and the peak's.
_SCALES: tuple[Callable[[np.ndarray, float], np.ndarray], ...] = (
    lambda values, top: values,
    lambda values, top: np.log(values),
    lambda values, top: np.where(values > 0, -top / values, np.nan),
    lambda decibels, top: -(10 ** ((top - decibels) / 10)),
)


def _vertex(x: np.ndarray, y: np.ndarray, at: int) -> float:
    """Return the place of the peak y[at], by a parabola through it and its two neighbours.

    The parabola is fitted on whichever of `_SCALES` makes it best predict the next two samples.
    """
    near = slice(max(at - 2, 0), at + 3)
    offsets = x[near] - x[at]
    middle = at - near.start
    three = slice(middle - 1, middle + 2)
    best, least_misfit = 0.0, np.inf
    with np.errstate(all="ignore"):
        for scale in _SCALES:
            scaled = scale(y[near], y[at])
            drops = scaled - scaled[middle]
            (left, _, right), (left_drop, _, right_drop) = offsets[three], drops[three]
            # drop = slope * offset + curvature * offset^2, at both neighbours.
            curvature = (right_drop / right - left_drop / left) / (right - left)
            slope = right_drop / right - curvature * right
            predicted = slope * offsets + curvature * offsets**2
            is_known = np.isfinite(drops)
            misfit = np.abs(predicted - drops)[is_known].sum() / np.abs(drops[is_known]).sum()
            if curvature < 0 and misfit < least_misfit - 1e-9:
                best, least_misfit = -slope / (2 * curvature), misfit
    return float(x[at] + best)


def refined_peaks(x: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
    """Return the places of the `count` highest peaks of y, which is sampled at rising x.

    An end that is above its neighbour is a peak, and stays where it is. A flat top of more than
    two samples is placed at its middle. NaN counts as lower than any number.
    """
    y = np.where(np.isnan(y), -np.inf, y)
    starts = np.flatnonzero(np.concatenate([[True], y[1:] != y[:-1]]))  # of runs of equal samples
    if len(starts) < 2:
        return np.zeros(0)
    ends = np.append(starts[1:], len(y)) - 1
    runs = interior_peaks(np.concatenate([[-np.inf], y[starts], [-np.inf]])) - 1
    places = []
    for run in runs[np.argsort(-y[starts[runs]], kind="stable")[:count]]:
        first, last = starts[run], ends[run]
        if last - first > 1 or first == 0 or last == len(y) - 1:
            places.append((x[first] + x[last]) / 2)
        else:
            places.append(_vertex(x, y, first))
    return np.array(places)
