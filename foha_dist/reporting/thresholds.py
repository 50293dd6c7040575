"""The table of where each curve of resolution crosses 50% and 90%."""

from collections import defaultdict

import numpy as np
import pandas as pd

from foha_dist.arrays.coarray import dof
from foha_dist.reporting.study import Measured, Study
from foha_dist.statistics.metrics import METRICS
from foha_dist.statistics.thresholds import LEVELS, threshold

FIGURES = ["threshold", "threshold_lo", "threshold_hi"]


def _crossing(curve: list[Measured], key: str, level: float) -> list[float]:
    x = np.array([point.settings[key] for point, _ in curve], float)
    flags = [METRICS["p_resolved"].values(sample)[1] for _, sample in curve]
    counts = np.array([(each.sum(), len(each)) for each in flags])[x.argsort()]
    # Snapshots act by their ratio, as power does.
    there, back = (np.log, np.exp) if key == "snapshots" else (np.positive, np.positive)
    figures: np.ndarray = np.array(threshold(there(np.sort(x)), counts[:, 0], counts[:, 1], level))
    return back(figures + 0.0).tolist()


def thresholds_table(study: Study) -> pd.DataFrame:
    """Return a row for each level, for each curve against each numeric key that is swept."""
    curves: dict[tuple[object, ...], list[Measured]] = defaultdict(list)
    for point, sample in study.measured:
        for key in point.swept:
            if not isinstance(point.settings.get(key, ""), str):
                cells = {"experiment": point.experiment, "array": point.array.name}
                which = cells | {"estimator": point.estimator, "key": key}
                others = {name: point.settings.get(name) for name in point.swept}
                others["sensors"] = len(point.array.positions)
                del others[key]
                curves[*which.items(), *others.items()].append((point, sample))
    rows = []
    for names, curve in curves.items():
        row: dict[str, object] = dict(names)  # type: ignore[arg-type]
        if len(curve) > 1:
            row["dof"] = None if row["key"] == "sensors" else dof(curve[0][0].array.positions)
            for level in LEVELS:
                figures = zip(FIGURES, _crossing(curve, str(row["key"]), level), strict=True)
                rows.append(row | {"level": level} | dict(figures))
    swept = dict.fromkeys(key for point in study.plan.points for key in point.swept)
    others_ = [key for key in swept if key != "sensors" and any(key in row for row in rows)]
    columns = ["experiment", "array", "estimator", *others_, "key", "level", *FIGURES]
    table = pd.DataFrame(rows, columns=[*columns, "sensors", "dof"])
    return table.astype({"sensors": "Int64", "dof": "Int64"} | dict.fromkeys(FIGURES, "float64"))
