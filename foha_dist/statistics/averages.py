"""Ways to average one value for each trial, each with its interval and its ratio of two points."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from foha_dist.statistics import intervals
from foha_dist.statistics.comparisons import (
    PairedIndices,
    Ratio,
    ratio_of_means,
    ratio_of_medians,
    ratio_of_proportions,
)
from foha_dist.statistics.intervals import Interval
from foha_dist.statistics.sample import Sample


@dataclass(frozen=True)
class Average:
    """A kind of average. The vectors that its functions take are not empty and hold no NaN."""

    centre: Callable[[np.ndarray], float]
    """Gives the average itself."""
    interval: Callable[[np.ndarray, Sample], Interval] | None = None
    """Gives the 95% interval. It is also handed the sample that the values came from."""
    ratio: Callable[[np.ndarray, np.ndarray, PairedIndices], Ratio] | None = None
    """Gives the first point's average over the second's."""


def _ratio_of_roots(first: np.ndarray, second: np.ndarray, pairs: PairedIndices) -> Ratio:
    ratio = ratio_of_means(first, second, pairs)
    return Ratio(math.sqrt(ratio.value), math.sqrt(ratio.low), math.sqrt(ratio.high), ratio.p_value)


def _interval_under_cutoff(distances_deg: np.ndarray, sample: Sample) -> Interval:
    """Return the interval of a mean OSPA distance, which cannot exceed the cut-off.

    One missed source makes a trial's distance at least cut-off / sqrt(sources). So the upper end
    can allow for such a trial even if none has occurred.
    """
    one_miss = sample.cutoff_deg / math.sqrt(sample.sources or 1)
    low, high = intervals.mean_interval(distances_deg, unseen=one_miss)
    return low, min(high, sample.cutoff_deg)


PLAIN_MEAN = Average(np.mean)
"""The mean of any numbers, with no interval."""
MEAN = Average(np.mean, lambda values, _: intervals.mean_interval(values), ratio_of_means)
"""The mean of numbers that are never negative."""
MEAN_UNDER_CUTOFF = Average(MEAN.centre, _interval_under_cutoff, MEAN.ratio)
"""The mean of OSPA distances."""
ROOT_OF_MEAN = Average(
    lambda squares: math.sqrt(squares.mean()),
    lambda squares, _: intervals.rmse_interval(squares),
    _ratio_of_roots,
)
"""The root of the mean of squared errors."""
MEDIAN = Average(np.median, lambda values, _: intervals.median_interval(values), ratio_of_medians)
"""The median of numbers that are never negative."""
SHARE = Average(
    lambda flags: flags.sum() / len(flags),
    lambda flags, _: intervals.wilson_interval(int(flags.sum()), len(flags)),
    lambda first, second, pairs: ratio_of_proportions(first != 0, second != 0, pairs),
)
"""The proportion of flags that are set. They are booleans, or 0 and 1."""
