"""The value of a swept key, such as SNR, at which the probability of resolution crosses a level.

A curve is three vectors with an entry for each point: the key's value `x`, the number of trials
that were `resolved`, and the number of `trials`. The interval of a crossing is our own
construction, and docs/statistics.md gives its measured coverage.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.special

from foha_dist.statistics.intervals import wilson_interval

LEVELS = 0.5, 0.9
"""The probabilities whose crossings a report gives."""

Link = Callable[[np.ndarray], np.ndarray]
"""A function of probability that is taken to be linear in x between two points of a curve."""

# The shapes that a curve may have between two points: straight, symmetric, or steep at either end.
_LINKS: list[Link] = [
    lambda p: p,
    scipy.special.logit,
    lambda p: -np.log(-np.log(p)),
    lambda p: np.log(-np.log1p(-p)),
]


class Threshold(NamedTuple):
    """A crossing and the ends of its 95% interval, in the units of x. What is unknown is NaN."""

    value: float
    low: float
    high: float


def _crossing(x: np.ndarray, p: np.ndarray, after: int, level: float, link: Link) -> float:
    """Return the x at which p reaches `level`, between the points `after` - 1 and `after`."""
    with np.errstate(divide="ignore"):
        start, target, end = link(np.array([p[after - 1], level, p[after]]))
    share = 1.0 if math.isinf(start) else (target - start) / (end - start)
    return float(x[after - 1] + share * (x[after] - x[after - 1]))


def _rising_threshold(
    x: np.ndarray, resolved: np.ndarray, trials: np.ndarray, fitted: np.ndarray, level: float
) -> Threshold:
    """Return the threshold of a curve whose `fitted` probabilities rise with x."""
    if not fitted[0] < level <= fitted[-1]:
        return Threshold(math.nan, math.nan, math.nan)
    after = int(np.argmax(fitted >= level))
    # 0 and 1 have infinite log-odds, so they move in by half a trial, but never past the level.
    margin = np.minimum(0.5 / trials, min(level, 1 - level) / 2)
    value = _crossing(x, np.clip(fitted, margin, 1 - margin), after, level, scipy.special.logit)

    p_low, p_high = np.array(list(map(wilson_interval, resolved, trials))).T
    low = high = math.nan
    if p_high[0] < level:
        after = int(np.argmax(p_high >= level))  # the first point that may have reached the level
        low = min(value, *(_crossing(x, p_high, after, level, link) for link in _LINKS))
    if p_low[-1] >= level:
        after = len(x) - int(np.argmax(p_low[::-1] < level))  # from here on, all surely have
        high = max(value, *(_crossing(x, p_low, after, level, link) for link in _LINKS))
    return Threshold(value, low, high)


def threshold(x: np.ndarray, resolved: np.ndarray, trials: np.ndarray, level: float) -> Threshold:
    """Return where the probability of resolution crosses `level`. `x` must be rising.

    The curve is fitted by isotonic regression, weighted by trials, either rising or falling,
    whichever leaves the smaller squared error. The crossing is that of the fit, interpolated in
    log-odds, or NaN if there is none.

    The interval runs from where the points' own Wilson intervals first allow a crossing to where
    they last do, under any of several shapes between points. An end beyond the sweep is NaN.
    """
    from scipy.optimize import isotonic_regression  # slow to import

    p = resolved / trials
    rising = isotonic_regression(p, weights=trials, increasing=True).x
    falling = isotonic_regression(p, weights=trials, increasing=False).x
    if trials @ (rising - p) ** 2 <= trials @ (falling - p) ** 2:
        return _rising_threshold(x, resolved, trials, rising, level)
    # A falling curve rises with -x.
    mirrored = _rising_threshold(-x[::-1], resolved[::-1], trials[::-1], falling[::-1], level)
    return Threshold(-mirrored.value, low=-mirrored.high, high=-mirrored.low)
