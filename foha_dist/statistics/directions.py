"""Scores that come from a trial's stored directions, and so need no trial to be run again.

Trials are given as Arrow holds them: sorted angles in degrees end to end, and their offsets.
"""

import math

import numpy as np

from foha_dist.compiled import compiled

_NEAR_SEAM = 0.1  # in sin(theta): a wrapped estimate lies within this of its source


@compiled
def _least_cost(truth: np.ndarray, found: np.ndarray, cap: float) -> float:
    """Return the least sum of squared errors over pairings, at `cap` / 2 for each left unpaired.

    On a line the best pairs never cross, so this is an edit distance.
    """
    if len(truth) == len(found):
        total = 0.0
        for i in range(len(truth)):
            total += (truth[i] - found[i]) ** 2
        if total <= cap:  # any other pairing leaves two unpaired
            return total
    row = np.arange(len(found) + 1) * (cap / 2)
    for i in range(len(truth)):
        diagonal = row[0]
        row[0] += cap / 2
        for j in range(len(found)):
            paired, diagonal = diagonal + (truth[i] - found[j]) ** 2, row[j + 1]
            row[j + 1] = min(paired, min(row[j], diagonal) + cap / 2)
    return row[-1]


@compiled
def ospa(
    truth: np.ndarray, truth_at: np.ndarray, found: np.ndarray, found_at: np.ndarray, cutoff: float
) -> np.ndarray:
    """Return each trial's OSPA distance of order 2, in degrees.

    For m <= n directions it is the root of (the least sum over pairings of min(c, |error|)^2,
    plus c^2 (n - m)) / n, where c is the cut-off.
    """
    distances = np.zeros(len(truth_at) - 1)
    for k in range(len(distances)):
        one, other = truth[truth_at[k] : truth_at[k + 1]], found[found_at[k] : found_at[k + 1]]
        cost = _least_cost(one, other, cutoff**2) + abs(len(one) - len(other)) * cutoff**2 / 2
        distances[k] = min(math.sqrt(cost / max(len(one), len(other), 1)), cutoff)
    return distances


@compiled
def _wraps_down(truth: np.ndarray, found: np.ndarray, period: float) -> bool:
    """Whether the lowest estimates pair better with the highest sources. Both are rising sines."""
    count, direct = len(truth), ((truth - found) ** 2).sum()
    for moved in range(1, count + 1):
        if abs(found[moved - 1] + period - truth[-1]) > _NEAR_SEAM:
            continue
        cost = 0.0
        for i in range(count):
            j = i + moved
            cost += (truth[i] - (found[j] if j < count else found[j - count] + period)) ** 2
        if cost < direct:
            return True
    return False


@compiled
def wrapped(
    truth: np.ndarray, truth_at: np.ndarray, found: np.ndarray, found_at: np.ndarray, period: float
) -> np.ndarray:
    """Return, for each trial, whether a source near one endfire was estimated at the other.

    To the array, sines that differ by `period` are one direction.
    """
    flags, unit = np.zeros(len(truth_at) - 1, np.bool_), math.pi / 180
    for k in range(len(flags)):
        one, other = truth[truth_at[k] : truth_at[k + 1]], found[found_at[k] : found_at[k + 1]]
        if len(one) != len(other) or not len(one):
            continue
        down = math.sin(unit * other[0]) + period - math.sin(unit * one[-1])
        up = math.sin(unit * one[0]) + period - math.sin(unit * other[-1])
        if min(down, up) <= _NEAR_SEAM and np.abs(one - other).max() > 1:
            true, seen = np.sin(unit * one), np.sin(unit * other)
            flags[k] = _wraps_down(true, seen, period) or _wraps_down(
                -true[::-1], -seen[::-1], period
            )
    return flags
