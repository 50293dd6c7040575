"""Scores of single trials."""

import numpy as np

LONE_SOURCE_TOLERANCE_DEG = 1.0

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
