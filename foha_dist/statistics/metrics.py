"""The metrics, by column. To add one, write the value of each trial and give it a line here.

metric.py explains the fields. scores.py defines a found source, a failed trial and a resolved one.
"""

import numpy as np

from foha_dist.statistics.averages import (
    MEAN_UNDER_CUTOFF,
    MEDIAN,
    PLAIN_MEAN,
    ROOT_OF_MEAN,
    SHARE,
)
from foha_dist.statistics.directions import ospa
from foha_dist.statistics.metric import Metric
from foha_dist.statistics.sample import Sample
from foha_dist.statistics.scores import resolved


def _mean_squared_error(sample: Sample) -> np.ndarray:
    """Return each trial's, in degrees squared; NaN if it failed, or if there are no sources."""
    return np.where(sample.sources > 0, sample.scores["mse_deg2"], np.nan)


def _mean_error(sample: Sample) -> np.ndarray:
    """Return each trial's mean of estimate minus truth, in degrees; NaN in the same cases."""
    return np.where(sample.sources > 0, sample.scores["mean_error_deg"], np.nan)


def _root_mean_squared_error(sample: Sample) -> np.ndarray:
    return np.sqrt(_mean_squared_error(sample))


def _is_resolved(sample: Sample) -> np.ndarray:
    return resolved(sample.scores, sample.sources)


def _mean_squared_error_if_resolved(sample: Sample) -> np.ndarray:
    return np.where(_is_resolved(sample), _mean_squared_error(sample), np.nan)


def _count_is_right(sample: Sample) -> np.ndarray:
    return ~np.isnan(sample.scores["mse_deg2"])


def _sources_found(sample: Sample) -> np.ndarray:
    return sample.scores["found"]


_TABLE = [
    Metric("rmse_deg", "RMSE", ROOT_OF_MEAN, of_scores=_mean_squared_error, omits_failures=True),
    Metric(
        "median_rmse_deg",
        "Median",
        MEDIAN,
        of_scores=_root_mean_squared_error,
        long_name="Median RMSE of a trial",
        omits_failures=True,
    ),
    Metric(
        "rmse_resolved_deg",
        "Resolved RMSE",
        ROOT_OF_MEAN,
        of_scores=_mean_squared_error_if_resolved,
        long_name="RMSE of resolved trials",
        prominent=False,
    ),
    Metric(
        "ospa_deg", "OSPA", MEAN_UNDER_CUTOFF, of_directions=ospa, settings=("ospa_cutoff_deg",)
    ),
    Metric(
        "p_resolved",
        "Resolved",
        SHARE,
        of_scores=_is_resolved,
        better="higher",
        scale="probability",
        long_name="Probability of resolution",
        spec=".3f",
    ),
    Metric(
        "p_count_right",
        "Count right",
        SHARE,
        of_scores=_count_is_right,
        better=None,
        scale="probability",
        long_name="Probability of the right count",
        spec=".3f",
        needs_counting=True,
    ),
    Metric(
        "sources_found",
        "Found",
        PLAIN_MEAN,
        of_scores=_sources_found,
        scale="linear",
        long_name="Sources found",
        spec=".2f",
    ),
    Metric(
        "bias_deg",
        "Bias",
        PLAIN_MEAN,
        of_scores=_mean_error,
        scale="linear",
        prominent=False,
        omits_failures=True,
    ),
]
METRICS = {metric.column: metric for metric in _TABLE}
COMPARED = [metric for metric in _TABLE if metric.is_compared]
HEADLINE = [METRICS["ospa_deg"], METRICS["rmse_deg"]]
"""The metrics by which the report says which array or estimator is best, and draws ratios."""
