"""The ratio of a metric at two points, with its 95% interval and the evidence that it is not 1.

`first` and `second` hold one value for each trial of the two points. Trials with the same number
and seed share their random draws, so they are compared in pairs. A trial that only one point has
still counts, so that the ratio is always that of the two rows in the results.

docs/statistics.md says which method each metric uses, and gives their measured coverage.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.special

from foha_dist.statistics.intervals import median_interval, wilson_interval

SIGNIFICANCE_LEVEL = 0.05
_MIN_TRIALS = 6  # with fewer, the chance that either point wins every trial is above 5%
_ROUNDING = 1e-12  # a difference below this share of its standard error is only rounding


class PairedIndices(NamedTuple):
    """Where the paired trials are: first[in_first] and second[in_second] match one for one."""

    in_first: np.ndarray | slice
    in_second: np.ndarray | slice


UNPAIRED = PairedIndices(slice(0), slice(0))
"""For points whose trials are all independent."""


def paired_indices(first_trials: np.ndarray, second_trials: np.ndarray) -> PairedIndices:
    """Find the trials that both points have, given each point's trial numbers in rising order."""
    if np.array_equal(first_trials, second_trials):
        return PairedIndices(slice(None), slice(None))
    _, in_first, in_second = np.intersect1d(
        first_trials, second_trials, assume_unique=True, return_indices=True
    )
    return PairedIndices(in_first, in_second)


@dataclass(frozen=True)
class Ratio:
    """The first point's metric over the second's, with its interval. What is unknown is NaN."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    p_value: float = 1.0
    """Two-sided, for the hypothesis that the true ratio is 1."""


def _divide(numerator: float, denominator: float) -> float:
    """Divide numbers that are not negative. 0 / 0 is NaN, and any other over 0 is infinite."""
    if denominator:
        return numerator / denominator
    return math.inf if numerator else math.nan


def _influences(first: np.ndarray, second: np.ndarray, pairs: PairedIndices) -> np.ndarray:
    """Return what each pair, and each trial with no partner, adds to the difference of the means.

    One of n values x adds (x - mean) / n to its own mean. The entries of the result come from
    independent draws, so the sum of their squares estimates the variance of the difference.
    """
    of_first = (first - first.mean()) / len(first)
    of_second = (second - second.mean()) / len(second)
    of_first[pairs.in_first] -= of_second[pairs.in_second]
    return np.concatenate([of_first, -np.delete(of_second, pairs.in_second)])


def _standard_error(influences: np.ndarray, trials: int) -> float:
    """Return the standard error of a difference of means, with Bessel's correction."""
    return math.sqrt(influences @ influences * trials / (trials - 1))


def _t_test(distance: float, standard_error: float, trials: int) -> float:
    """Return the two-sided p-value of an estimate that lies `distance` from its null value."""
    if distance <= _ROUNDING * standard_error or not distance:
        return 1.0
    return 2 * scipy.special.stdtr(trials - 1, -_divide(distance, standard_error))


