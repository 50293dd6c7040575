"""Scores that come from a trial's stored directions, and so need no trial to be run again.

Trials are given as Arrow holds them: sorted angles in degrees end to end, and their offsets.
Nothing here is compiled, so that making a report need not start the compiler.
"""

from collections.abc import Iterator

import numpy as np

_NEAR_SEAM = 0.1  # in sin(theta): a wrapped estimate lies within this of its source
_ANGLES_AT_ONCE = 1 << 16


def _by_shape(
    truth: np.ndarray, truth_at: np.ndarray, found: np.ndarray, found_at: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield the numbers of trials with equal counts, and their truths and estimates as rows."""
    sources, estimates = np.diff(truth_at).astype(np.int64), np.diff(found_at)
    shapes = sources << 32 | estimates
    order = np.argsort(shapes, kind="stable")
    for alike in filter(len, np.split(order, np.flatnonzero(np.diff(shapes[order])) + 1)):
        one, other = np.arange(sources[alike[0]]), np.arange(estimates[alike[0]])
        step = 1 + _ANGLES_AT_ONCE // (1 + len(one) + len(other))
        for trials in np.split(alike, range(step, len(alike), step)):
            yield trials, truth[truth_at[trials, None] + one], found[found_at[trials, None] + other]


def _most_saved(truth: np.ndarray, found: np.ndarray, cap: np.ndarray) -> np.ndarray:
    """Return each row's greatest sum over pairs of `cap` less the squared error.

    On a line the best pairs never cross, so this is an alignment of two sequences.
    """
    best, columns = np.zeros((found.shape[1] + 1, len(found))), found.T.copy()
    for source in truth.T:
        np.maximum(best[1:], best[:-1] + (cap - (source - columns) ** 2), out=best[1:])
        np.maximum.accumulate(best, axis=0, out=best)
    return best[-1]


def ospa(
    truth: np.ndarray,
    truth_at: np.ndarray,
    found: np.ndarray,
    found_at: np.ndarray,
    cutoff: float | np.ndarray,
) -> np.ndarray:
    """Return each trial's OSPA distance of order 2, in degrees. Each may have its own cut-off.

    For m <= n directions it is the root of (the least sum over pairings of min(c, |error|)^2,
    plus c^2 (n - m)) / n, where c is the cut-off.
    """
    squares = np.zeros(len(truth_at) - 1)
    caps = np.broadcast_to(np.square(cutoff, dtype=float), squares.shape)
    for trials, one, other in _by_shape(truth, truth_at, found, found_at):
        cap, most, cost = caps[trials], max(one.shape[1], other.shape[1]), np.inf
        if one.shape == other.shape:
            cost = ((one - other) ** 2).sum(axis=1)
        # Pairing in order is best if it costs less than one pair that is cut off.
        least, hard = np.full(len(trials), cost), np.flatnonzero(cost > cap)
        least[hard] = most * cap[hard] - _most_saved(one[hard], other[hard], cap[hard])
        squares[trials] = least / max(most, 1)
    return np.minimum(np.sqrt(squares), cutoff)


def _wraps_down(truth: np.ndarray, found: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Whether the lowest estimates pair better with the highest sources. Rows are rising sines."""
    count, twice = truth.shape[1], np.hstack([found, found + period[:, None]])
    flags, direct = np.zeros(len(truth), bool), ((truth - found) ** 2).sum(axis=1)
    near = np.abs(twice[:, count:] - truth[:, -1:]) <= _NEAR_SEAM
    for last in np.flatnonzero(near.any(axis=0)):
        cost = ((truth - twice[:, last + 1 : last + 1 + count]) ** 2).sum(axis=1)
        flags |= near[:, last] & (cost < direct)
    return flags


def wrapped(
    truth: np.ndarray,
    truth_at: np.ndarray,
    found: np.ndarray,
    found_at: np.ndarray,
    period: float | np.ndarray,
) -> np.ndarray:
    """Return, for each trial, whether a source near one endfire was estimated at the other.

    To the array, sines that differ by `period` are one direction. Each trial may have its own.
    """
    flags = np.zeros(len(truth_at) - 1, bool)
    periods = np.broadcast_to(period, flags.shape)
    for trials, one, other in _by_shape(truth, truth_at, found, found_at):
        if one.shape == other.shape and one.size:
            off = np.abs(one - other).max(axis=1) > 1
            true, seen = np.sin(np.radians([one[off], other[off]]))
            own = periods[trials[off]]
            flags[trials[off]] = _wraps_down(true, seen, own) | _wraps_down(
                -true[:, ::-1], -seen[:, ::-1], own
            )
    return flags
