"""Scores that come from a trial's stored directions, and so need no trial to be run again.

Each takes `truth`, trials x sources, and the estimates `found`, trials x directions found. Every
row is sorted and in degrees. Stored trials differ in those counts, so `for_each_trial` groups them
first. Nothing here is compiled, so that making a report need not start the compiler.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

_ANGLES_AT_ONCE = 2**16  # keeps a score's temporary arrays small
_MIN_WRAPPED_ERROR_DEG = 1
_MAX_WRAPPED_SINE_ERROR = 0.1  # once unwrapped, an estimate's sine is this near to its source's


class Ragged(NamedTuple):
    """Rows of unequal length, as Arrow holds them: row n is values[offsets[n] : offsets[n + 1]]."""

    values: np.ndarray
    offsets: np.ndarray

    def rows(self, numbers: np.ndarray, length: int) -> np.ndarray:
        """Return some rows, which all have this length, as a matrix."""
        return self.values[self.offsets[numbers, None] + np.arange(length)]


def _group_by_counts(truth: Ragged, found: Ragged) -> Iterator[tuple[np.ndarray, int, int]]:
    """Yield groups of rows, each with the number of sources and of estimates that its rows share.

    A group that has more than about `_ANGLES_AT_ONCE` angles comes in several parts.
    """
    source_counts = np.diff(truth.offsets).astype(np.int64)
    estimate_counts = np.diff(found.offsets)
    keys = (source_counts << 32) | estimate_counts  # both counts in one number, to sort by
    if not len(keys):
        return
    order = np.argsort(keys, kind="stable")
    group_starts = np.flatnonzero(np.diff(keys[order])) + 1
    for group in np.split(order, group_starts):
        sources = int(source_counts[group[0]])
        estimates = int(estimate_counts[group[0]])
        rows_at_once = 1 + _ANGLES_AT_ONCE // (1 + sources + estimates)
        for start in range(0, len(group), rows_at_once):
            yield group[start : start + rows_at_once], sources, estimates


def for_each_trial(
    score: Callable[..., np.ndarray], truth: Ragged, found: Ragged, *settings: float | np.ndarray
) -> np.ndarray:
    """Return score(truth, found, *settings) for every trial, as a vector of floats.

    A setting is one number, or one for each trial. `score` is always given one for each trial.
    """
    values = np.zeros(len(truth.offsets) - 1)
    vectors = [np.broadcast_to(setting, values.shape) for setting in settings]
    for rows, sources, estimates in _group_by_counts(truth, found):
        row_settings = [vector[rows] for vector in vectors]
        values[rows] = score(truth.rows(rows, sources), found.rows(rows, estimates), *row_settings)
    return values


def _greatest_saving(truth: np.ndarray, found: np.ndarray, cutoff_deg2: np.ndarray) -> np.ndarray:
    """Return each trial's greatest sum of (c^2 - error^2) over any pairs of source and estimate.

    A direction without a partner costs c^2, which is `cutoff_deg2`, so this is what pairing saves.
    On a line the best pairs never cross, so two sequences are aligned by dynamic programming:
    best[k] is the greatest sum that the sources so far can make with the first k estimates.
    """
    trials, estimates = found.shape
    best = np.zeros((estimates + 1, trials))
    found_by_rank = found.T.copy()
    for source in truth.T:
        savings = cutoff_deg2 - (source - found_by_rank) ** 2
        np.maximum(best[1:], best[:-1] + savings, out=best[1:])  # pair this source, or skip it
        np.maximum.accumulate(best, axis=0, out=best)  # skip any estimates
    return best[-1]


def ospa(truth: np.ndarray, found: np.ndarray, cutoff_deg: np.ndarray) -> np.ndarray:
    """Return each trial's optimal sub-pattern assignment (OSPA) distance of order 2, in degrees.

    For sets of m <= n directions and a cut-off c, it is the root of

        (the least sum over m pairs of min(c, |error|)^2  +  c^2 (n - m)) / n.
    """
    cutoff_deg2 = np.square(cutoff_deg, dtype=float)
    larger_count = max(truth.shape[1], found.shape[1])
    if truth.shape == found.shape:
        cost = ((truth - found) ** 2).sum(axis=1)
    else:
        cost = np.full(len(truth), np.inf)
    # Pairing in order is best if it costs less than one pair that is cut off. Search the rest.
    rest = np.flatnonzero(cost > cutoff_deg2)
    saving = _greatest_saving(truth[rest], found[rest], cutoff_deg2[rest])
    cost[rest] = larger_count * cutoff_deg2[rest] - saving
    return np.minimum(np.sqrt(cost / max(larger_count, 1)), cutoff_deg)


def _wraps_down(true_sines: np.ndarray, found_sines: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Return, for each trial, whether its highest sources were estimated at the lowest end.

    Both matrices are trials x sources, with rising rows. The lowest few estimates are moved up by
    one period, to the end of their row. A trial has wrapped if, for some number of them, that
    lowers the sum of squared errors and puts the last one near the highest source.
    """
    sources = true_sines.shape[1]
    moved_up = found_sines + period[:, None]
    two_periods = np.hstack([found_sines, moved_up])
    near_highest = np.abs(moved_up - true_sines[:, -1:]) <= _MAX_WRAPPED_SINE_ERROR
    cost_in_order = ((true_sines - found_sines) ** 2).sum(axis=1)
    has_wrapped = np.zeros(len(true_sines), bool)
    for last_moved in np.flatnonzero(near_highest.any(axis=0)):
        unwrapped = two_periods[:, last_moved + 1 : last_moved + 1 + sources]
        cost = ((true_sines - unwrapped) ** 2).sum(axis=1)
        has_wrapped |= near_highest[:, last_moved] & (cost < cost_in_order)
    return has_wrapped


def wrapped(truth: np.ndarray, found: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Return, for each trial, whether a source near one endfire was estimated at the other.

    The array cannot tell apart two directions whose sines differ by `period`. Only trials with the
    right count and an error above a degree are examined. The test is our own.
    """
    has_wrapped = np.zeros(len(truth), bool)
    if truth.shape != found.shape or not truth.size:
        return has_wrapped
    examined = np.abs(truth - found).max(axis=1) > _MIN_WRAPPED_ERROR_DEG
    true_sines, found_sines = np.sin(np.radians([truth[examined], found[examined]]))
    down = _wraps_down(true_sines, found_sines, period[examined])
    # Wrapping up is wrapping down in the mirror image.
    up = _wraps_down(-true_sines[:, ::-1], -found_sines[:, ::-1], period[examined])
    has_wrapped[examined] = down | up
    return has_wrapped
