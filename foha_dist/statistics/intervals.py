"""Figures of one point, each with its 95% interval. The trial is the unit."""

import math
from functools import lru_cache

import numpy as np
import scipy.special

Z = 1.959963984540054  # the 97.5% point of the normal distribution

Interval = tuple[float, float]
UNKNOWN: Interval = math.nan, math.nan


def wilson_interval(successes: int, trials: int) -> Interval:
    """Return Wilson's interval of a proportion."""
    centre = (successes + Z**2 / 2) / (trials + Z**2)
    half = Z * math.sqrt(successes * (trials - successes) / trials + Z**2 / 4) / (trials + Z**2)
    return (centre - half if successes else 0.0), (centre + half if successes < trials else 1.0)


def mean_interval(values: np.ndarray, unseen: float = 0.0) -> Interval:
    """Return an interval for the mean of values that are never negative.

    The mean is given the gamma distribution with its estimated variance, which is skewed and
    positive as the truth is. For the upper end, one more trial stands for the large errors not yet
    seen: the worst so far, or `unseen` if that is larger.
    """
    if (count := len(values)) < 2:
        return UNKNOWN
    mean, variance = float(values.mean()), values.var(ddof=1) / count
    extra = (max(values.max(), unseen) - mean) / count

    def quantile(mean: float, variance: float, level: float) -> float:
        if variance <= (1e-12 * mean) ** 2:
            return mean
        return scipy.special.gammaincinv(mean**2 / variance, level) * variance / mean

    # Student's t widens the interval for few trials, where the variance itself is uncertain.
    variance *= (scipy.special.stdtrit(count - 1, 0.975) / Z) ** 2
    return quantile(mean, variance, 0.025), quantile(mean + extra, variance + extra**2, 0.975)


def rmse_interval(mse: np.ndarray) -> Interval:
    """Return an interval for the RMSE from each trial's mean squared error.

    No interval can allow for a kind of miss that never came.
    """
    low, high = mean_interval(mse)
    return math.sqrt(low), math.sqrt(high)


@lru_cache(maxsize=1024)
def _median_rank(count: int) -> int:
    """Return the largest r for which P(Binomial(count, 1/2) <= r) is at most 2.5%; else -1."""
    ranks = np.arange(3) + int((count - 1 - Z * math.sqrt(count)) / 2) - 1
    ranks = ranks[ranks >= 0]
    return int(ranks[scipy.special.bdtr(ranks, count, 0.5) <= 0.025].max(initial=-1))


def median_interval(values: np.ndarray) -> Interval:
    """Return the two order statistics that hold the median, whatever the distribution.

    That takes six values or more.
    """
    if (rank := _median_rank(len(values))) < 0:
        return UNKNOWN
    low, high = np.partition(values, [rank, -1 - rank])[[rank, -1 - rank]]
    return float(low), float(high)
