"""thresholds.csv: where each curve of the probability of resolution crosses 50% and 90%.

A curve is the points of one experiment, array and estimator that differ only in one numeric key,
such as `snr_db`. statistics/thresholds.py finds a crossing and its 95% interval.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from foha_dist.arrays.coarray import dof
from foha_dist.plan.point import Point
from foha_dist.reporting.study import MeasuredPoint, Study
from foha_dist.statistics.metrics import METRICS
from foha_dist.statistics.thresholds import LEVELS, threshold

_CROSSING_COLUMNS = ["threshold", "threshold_lo", "threshold_hi"]

_CurveName = tuple[tuple[str, Any], ...]
"""The columns and values that all the points of a curve share."""


def numeric_swept_keys(point: Point) -> list[str]:
    """Return the swept keys for which a point has a number."""
    return [
        key
        for key in point.swept
        if key in point.settings and not isinstance(point.settings[key], str)
    ]


def _curve_name(point: Point, key: str) -> _CurveName:
    """Name the curve against `key` that a point lies on."""
    held_fixed = {name: point.settings.get(name) for name in point.swept}
    held_fixed["sensors"] = len(point.array.positions)
    del held_fixed[key]
    return (
        ("experiment", point.experiment),
        ("array", point.array.name),
        ("estimator", point.estimator),
        ("key", key),
        *held_fixed.items(),
    )


def _crossing(curve: list[MeasuredPoint], key: str, level: float) -> list[float]:
    """Return the value of `key` at which a curve crosses `level`, and its interval's two ends."""
    x = np.array([point.settings[key] for point, _ in curve], float)
    counts = []
    for _, sample in curve:
        _, is_resolved = METRICS["p_resolved"].values(sample)
        counts.append((is_resolved.sum(), len(is_resolved)))
    resolved, trials = np.array(counts)[x.argsort()].T
    x = np.sort(x)
    if key == "snapshots":  # which act by their ratio, as power does
        return np.exp(threshold(np.log(x), resolved, trials, level)).tolist()
    crossing = np.array(threshold(x, resolved, trials, level))
    return (crossing + 0.0).tolist()  # adding zero turns -0.0 into 0.0


def thresholds_table(study: Study) -> pd.DataFrame:
    """Return a row for each level, for each curve that has at least two points."""
    curves: dict[_CurveName, list[MeasuredPoint]] = defaultdict(list)
    for measured in study.measured:
        for key in numeric_swept_keys(measured.point):
            curves[_curve_name(measured.point, key)].append(measured)

    rows = []
    for name, curve in curves.items():
        if len(curve) < 2:
            continue
        cells = dict(name)
        key = cells["key"]
        cells["dof"] = None if key == "sensors" else dof(curve[0].point.array.positions)
        for level in LEVELS:
            crossing = dict(zip(_CROSSING_COLUMNS, _crossing(curve, key, level), strict=True))
            rows.append(cells | {"level": level} | crossing)

    swept = dict.fromkeys(key for point in study.plan.points for key in point.swept)
    held_fixed = [key for key in swept if key != "sensors" and any(key in row for row in rows)]
    columns = ["experiment", "array", "estimator", *held_fixed, "key", "level"]
    columns += [*_CROSSING_COLUMNS, "sensors", "dof"]
    dtypes = {"sensors": "Int64", "dof": "Int64"} | dict.fromkeys(_CROSSING_COLUMNS, "float64")
    return pd.DataFrame(rows, columns=columns).astype(dtypes)