def ratio_of_means(first: np.ndarray, second: np.ndarray, pairs: PairedIndices) -> Ratio:
    """Compare two means of values that are never negative.

    By the delta method, the error of log(ratio) is that of the difference of the means after each
    point's values are divided by their mean. Let s be its standard error, and t the 97.5% point of
    Student's distribution. Each end of the interval lies at the distance

        u + t sqrt(s^2 + u^2)

    from log(ratio), where u is the largest influence of any trial toward that end. Counting that
    trial once more is our own allowance for heavy tails.

    A few gross errors that fell to one side by chance can sway the logarithm, but not a t-test of
    the plain difference. So the p-value is the larger of the two tests', and unless it is
    significant the interval is widened to include 1.
    """
    first_mean = float(first.mean())
    second_mean = float(second.mean())
    ratio = _divide(first_mean, second_mean)
    trials = min(len(first), len(second))
    if trials < _MIN_TRIALS or (first_mean == 0 and second_mean == 0):
        return Ratio(ratio)

    difference_error = _standard_error(_influences(first, second, pairs), trials)
    difference_p_value = _t_test(abs(first_mean - second_mean), difference_error, trials)
    if first_mean == 0 or second_mean == 0:  # the ratio has no logarithm
        return Ratio(ratio, p_value=difference_p_value)

    influences = _influences(first / first_mean, second / second_mean, pairs)
    log_error = _standard_error(influences, trials)
    most_downward = -influences.min()
    most_upward = influences.max()
    toward_one = most_downward if ratio > 1 else most_upward
    log_distance = max(abs(math.log(ratio)) - toward_one, 0)
    log_p_value = _t_test(log_distance, math.hypot(log_error, toward_one), trials)
    p_value = max(difference_p_value, log_p_value)

    t = scipy.special.stdtrit(trials - 1, 1 - SIGNIFICANCE_LEVEL / 2)
    low = ratio / math.exp(most_downward + t * math.hypot(log_error, most_downward))
    high = ratio * math.exp(most_upward + t * math.hypot(log_error, most_upward))
    if p_value > SIGNIFICANCE_LEVEL:
        low = min(low, 1.0)
        high = max(high, 1.0)
    return Ratio(ratio, low, high, p_value)


class _Measurement(NamedTuple):
    """One point's proportion or median, with its own interval."""

    value: float
    low: float
    high: float


def _correlation(first: np.ndarray, second: np.ndarray, pairs: PairedIndices) -> float:
    """Return the correlation between the means of two vectors of flags; 0 if one is constant."""
    first_centred = first - first.mean()
    second_centred = second - second.mean()
    scale = math.sqrt((first_centred @ first_centred) * (second_centred @ second_centred))
    if not scale:
        return 0.0
    return float(first_centred[pairs.in_first] @ second_centred[pairs.in_second]) / scale


def _lowest_ratio(numerator: _Measurement, denominator: _Measurement, correlation: float) -> float:
    """Return the lower end of the interval of a / b, from the intervals of a and of b.

    The margins da = a - (a's lower end) and db = (b's upper end) - b stand for standard errors
    times Z. With the correlation r, the lower end of a - k b is then

        a - k b - sqrt(da^2 + k^2 db^2 - 2 r k da db).

    The result is the k that makes this 0. That is a root of the quadratic
    (b^2 - db^2) k^2 - 2 (a b - r da db) k + (a^2 - da^2).
    """
    a, a_low = numerator.value, numerator.low
    b, b_high = denominator.value, denominator.high
    constant = a_low * (2 * a - a_low)
    half_linear = a * b - correlation * (a - a_low) * (b_high - b)
    quadratic = b_high * (2 * b - b_high)
    # This form of the root stays accurate when the quadratic coefficient is near 0.
    divisor = half_linear + math.sqrt(max(half_linear**2 - constant * quadratic, 0))
    return constant / divisor if divisor > 0 else 0.0


def _ratio_interval(
    numerator: _Measurement, denominator: _Measurement, correlation: float
) -> tuple[float, float]:
    """Return a ratio's interval. Its upper end is 1 over the lower end of the inverse ratio."""
    low = _lowest_ratio(numerator, denominator, correlation)
    inverse_low = _lowest_ratio(denominator, numerator, correlation)
    return low, _divide(1, inverse_low)


def _mcnemar_test(first: np.ndarray, second: np.ndarray) -> float:
    """Return McNemar's exact two-sided p-value, for flags that are paired one for one."""
    only_first = int((first & ~second).sum())
    only_second = int((second & ~first).sum())
    disagreements = only_first + only_second
    if not disagreements:
        return 1.0
    return min(2 * scipy.special.bdtr(min(only_first, only_second), disagreements, 0.5), 1.0)


def _fisher_test(first: np.ndarray, second: np.ndarray) -> float:
    """Return Fisher's exact p-value for independent flags, as twice the smaller tail."""
    from scipy.stats import hypergeom  # slow to import, and seldom needed

    first_successes = int(first.sum())
    all_successes = first_successes + int(second.sum())
    all_trials = len(first) + len(second)
    lower_tail = hypergeom.cdf(first_successes, all_trials, all_successes, len(first))
    upper_tail = hypergeom.sf(first_successes - 1, all_trials, all_successes, len(first))
    return min(2 * lower_tail, 2 * upper_tail, 1.0)


