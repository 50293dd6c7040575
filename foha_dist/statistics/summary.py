"""A point's measured cells in the results: its metrics, its counts and any caveat."""

import math
from typing import Any

import numpy as np

from foha_dist.statistics.metrics import METRICS
from foha_dist.statistics.sample import Sample
from foha_dist.wording import plural

_FEW = 10  # trials
_OUTLYING = 50  # times the median squared error, which Gaussian errors do not reach


def _outlier_caveat(mse: np.ndarray) -> str | None:
    """Say so if a few outlying trials hold half or more of the sum of these squared errors."""
    if not mse.any():
        return None
    worst = np.sort(np.partition(mse, -min(_FEW, len(mse)))[-_FEW:])[::-1]
    shares = worst[worst > _OUTLYING * np.median(mse)].cumsum() / mse.sum()
    count = int(shares.searchsorted(0.5)) + 1
    if count > len(shares):
        return None
    percent = math.floor(100 * shares[count - 1])
    return f"the RMSE rests on {plural(count, 'trial')} ({percent}% of the squared error)"


def summarise(sample: Sample) -> dict[str, Any]:
    """Return the cells by column, leaving out what was not measured."""
    if not len(sample.trials):
        return {"trials": 0}
    mse = sample.scores["mse_deg2"]
    failed = np.isnan(mse)
    wrapped = int(sample.wrapped.sum())
    row: dict[str, Any] = {
        "trials": len(sample.trials),
        "failed": int(failed.sum()),
        "misfit": int(sample.scores["misfit"].sum()),
        "wrapped": wrapped,
        "worst_trial": int(sample.trials[np.where(failed, np.inf, mse).argmax()]),
    }
    for metric in METRICS.values():
        row |= metric.cells(sample)
    caveats = [_outlier_caveat(mse[~failed])]
    if wrapped:
        caveats.append(f"estimates wrapped round endfire in {plural(wrapped, 'trial')}")
    if any(caveats):
        row["caveat"] = "; ".join(filter(None, caveats))
    return row
