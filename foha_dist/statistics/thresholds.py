"""Where a curve of resolution crosses a level."""

import math
from collections.abc import Callable

import numpy as np
import scipy.special

from foha_dist.statistics.intervals import wilson_interval

LEVELS = 0.5, 0.9

Scale = Callable[[np.ndarray], np.ndarray]
# The shapes that a curve may have between two points: straight, symmetric, or steep at either end.
_SCALES: list[Scale] = [
    lambda p: p,
    scipy.special.logit,
    lambda p: -np.log(-np.log(p)),
    lambda p: np.log(-np.log1p(-p)),
]


def _crossing(x: np.ndarray, p: np.ndarray, after: int, level: float, scale: Scale) -> float:
    """Interpolate between the points `after` - 1 and `after`."""
    with np.errstate(divide="ignore"):
        start, target, end = scale(np.array([p[after - 1], level, p[after]]))
    share = 1.0 if math.isinf(start) else (target - start) / (end - start)
    return float(x[after - 1] + share * (x[after] - x[after - 1]))


def _rising(
    x: np.ndarray, resolved: np.ndarray, trials: np.ndarray, fit: np.ndarray, level: float
) -> tuple[float, float, float]:
    if not fit[0] < level <= fit[-1]:
        return math.nan, math.nan, math.nan
    after = int(np.argmax(fit >= level))
    # None of n, or all of them, is drawn in by half a trial, but never past the level.
    margin = np.minimum(0.5 / trials, min(level, 1 - level) / 2)
    middle = _crossing(x, np.clip(fit, margin, 1 - margin), after, level, scipy.special.logit)
    low, high = np.array(list(map(wilson_interval, resolved, trials))).T
    first, last = math.nan, math.nan
    if high[0] < level:
        after = int(np.argmax(high >= level))
        first = min(middle, *(_crossing(x, high, after, level, each) for each in _SCALES))
    if low[-1] >= level:
        after = len(x) - int(np.argmax(low[::-1] < level))
        last = max(middle, *(_crossing(x, low, after, level, each) for each in _SCALES))
    return middle, first, last


def threshold(
    x: np.ndarray, resolved: np.ndarray, trials: np.ndarray, level: float
) -> tuple[float, float, float]:
    """Return where resolution crosses a level, and a 95% interval. `x` is rising.

    The crossing is that of the best monotone fit, interpolated in log-odds; NaN if there is none.
    The interval runs from where the points' own intervals first allow a crossing to where they last
    do, under any of several shapes between points. An end that the sweep does not reach is NaN.
    """
    from scipy.optimize import isotonic_regression  # slow to import

    p = resolved / trials
    up, down = (isotonic_regression(p, weights=trials, increasing=way).x for way in (True, False))
    if trials @ (up - p) ** 2 <= trials @ (down - p) ** 2:
        return _rising(x, resolved, trials, up, level)
    middle, first, last = _rising(-x[::-1], resolved[::-1], trials[::-1], down[::-1], level)
    return -middle, -last, -first
