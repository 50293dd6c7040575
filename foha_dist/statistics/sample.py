"""The trials that count for one point, and its columns in the results."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from foha_dist.statistics.intervals import (
    mean_interval,
    median_interval,
    rmse_interval,
    wilson_interval,
)
from foha_dist.statistics.scores import resolved

ENDS = {
    "rmse_deg": ("rmse_lo_deg", "rmse_hi_deg"),
    "median_rmse_deg": ("median_rmse_lo_deg", "median_rmse_hi_deg"),
    "rmse_resolved_deg": ("rmse_resolved_lo_deg", "rmse_resolved_hi_deg"),
    "ospa_deg": ("ospa_lo_deg", "ospa_hi_deg"),
    "p_resolved": ("p_resolved_lo", "p_resolved_hi"),
}
"""The metrics that have an interval, and the columns that hold it."""
COUNT_ENDS = {"p_count_right": ("p_count_right_lo", "p_count_right_hi")}
"""The same, for points whose estimator counts."""

_FEW = 10
_OUTLYING = 50  # times the median squared error, which Gaussian errors do not reach


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """One entry for each trial, in rising order of `trials`."""

    trials: np.ndarray
    scores: np.ndarray
    """Has the fields of SCORE."""
    ospa_deg: np.ndarray
    wrapped: np.ndarray
    seconds: np.ndarray
    """NaN for trials that were stored without their time."""
    sources: int
    cutoff_deg: float
    counted: bool = False
    """Whether the estimator had to count the sources."""

    def values(self, metric: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the trials that enter a metric, and what each gives. An RMSE takes squares."""
        mse, whole = self.scores["mse_deg2"], resolved(self.scores, self.sources)
        if metric == "ospa_deg":
            return self.trials, self.ospa_deg
        if metric == "p_resolved":
            return self.trials, whole
        if metric == "p_count_right":
            return self.trials, ~np.isnan(mse)
        kept = ~np.isnan(mse) & (whole | (metric != "rmse_resolved_deg")) & (self.sources > 0)
        return self.trials[kept], np.sqrt(mse[kept]) if metric == "median_rmse_deg" else mse[kept]

    def figure(self, metric: str) -> tuple[float, float, float]:
        """Return a metric and the ends of its interval; NaN for what was not measured."""
        if not len(values := self.values(metric)[1]):
            return math.nan, math.nan, math.nan
        if metric.startswith("p_"):
            return values.sum() / len(values), *wilson_interval(int(values.sum()), len(values))
        if metric == "median_rmse_deg":
            return np.median(values), *median_interval(values)
        if metric == "ospa_deg":
            # The cost of a missed source is known, so this interval can allow for one unseen.
            low, high = mean_interval(values, self.cutoff_deg / math.sqrt(self.sources or 1))
            return values.mean(), low, min(high, self.cutoff_deg)
        return math.sqrt(values.mean()), *rmse_interval(values)


def _resting_on(mse: np.ndarray) -> str | None:
    """Say so if a few outlying trials are half of the squared error or more."""
    if not len(mse) or not mse.any():
        return None
    worst = np.sort(np.partition(mse, -min(_FEW, len(mse)))[-_FEW:])[::-1]
    shares = worst[worst > _OUTLYING * np.median(mse)].cumsum() / mse.sum()
    if (count := int(shares.searchsorted(0.5)) + 1) > len(shares):
        return None
    share = math.floor(100 * shares[count - 1])
    return f"the RMSE rests on {count} trial{'s' * (count > 1)} ({share}% of the squared error)"


def summarise(sample: Sample) -> dict[str, Any]:
    """Return the statistics columns, leaving out what was not measured."""
    if not len(scores := sample.scores):
        return {"trials": 0}
    failed, wrapped = np.isnan(scores["mse_deg2"]), int(sample.wrapped.sum())
    row: dict[str, Any] = {
        "trials": len(scores),
        "failed": int(failed.sum()),
        "misfit": int(scores["misfit"].sum()),
        "wrapped": wrapped,
        "sources_found": scores["found"].mean(),
        "worst_trial": int(sample.trials[np.where(failed, np.inf, scores["mse_deg2"]).argmax()]),
    }
    for metric, ends in (ENDS | COUNT_ENDS if sample.counted else ENDS).items():
        figures = zip((metric, *ends), sample.figure(metric), strict=True)
        row |= {name: value for name, value in figures if not math.isnan(value)}
    if sample.sources and not failed.all():
        row["bias_deg"] = scores["mean_error_deg"][~failed].mean()
    caveats = [_resting_on(scores["mse_deg2"][~failed])]
    if wrapped:
        caveats.append(f"estimates wrapped round endfire in {wrapped:,} trial{'s' * (wrapped > 1)}")
    return row | ({"caveat": "; ".join(filter(None, caveats))} if any(caveats) else {})
