"""Scores of single trials."""

from collections.abc import Sequence

import numpy as np

LONE_SOURCE_TOLERANCE_DEG = 1.0

SCORE = np.dtype([("mse_deg2", "f8"), ("mean_error_deg", "f8"), ("found", "i2"), ("misfit", "?")])
"""One trial's scores. The first two are NaN unless it gave one direction for each source."""


def padded(estimates: Sequence[np.ndarray], sources: int) -> np.ndarray:
    """Return the trials' angles as rows, at least `sources` wide, with NaN after their ends."""
    rows = np.full((len(estimates), max(sources, *map(len, estimates))), np.nan)
    for row, angles in zip(rows, estimates, strict=True):
        row[: len(angles)] = angles
    return rows


def resolved(scores: np.ndarray, sources: int) -> np.ndarray:
    """Return which trials found every source, and no more."""
    return (scores["found"] == sources) & ~np.isnan(scores["mse_deg2"])


def score(truth: np.ndarray, estimates: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """Score trials x sources of sorted angles against estimates that are `padded`."""
    scores, sources = np.zeros(len(truth), SCORE), truth.shape[1]
    if sources:
        errors = estimates[:, :sources] - truth
        scores["mse_deg2"], scores["mean_error_deg"] = (errors**2).mean(axis=1), errors.mean(axis=1)
    too_many = ~np.isnan(estimates[:, sources:]).all(axis=1)
    scores["mse_deg2"][too_many] = scores["mean_error_deg"][too_many] = np.nan
    scores["misfit"] = misfit
    gaps = np.diff(truth, axis=1, prepend=-np.inf, append=np.inf)
    windows = np.minimum(gaps[:, :-1], gaps[:, 1:]) / 2
    windows[np.isinf(windows)] = LONE_SOURCE_TOLERANCE_DEG
    for trial, (true, found, window) in enumerate(zip(truth, estimates, windows, strict=True)):
        inside = found.searchsorted(true + window) > found.searchsorted(true - window, "right")
        scores["found"][trial] = np.count_nonzero(inside)
    return scores
