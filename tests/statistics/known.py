"""Simulated estimators whose true figures are known."""

from collections import defaultdict
from functools import cache

import numpy as np
import scipy.special

from foha_dist.statistics.comparisons import differ_significantly
from foha_dist.statistics.directions import Ragged, for_each_trial
from foha_dist.statistics.metrics import METRICS
from foha_dist.statistics.sample import Sample
from foha_dist.statistics.scores import SCORE, score

KINDS = ("light tails", "heavy tails", "5% misses")


def flat(rows):
    rows = [np.array(row, float) for row in rows]
    return Ragged(np.concatenate(rows), np.cumsum([0, *map(len, rows)], dtype=np.int32))


def _sample(scores, from_directions, sources, first=0):
    return Sample(
        trials=first + np.arange(len(scores)),
        scores=scores,
        from_directions=from_directions,
        wrapped=np.zeros(len(scores), bool),
        seconds=np.ones(len(scores)),
        sources=sources,
        cutoff_deg=2.0,
    )


def sample_of(truth, estimates, first=0):
    rows = flat(truth), flat(row[~np.isnan(row)] for row in estimates)
    settings = {"ospa_cutoff_deg": 2.0}
    from_directions = {
        column: for_each_trial(metric.of_directions, *rows, *map(settings.get, metric.settings))
        for column, metric in METRICS.items()
        if metric.of_directions
    }
    scores = score(truth, estimates, np.zeros(len(truth), bool))
    return _sample(scores, from_directions, truth.shape[1], first)


def methods(rng, kind, trials, scales, shared=0.6):
    """Return samples of one source's error. This much of their randomness is common."""
    z = shared**0.5 * rng.standard_normal((2, trials))
    samples = []
    for scale in scales:
        size, luck = z + (1 - shared) ** 0.5 * rng.standard_normal((2, trials))
        errors = scale * 0.05 * (np.exp(0.75 * size) if kind == "heavy tails" else np.abs(size))
        if kind == "5% misses":
            chance = scipy.special.ndtr(luck) / (0.05 * scale)
            errors = np.where(chance < 1, 2 + 40 * scipy.special.ndtr(size), errors)
        scores = np.zeros(trials, SCORE)
        scores["mse_deg2"], scores["found"] = errors**2, errors < 1
        samples.append(_sample(scores, {"ospa_deg": np.minimum(errors, 2)}, 1))
    return samples


@cache
def truths(kind, scale):
    """Return each metric from two million trials, by its definition."""
    (sample,) = methods(np.random.default_rng(99), kind, 2_000_000, [scale])
    errors = np.sqrt(sample.scores["mse_deg2"])
    return {
        "rmse_deg": np.mean(errors**2) ** 0.5,
        "median_rmse_deg": np.median(errors),
        "rmse_resolved_deg": np.mean(errors[errors < 1] ** 2) ** 0.5,
        "ospa_deg": np.minimum(errors, 2).mean(),
        "p_resolved": np.mean(errors < 1),
    }


def coverage(kind, trials, repeats, shared=0.6):
    """Return how often each interval holds its truth, and equal methods are called different."""
    rng, seen = np.random.default_rng(0), defaultdict(list)
    for _ in range(repeats):
        base, twin, worse = methods(rng, kind, trials, [1, 1, 1.5], shared)
        for column in truths(kind, 1):
            metric = METRICS[column]
            cells = metric.cells(base)
            true, other = truths(kind, 1)[column], truths(kind, 1.5)[column]
            low, high = (cells.get(end, np.nan) for end in metric.interval_columns)
            if column != "p_resolved":  # Wilson's is checked against SciPy's
                seen[column].append(low <= true <= high)
            ratio = metric.ratio(worse, base, paired=bool(shared))
            seen[f"ratio of {column}"].append(ratio.low <= other / true <= ratio.high)
            equal = metric.ratio(twin, base, paired=bool(shared))
            seen[f"{column} called different"] += differ_significantly([equal])
    return {name: np.mean(flags) for name, flags in seen.items()}


def threshold_coverage(shape, trials, step, repeats):
    """Return how often the interval holds the crossing of a known curve, placed at random."""
    from foha_dist.statistics.thresholds import LEVELS, threshold

    rng, x, held = np.random.default_rng(0), np.arange(-12, 12.1, step), []
    for _ in range(repeats):
        centre = rng.uniform(-2, 2)
        resolved = rng.binomial(trials, shape.cdf(x - centre))
        for level in LEVELS:
            _, low, high = threshold(x, resolved, np.full(len(x), trials), level)
            true = centre + shape.ppf(level)
            held.append(not (true < low or true > high))
    return np.mean(held)
