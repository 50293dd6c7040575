"""The measured part of a point's row in the results: its metrics, its counts and any caveat."""

import math
from typing import Any

import numpy as np

from foha_dist.statistics.intervals import student_interval
from foha_dist.statistics.metrics import METRICS
from foha_dist.statistics.sample import Sample
from foha_dist.wording import plural

# An outlier has over this many times the median squared error, which Gaussian errors do not reach.
_OUTLIER_FACTOR = 50
# The RMSE gets a caveat if so few outliers hold this share of the sum of the squared errors.
_MAX_OUTLIERS = 10
_DOMINANT_SHARE = 0.5


def _outlier_caveat(mse: np.ndarray) -> str | None:
    """Return a caveat if a few outliers dominate these trials' mean squared errors."""
    if not mse.any():
        return None
    candidates = min(_MAX_OUTLIERS, len(mse))
    worst = np.sort(np.partition(mse, -candidates)[-candidates:])[::-1]
    outliers = worst[worst > _OUTLIER_FACTOR * np.median(mse)]
    cumulative_shares = outliers.cumsum() / mse.sum()
    needed = int(cumulative_shares.searchsorted(_DOMINANT_SHARE)) + 1
    if needed > len(outliers):
        return None
    percent = math.floor(100 * cumulative_shares[needed - 1])
    return f"the RMSE rests on {plural(needed, 'trial')} ({percent}% of the squared error)"


def summarise(sample: Sample) -> dict[str, Any]:
    """Return the row's values by column, leaving out what was not measured."""
    if not len(sample.trials):
        return {"trials": 0}
    mse = sample.scores["mse_deg2"]
    failed = np.isnan(mse)
    wrapped = int(sample.wrapped.sum())
    worst = np.where(failed, np.inf, mse).argmax()  # a failure is worse than any error
    row: dict[str, Any] = {
        "trials": len(sample.trials),
        "failed": int(failed.sum()),
        "misfit": int(sample.scores["misfit"].sum()),
        "wrapped": wrapped,
        "worst_trial": int(sample.trials[worst]),
        "warned": sample.warned,
        "raised": sample.raised,
    }
    for metric in METRICS.values():
        row |= metric.cells(sample)
    for column, values in sample.extras.items():
        finite = values[np.isfinite(values)]
        if len(finite):
            low, high = student_interval(finite)
            row |= {column: finite.mean(), f"{column}_lo": low, f"{column}_hi": high}

    caveats = []
    outlier_caveat = _outlier_caveat(mse[~failed])
    if outlier_caveat:
        caveats.append(outlier_caveat)
    if wrapped:
        caveats.append(f"estimates wrapped round endfire in {plural(wrapped, 'trial')}")
    if sample.raised:
        caveats.append(f"the RMSE leaves out {plural(sample.raised, 'trial')} that raised")
    if caveats:
        row["caveat"] = "; ".join(caveats)
    return row
