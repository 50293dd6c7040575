"""The ratio of a metric at two points, with its interval and the evidence that it is not 1.

Trials of one number and one seed share their draws, so they are taken in pairs. Trials that only
one point has still count: the ratio is always that of the two rows in the results.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.special

from foha_dist.statistics.intervals import median_interval, wilson_interval

LEVEL = 0.05
_FEWEST = 6  # trials; with fewer, even a clean sweep can be chance

PairedIndices = tuple[np.ndarray | slice, np.ndarray | slice]
"""Where the paired trials are in each of two arrays."""


@dataclass(frozen=True)
class Ratio:
    """First over second. What cannot be said is NaN."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    p_value: float = 1.0


def _divided(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.inf if top else math.nan


def _influences(first: np.ndarray, second: np.ndarray, pairs: PairedIndices) -> np.ndarray:
    """Return what each pair, and each trial with no partner, adds to the difference of means."""
    own, other = ((each - each.mean()) / len(each) for each in (first, second))
    own[pairs[0]] -= other[pairs[1]]
    return np.concatenate([own, -np.delete(other, pairs[1])])


def ratio_of_means(first: np.ndarray, second: np.ndarray, pairs: PairedIndices) -> Ratio:
    """Compare two means of values that are never negative.

    The interval is the delta method's for the logarithm, with the trial that most favours each end
    counted once more. It reaches 1 unless a t-test of the plain difference agrees, since a few
    misses that fell to one side by chance can sway a logarithm, but not that.
    """
    top, bottom = float(first.mean()), float(second.mean())
    ratio, count = _divided(top, bottom), min(len(first), len(second))
    if count < _FEWEST or not (top or bottom):
        return Ratio(ratio)

    def tail(distance: float, error: float) -> float:
        if distance <= 1e-12 * error or not distance:
            return 1.0
        return 2 * scipy.special.stdtr(count - 1, -_divided(distance, error))

    def error_of(influences: np.ndarray) -> float:
        return math.sqrt(influences @ influences * count / (count - 1))

    p_value = tail(abs(top - bottom), error_of(_influences(first, second, pairs)))
    if not (top and bottom):
        return Ratio(ratio, p_value=p_value)
    influences = _influences(first / top, second / bottom, pairs)
    error, t = error_of(influences), scipy.special.stdtrit(count - 1, 1 - LEVEL / 2)
    down, up = -influences.min(), influences.max()
    near = down if ratio > 1 else up
    p_value = max(p_value, tail(max(abs(math.log(ratio)) - near, 0), math.hypot(error, near)))
    low, high = (math.exp(each + t * math.hypot(error, each)) for each in (down, up))
    low, high = ratio / low, ratio * high
    if p_value > LEVEL:
        low, high = min(low, 1.0), max(high, 1.0)
    return Ratio(ratio, low, high, p_value)


def _correlation(first: np.ndarray, second: np.ndarray, pairs: PairedIndices) -> float:
    """Return the correlation between two means of flags."""
    own, other = first - first.mean(), second - second.mean()
    scale = math.sqrt((own @ own) * (other @ other))
    return float(own[pairs[0]] @ other[pairs[1]]) / scale if scale else 0.0


def _combined(top: Sequence[float], bottom: Sequence[float], r: float) -> tuple[float, float]:
    """Return a ratio's interval from each side's figure and interval, by recovering variances.

    The lower end is the k for which top - k bottom has 0 as its own lower end.
    """

    def lower(a: float, a_end: float, b: float, b_end: float) -> float:
        middle = a * b - r * (a - a_end) * (b_end - b)
        near, far = a_end * (2 * a - a_end), b_end * (2 * b - b_end)
        root = middle + math.sqrt(max(middle**2 - near * far, 0))
        return near / root if root > 0 else 0.0

    low = lower(top[0], top[1], bottom[0], bottom[2])
    return low, _divided(1, lower(bottom[0], bottom[1], top[0], top[2]))


def _flags_differ(first: np.ndarray, second: np.ndarray, pairs: PairedIndices) -> float:
    """Return McNemar's exact p-value if all trials are paired, and else Fisher's."""
    own, other = first[pairs[0]], second[pairs[1]]
    if len(own) == len(first) == len(second):
        wins, losses = int((own & ~other).sum()), int((other & ~own).sum())
        tail = scipy.special.bdtr(min(wins, losses), wins + losses, 0.5) if wins + losses else 1.0
        return min(2 * tail, 1.0)
    from scipy.stats import hypergeom  # slow to import, and seldom needed

    count = int(first.sum())
    shape = len(first) + len(second), count + int(second.sum()), len(first)
    return min(2 * hypergeom.cdf(count, *shape), 2 * hypergeom.sf(count - 1, *shape), 1.0)


def ratio_of_shares(first: np.ndarray, second: np.ndarray, pairs: PairedIndices) -> Ratio:
    """Compare two proportions, given as flags."""
    top, bottom = (
        (each.mean(), *wilson_interval(int(each.sum()), len(each))) for each in (first, second)
    )
    if not (top[0] or bottom[0]):
        return Ratio()
    ends = _combined(top, bottom, _correlation(first, second, pairs))
    return Ratio(_divided(top[0], bottom[0]), *ends, _flags_differ(first, second, pairs))


def ratio_of_medians(first: np.ndarray, second: np.ndarray, pairs: PairedIndices) -> Ratio:
    """Compare two medians. The test asks which has more trials below the median of both."""
    top, bottom = ((float(np.median(each)), *median_interval(each)) for each in (first, second))
    ratio = _divided(top[0], bottom[0])
    if min(len(first), len(second)) < _FEWEST or math.isnan(ratio):
        return Ratio(ratio)
    if np.array_equal(first[pairs[0]], first) and np.array_equal(first, second):
        return Ratio(1.0, 1.0, 1.0)
    ends = _combined(top, bottom, _correlation(first <= top[0], second <= bottom[0], pairs))
    middle = np.median(np.concatenate([first, second]))
    # Ties at the middle can fall on either side, and hide a difference on one.
    below = np.less if middle >= max(top[0], bottom[0]) else np.less_equal
    return Ratio(ratio, *ends, _flags_differ(below(first, middle), below(second, middle), pairs))


def paired_indices(first_trials: np.ndarray, second_trials: np.ndarray) -> PairedIndices:
    """Return where the trials that both points have are, given each point's rising numbers."""
    if np.array_equal(first_trials, second_trials):
        return slice(None), slice(None)
    return np.intersect1d(first_trials, second_trials, assume_unique=True, return_indices=True)[1:]


def stand_out(ratios: Sequence[Ratio], among: int = 0) -> list[bool]:
    """Say which ratios differ from 1, with at most a 5% chance that any such claim is false.

    This is Holm's method. If they were picked from more comparisons, `among` is how many.
    """
    p_values = np.array([each.p_value for each in ratios])
    order, count = p_values.argsort(), max(among, sum(not math.isnan(r.value) for r in ratios))
    passed = np.zeros(len(ratios), bool)
    allowed = LEVEL / np.maximum(count - np.arange(len(ratios)), 1)
    passed[order] = np.logical_and.accumulate(p_values[order] <= allowed)
    return [bool(ok) and not r.low <= 1 <= r.high for ok, r in zip(passed, ratios, strict=True)]