def _test_flags(first: np.ndarray, second: np.ndarray, pairs: PairedIndices) -> float:
    """Return the p-value for equal proportions: McNemar's if all are paired, and else Fisher's."""
    first_paired = first[pairs.in_first]
    if len(first_paired) == len(first) == len(second):
        return _mcnemar_test(first_paired, second[pairs.in_second])
    return _fisher_test(first, second)


def _proportion(flags: np.ndarray) -> _Measurement:
    return _Measurement(flags.mean(), *wilson_interval(int(flags.sum()), len(flags)))


def _median(values: np.ndarray) -> _Measurement:
    return _Measurement(float(np.median(values)), *median_interval(values))


def ratio_of_proportions(first: np.ndarray, second: np.ndarray, pairs: PairedIndices) -> Ratio:
    """Compare two proportions, given as boolean flags. The interval comes from Wilson's of each."""
    numerator = _proportion(first)
    denominator = _proportion(second)
    if numerator.value == 0 and denominator.value == 0:
        return Ratio()
    ratio = _divide(numerator.value, denominator.value)
    low, high = _ratio_interval(numerator, denominator, _correlation(first, second, pairs))
    return Ratio(ratio, low, high, _test_flags(first, second, pairs))


def ratio_of_medians(first: np.ndarray, second: np.ndarray, pairs: PairedIndices) -> Ratio:
    """Compare two medians of values that are never negative.

    The interval comes from each median's own. Two medians are correlated as the flags are that say
    which trials lie at or below them. The test asks whether one point has a larger share of its
    trials below the median of both points together.
    """
    numerator = _median(first)
    denominator = _median(second)
    ratio = _divide(numerator.value, denominator.value)
    if min(len(first), len(second)) < _MIN_TRIALS or math.isnan(ratio):
        return Ratio(ratio)
    all_paired = np.array_equal(first[pairs.in_first], first)
    if all_paired and np.array_equal(first, second):
        return Ratio(value=1.0, low=1.0, high=1.0)
    correlation = _correlation(first <= numerator.value, second <= denominator.value, pairs)
    low, high = _ratio_interval(numerator, denominator, correlation)

    pooled_median = np.median(np.concatenate([first, second]))
    # Values that equal the pooled median count as above it if it is the higher point's median, and
    # otherwise as below. The other choice could put both points on one side and hide a difference.
    if pooled_median >= max(numerator.value, denominator.value):
        p_value = _test_flags(first < pooled_median, second < pooled_median, pairs)
    else:
        p_value = _test_flags(first <= pooled_median, second <= pooled_median, pairs)
    return Ratio(ratio, low, high, p_value)


def differ_significantly(ratios: Sequence[Ratio], among: int = 0) -> list[bool]:
    """Say which ratios differ from 1, with at most a 5% chance that any such claim is false.

    This is Holm's method. The p-values of m comparisons are taken in rising order and held against
    0.05 / m, 0.05 / (m - 1) and so on, until one is too large. m is the number of ratios that are
    not NaN. If they were picked from more, `among` gives m. A ratio whose own interval includes
    1 is never said to differ.
    """
    known = sum(not math.isnan(ratio.value) for ratio in ratios)
    comparisons = max(among, known)
    limits = SIGNIFICANCE_LEVEL / np.maximum(comparisons - np.arange(len(ratios)), 1)
    p_values = np.array([ratio.p_value for ratio in ratios])
    order = p_values.argsort()
    passed = np.zeros(len(ratios), bool)
    passed[order] = np.logical_and.accumulate(p_values[order] <= limits)
    return [
        bool(is_significant) and not ratio.low <= 1 <= ratio.high
        for is_significant, ratio in zip(passed, ratios, strict=True)
    ]
