"""95% confidence intervals for a proportion, a mean and a median over a point's trials.

Each function takes one value for each trial. Trials are independent of each other, whereas the
errors of the sources within one trial are not.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.special

Z = 1.959963984540054  # the 97.5% point of the normal distribution
_LOWER_PROBABILITY = 0.025
_UPPER_PROBABILITY = 0.975
_ROUNDING = 1e-12  # a standard error below this share of the mean is only rounding

Interval = tuple[float, float]
"""The lower end and the upper end."""
UNKNOWN: Interval = math.nan, math.nan


def wilson_interval(successes: int, trials: int) -> Interval:
    """Return Wilson's interval of a proportion. For k successes in n trials, its ends are

        (k + Z^2 / 2  -+  Z sqrt(k (n - k) / n + Z^2 / 4)) / (n + Z^2).

    Its width is above zero even if k is 0 or n. One end is then exactly 0 or 1.
    """
    denominator = trials + Z**2
    centre = (successes + Z**2 / 2) / denominator
    half_width = Z * math.sqrt(successes * (trials - successes) / trials + Z**2 / 4) / denominator
    low = centre - half_width if successes else 0.0
    high = centre + half_width if successes < trials else 1.0
    return low, high


def _gamma_quantile(mean: float, variance: float, probability: float) -> float:
    """Return a quantile of the gamma distribution that has this mean and variance."""
    if variance <= (_ROUNDING * mean) ** 2:
        return mean
    return scipy.special.gammaincinv(mean**2 / variance, probability) * variance / mean


def mean_interval(values: np.ndarray, unseen: float = 0.0) -> Interval:
    """Return an interval for the mean of n values that are never negative; UNKNOWN if n < 2.

    The sample mean m is given a gamma distribution, which is skewed and positive as its true one
    is. Its variance is v = (t / Z)^2 s^2 / n, where s^2 is the sample variance and t is the 97.5%
    point of Student's distribution with n - 1 degrees of freedom. The lower end is the 2.5% point.

    For the upper end, one more trial stands for the large errors that have not been seen. Its value
    w is the worst so far, or `unseen` if that is larger. With e = (w - m) / n, the upper end is the
    97.5% point of the gamma distribution with mean m + e and variance v + e^2.

    This construction is our own. docs/statistics.md gives its measured coverage.
    """
    count = len(values)
    if count < 2:
        return UNKNOWN
    mean = float(values.mean())
    variance = values.var(ddof=1) / count
    # Student's t widens the interval for few trials, where the variance itself is uncertain.
    variance *= (scipy.special.stdtrit(count - 1, _UPPER_PROBABILITY) / Z) ** 2
    extra = (max(values.max(), unseen) - mean) / count
    low = _gamma_quantile(mean, variance, _LOWER_PROBABILITY)
    high = _gamma_quantile(mean + extra, variance + extra**2, _UPPER_PROBABILITY)
    return low, high


def student_interval(values: np.ndarray) -> Interval:
    """Return Student's interval for the mean of n values of any sign; UNKNOWN if n < 2.

    Its ends are m -+ t s / sqrt(n), with m, s and t as in `mean_interval`.
    """
    count = len(values)
    if count < 2:
        return UNKNOWN
    quantile = scipy.special.stdtrit(count - 1, _UPPER_PROBABILITY)
    half_width = quantile * values.std(ddof=1) / math.sqrt(count)
    return float(values.mean() - half_width), float(values.mean() + half_width)


def rmse_interval(mse: np.ndarray) -> Interval:
    """Return an interval for the RMSE, given each trial's mean squared error.

    Its ends are the roots of those of `mean_interval`. It cannot allow for gross errors that are
    too rare to have occurred in these trials.
    """
    low, high = mean_interval(mse)
    return math.sqrt(low), math.sqrt(high)


@lru_cache(maxsize=1024)
def _median_rank(count: int) -> int:
    """Return the largest r for which P(Binomial(count, 1/2) <= r) is at most 2.5%; else -1."""
    # The normal approximation is within one of the answer, so only its neighbours are tried.
    approximate = int((count - 1 - Z * math.sqrt(count)) / 2)
    ranks = np.arange(max(approximate - 1, 0), approximate + 2)
    small_enough = scipy.special.bdtr(ranks, count, 0.5) <= _LOWER_PROBABILITY
    return int(ranks[small_enough].max(initial=-1))


def median_interval(values: np.ndarray) -> Interval:
    """Return an interval for the median that holds whatever the distribution.

    Its ends are the values that remain lowest and highest once `_median_rank` values are dropped
    from each end. With fewer than six values, even their whole range is too narrow, and the result
    is UNKNOWN.
    """
    rank = _median_rank(len(values))
    if rank < 0:
        return UNKNOWN
    indices = [rank, -1 - rank]
    low, high = np.partition(values, indices)[indices]
    return float(low), float(high)
