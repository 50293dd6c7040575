"""The scores of single trials, which a worker computes and the results folder stores.

A source is found if some estimate is nearer to it than half the distance to its nearest neighbour.
A trial has failed if it gave the wrong number of directions. It is resolved if it did not fail and
found every source.
"""

from collections.abc import Sequence

import numpy as np

LONE_SOURCE_TOLERANCE_DEG = 1.0
"""A source that has no neighbour is found if an estimate is nearer than this."""

SCORE = np.dtype([("mse_deg2", "f8"), ("mean_error_deg", "f8"), ("found", "i2"), ("misfit", "?")])
"""One trial's scores. An error is estimate minus truth, with both sorted and paired in order.

    mse_deg2          the mean squared error over the sources; NaN if the trial failed
    mean_error_deg    the mean error over the sources; NaN if the trial failed
    found             how many of the sources were found
    misfit            whether the estimator warned that its model does not fit the data
"""


def padded(estimates: Sequence[np.ndarray], sources: int) -> np.ndarray:
    """Return the trials' angles as rows, at least `sources` wide, with NaN after their ends."""
    width = max(sources, *map(len, estimates))
    rows = np.full((len(estimates), width), np.nan)
    for row, angles in zip(rows, estimates, strict=True):
        row[: len(angles)] = angles
    return rows


def resolved(scores: np.ndarray, sources: int) -> np.ndarray:
    """Return which trials found every source, and no more."""
    return (scores["found"] == sources) & ~np.isnan(scores["mse_deg2"])


def _tolerances_deg(truth: np.ndarray) -> np.ndarray:
    """Return trials x sources: how near to each source an estimate must be to find it."""
    gaps = np.diff(truth, axis=1, prepend=-np.inf, append=np.inf)
    tolerances = np.minimum(gaps[:, :-1], gaps[:, 1:]) / 2
    tolerances[np.isinf(tolerances)] = LONE_SOURCE_TOLERANCE_DEG
    return tolerances


def score(truth: np.ndarray, estimates: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """Return a vector with the SCORE of each trial.

    `truth` is trials x sources, and `estimates` is as `padded` returns it. The rows of both are
    sorted and in degrees. `misfit` has a flag for each trial.
    """
    trials, sources = truth.shape
    scores = np.zeros(trials, SCORE)
    scores["misfit"] = misfit
    if sources:
        errors = estimates[:, :sources] - truth  # a trial with too few gets NaN from its padding
        scores["mse_deg2"] = (errors**2).mean(axis=1)
        scores["mean_error_deg"] = errors.mean(axis=1)
    too_many = ~np.isnan(estimates[:, sources:]).all(axis=1)
    scores["mse_deg2"][too_many] = np.nan
    scores["mean_error_deg"][too_many] = np.nan

    rows = zip(truth, estimates, _tolerances_deg(truth), strict=True)
    for trial, (true_deg, estimated_deg, tolerances) in enumerate(rows):
        # For each source, the estimates from `starts` up to `stops` are within its tolerance.
        starts = estimated_deg.searchsorted(true_deg - tolerances, "right")
        stops = estimated_deg.searchsorted(true_deg + tolerances)
        scores["found"][trial] = np.count_nonzero(stops > starts)
    return scores
