"""Ways to turn one value for each trial into a point's figure, and two points into a ratio."""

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
    ratio_of_shares,
)
from foha_dist.statistics.intervals import Interval
from foha_dist.statistics.sample import Sample


@dataclass(frozen=True)
class Average:
    """Each function takes a vector of values that is not empty and holds no NaN."""

    centre: Callable[[np.ndarray], float]
    interval: Callable[[np.ndarray, Sample], Interval] | None = None
    """Gives the 95% interval. It is also handed the sample that the values came from."""
    ratio: Callable[[np.ndarray, np.ndarray, PairedIndices], Ratio] | None = None
    """Gives the first point's figure over the second's."""


def _ratio_of_roots(first: np.ndarray, second: np.ndarray, pairs: PairedIndices) -> Ratio:
    ratio = ratio_of_means(first, second, pairs)
    return Ratio(math.sqrt(ratio.value), math.sqrt(ratio.low), math.sqrt(ratio.high), ratio.p_value)


def _interval_under_cutoff(distances_deg: np.ndarray, sample: Sample) -> Interval:
    """A missed source costs OSPA the cut-off over sqrt(sources), so one unseen is allowed for."""
    one_miss = sample.cutoff_deg / math.sqrt(sample.sources or 1)
    low, high = intervals.mean_interval(distances_deg, unseen=one_miss)
    return low, min(high, sample.cutoff_deg)


PLAIN_MEAN = Average(np.mean)
"""Of any numbers, with no interval."""
MEAN = Average(np.mean, lambda values, _: intervals.mean_interval(values), ratio_of_means)
"""Of numbers that are never negative."""
MEAN_UNDER_CUTOFF = Average(MEAN.centre, _interval_under_cutoff, MEAN.ratio)
"""Of OSPA distances."""
ROOT_OF_MEAN = Average(
    lambda squares: math.sqrt(squares.mean()),
    lambda squares, _: intervals.rmse_interval(squares),
    _ratio_of_roots,
)
"""Of squared errors."""
MEDIAN = Average(np.median, lambda values, _: intervals.median_interval(values), ratio_of_medians)
"""Of numbers that are never negative."""
SHARE = Average(
    lambda flags: flags.sum() / len(flags),
    lambda flags, _: intervals.wilson_interval(int(flags.sum()), len(flags)),
    lambda first, second, pairs: ratio_of_shares(first != 0, second != 0, pairs),
)
"""Of flags: booleans, or 0 and 1."""
