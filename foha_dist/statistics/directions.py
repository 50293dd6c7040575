"""Scores that come from a trial's stored directions, and so need no trial to be run again.

Each takes the truth, trials x sources, and the estimates, trials x directions found, with every row
sorted and in degrees. Stored trials differ in those counts, so `for_each_trial` groups them first.
Nothing here is compiled, so that making a report need not start the compiler.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

_NEAR_SEAM = 0.1  # in sin(theta): a wrapped estimate lies within this of its source
_ANGLES_AT_ONCE = 1 << 16


class Ragged(NamedTuple):
    """Rows of unequal length, as Arrow holds them: row n is values[offsets[n] : offsets[n + 1]]."""

    values: np.ndarray
    offsets: np.ndarray

    def rows(self, numbers: np.ndarray, length: int) -> np.ndarray:
        """Return some rows, which all have this length, as a matrix."""
        return self.values[self.offsets[numbers, None] + np.arange(length)]


def _equal_counts(truth: Ragged, found: Ragged) -> Iterator[tuple[np.ndarray, int, int]]:
    """Yield the numbers of trials with equal counts of sources and estimates, and those counts."""
    sources, estimates = np.diff(truth.offsets).astype(np.int64), np.diff(found.offsets)
    keys = sources << 32 | estimates
    order = np.argsort(keys, kind="stable")
    for alike in filter(len, np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)):
        counts = int(sources[alike[0]]), int(estimates[alike[0]])
        step = 1 + _ANGLES_AT_ONCE // (1 + sum(counts))
        for start in range(0, len(alike), step):
            yield alike[start : start + step], *counts


def for_each_trial(
    score: Callable[..., np.ndarray], truth: Ragged, found: Ragged, *settings: float | np.ndarray
) -> np.ndarray:
    """Return `score` of every trial, as floats. A setting is one number, or one for each trial."""
    values = np.zeros(len(truth.offsets) - 1)
    vectors = [np.broadcast_to(setting, values.shape) for setting in settings]
    for trials, sources, estimates in _equal_counts(truth, found):
        own = [vector[trials] for vector in vectors]
        values[trials] = score(truth.rows(trials, sources), found.rows(trials, estimates), *own)
    return values


def _most_saved(truth: np.ndarray, found: np.ndarray, cap: np.ndarray) -> np.ndarray:
    """Return each trial's greatest sum, over any pairs, of `cap` less the pair's squared error.

    On a line the best pairs never cross, so this aligns two sequences by dynamic programming:
    best[k] is the greatest sum that the sources so far can make with the first k estimates.
    """
    best, columns = np.zeros((found.shape[1] + 1, len(found))), found.T.copy()
    for source in truth.T:
        np.maximum(best[1:], best[:-1] + (cap - (source - columns) ** 2), out=best[1:])
        np.maximum.accumulate(best, axis=0, out=best)
    return best[-1]


def ospa(truth: np.ndarray, found: np.ndarray, cutoff_deg: np.ndarray) -> np.ndarray:
    """Return each trial's optimal sub-pattern assignment (OSPA) distance of order 2, in degrees.

    For sets of m <= n directions and a cut-off c, it is the root of

        (the least sum over m pairs of min(c, |error|)^2  +  c^2 (n - m)) / n.
    """
    cap = np.square(cutoff_deg, dtype=float)
    larger = max(truth.shape[1], found.shape[1])
    if truth.shape == found.shape:
        cost = ((truth - found) ** 2).sum(axis=1)
    else:
        cost = np.full(len(truth), np.inf)
    # Pairing in order is best if it costs less than one pair that is cut off.
    hard = np.flatnonzero(cost > cap)
    cost[hard] = larger * cap[hard] - _most_saved(truth[hard], found[hard], cap[hard])
    return np.minimum(np.sqrt(cost / max(larger, 1)), cutoff_deg)


def _wraps_down(truth: np.ndarray, found: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Whether the lowest estimates pair better with the highest sources. Rows are rising sines."""
    count, twice = truth.shape[1], np.hstack([found, found + period[:, None]])
    flags, direct = np.zeros(len(truth), bool), ((truth - found) ** 2).sum(axis=1)
    near = np.abs(twice[:, count:] - truth[:, -1:]) <= _NEAR_SEAM
    for last in np.flatnonzero(near.any(axis=0)):
        cost = ((truth - twice[:, last + 1 : last + 1 + count]) ** 2).sum(axis=1)
        flags |= near[:, last] & (cost < direct)
    return flags


def wrapped(truth: np.ndarray, found: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Return, for each trial, whether a source near one endfire was estimated at the other.

    To the array, sines that differ by `period` are one direction. Only trials with the right count
    and an error above a degree are examined.
    """
    flags = np.zeros(len(truth), bool)
    if truth.shape != found.shape or not truth.size:
        return flags
    off = np.abs(truth - found).max(axis=1) > 1
    true_sines, found_sines = np.sin(np.radians([truth[off], found[off]]))
    down = _wraps_down(true_sines, found_sines, period[off])
    up = _wraps_down(-true_sines[:, ::-1], -found_sines[:, ::-1], period[off])
    flags[off] = down | up
    return flags
