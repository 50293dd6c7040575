"""Scores of single trials, and the statistics of many."""

import math

import numpy as np
import scipy.special

LONE_SOURCE_TOLERANCE_DEG = 1.0
_Z = 1.959963984540054  # the 97.5% point of the normal distribution

SCORE = np.dtype([("mse_deg2", "f8"), ("mean_error_deg", "f8"), ("found", "i2"), ("misfit", "?")])
"""One trial's scores. The first two are NaN if it gave fewer directions than there are sources."""


def score(truth: np.ndarray, estimates: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """Score trials x sources of sorted angles; missing estimates are trailing NaNs."""
    scores = np.zeros(len(truth), SCORE)
    errors = estimates - truth
    scores["mse_deg2"], scores["mean_error_deg"] = (errors**2).mean(axis=1), errors.mean(axis=1)
    scores["misfit"] = misfit
    gaps = np.diff(truth, axis=1, prepend=-np.inf, append=np.inf)
    windows = np.minimum(gaps[:, :-1], gaps[:, 1:]) / 2
    windows[np.isinf(windows)] = LONE_SOURCE_TOLERANCE_DEG
    for trial, (true, found, window) in enumerate(zip(truth, estimates, windows, strict=True)):
        inside = found.searchsorted(true + window) > found.searchsorted(true - window, "right")
        scores["found"][trial] = np.count_nonzero(inside)
    return scores


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """Return the 95% Wilson interval of a proportion."""
    centre = (successes + _Z**2 / 2) / (trials + _Z**2)
    half = _Z * math.sqrt(successes * (trials - successes) / trials + _Z**2 / 4) / (trials + _Z**2)
    return (centre - half if successes else 0.0), (centre + half if successes < trials else 1.0)


def rmse_interval(mse: np.ndarray) -> tuple[float, float] | None:
    """Return a 95% interval for the RMSE from each trial's mean squared error.

    The mean is given the gamma distribution with its estimated variance, which is skewed and
    positive as the truth is. For the upper end, the worst trial is counted once more, standing
    for the large errors not yet seen. No interval can allow for a kind of miss that never came.
    """
    count = len(mse)
    if count < 2:
        return None
    mean, variance = mse.mean(), mse.var(ddof=1) / count
    if variance <= (1e-12 * mean) ** 2:
        return math.sqrt(mean), math.sqrt(mean)
    extra = (mse.max() - mean) / count

    def quantile(mean: float, variance: float, level: float) -> float:
        return math.sqrt(scipy.special.gammaincinv(mean**2 / variance, level) * variance / mean)

    # Student's t widens the interval for few trials, where the variance itself is uncertain.
    variance *= (scipy.special.stdtrit(count - 1, 0.975) / _Z) ** 2
    lower = quantile(mean, variance, 0.025)
    return lower, quantile(mean + extra, variance + extra**2, 0.975)


def is_precise(scores: np.ndarray, precision: float) -> bool:
    """Whether half the width of the RMSE interval is at most `precision` times the RMSE."""
    mse = scores["mse_deg2"][~np.isnan(scores["mse_deg2"])]
    interval = rmse_interval(mse) if len(mse) >= 10 else None
    return interval is not None and interval[1] - interval[0] <= 2 * precision * math.sqrt(
        mse.mean()
    )


def summarise(trials: np.ndarray, scores: np.ndarray, sources: int) -> dict[str, float]:
    """Return the statistics columns for the given trial numbers, leaving out the unmeasured."""
    if not len(scores):
        return {"trials": 0}
    failed = np.isnan(scores["mse_deg2"])
    mse, resolved = scores["mse_deg2"][~failed], int((scores["found"] == sources).sum())
    row = {
        "trials": len(scores),
        "failed": int(failed.sum()),
        "misfit": int(scores["misfit"].sum()),
        "p_resolved": resolved / len(scores),
        "sources_found": scores["found"].mean(),
        "worst_trial": int(trials[np.where(failed, np.inf, scores["mse_deg2"]).argmax()]),
    }
    row["p_resolved_lo"], row["p_resolved_hi"] = wilson_interval(resolved, len(scores))
    if len(mse):
        row["rmse_deg"], row["median_rmse_deg"] = math.sqrt(mse.mean()), np.median(np.sqrt(mse))
        row["bias_deg"] = scores["mean_error_deg"][~failed].mean()
    if interval := rmse_interval(mse):
        row["rmse_lo_deg"], row["rmse_hi_deg"] = interval
    return row
