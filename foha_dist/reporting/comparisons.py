"""Every point against the one that differs from it only in having a given array or estimator."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from foha_dist.arrays.catalogue import canonical
from foha_dist.errors import InputError, listing
from foha_dist.job.options import PREFIX
from foha_dist.plan.point import Plan, Point
from foha_dist.reporting.study import Measured, Study
from foha_dist.reporting.tables import naming_cells, naming_columns
from foha_dist.statistics.comparisons import Ratio, stand_out
from foha_dist.statistics.metrics import COMPARED, METRICS

_COLUMNS = ["point", "against", "metric", "ratio", "ratio_lo", "ratio_hi", "verdict", "paired"]


@dataclass(frozen=True)
class Baseline:
    """What the others are compared with."""

    kind: str
    """`array` or `estimator`."""
    name: str

    def __str__(self) -> str:
        return f"{self.kind}={self.name}"

    def has(self, point: Point) -> bool:
        """Whether a point is one of the baseline's."""
        return self.name == (point.array.name if self.kind == "array" else point.estimator)


def find_baseline(plan: Plan, label: str) -> Baseline:
    """Read the name of an array or an estimator; `array=NAME` says which, if it could be both."""
    known = list(dict.fromkeys(Baseline("array", point.array.name) for point in plan.points))
    known += dict.fromkeys(Baseline("estimator", point.estimator) for point in plan.points)
    found = (
        [each for each in known if str(each) == label]
        or [each for each in known if each.name == label]
        or [each for each in known if canonical(each.name) == canonical(label) != ""]
    )
    if len(found) > 1:
        raise InputError(f"`{label}` is ambiguous; write {' or '.join(f'`{b}`' for b in found)}")
    if not found:
        raise InputError(listing("the array or estimator", label, (each.name for each in known)))
    return found[0]


def _swept_options(point: Point) -> dict[str, Any]:
    swept = (key for key in point.swept if key.startswith(PREFIX))
    return {key: point.settings[key] for key in swept if key in point.settings}


def _pairs(study: Study, baseline: Baseline) -> Iterator[tuple[Measured, Measured]]:
    def shared(point: Point) -> object:
        estimator = point.estimator, point.options
        return point.scene, estimator if baseline.kind == "array" else point.array.positions

    candidates: dict[object, list[Measured]] = defaultdict(list)
    for each in study.measured:
        if baseline.has(each[0]):
            candidates[shared(each[0])].append(each)
    sizes: dict[str, set[int]] = defaultdict(set)
    for point in filter(baseline.has, study.plan.points):
        sizes[point.experiment].add(len(point.array.positions))
    for point, sample in study.measured:
        # Other experiments are looked to only if this one lacks the baseline. A baseline of
        # several sizes is met at equal size.
        found = [
            (other, theirs)
            for other, theirs in ([] if baseline.has(point) else candidates.get(shared(point), []))
            if other.experiment == point.experiment or point.experiment not in sizes
            if len(sizes[other.experiment]) == 1
            or len(other.array.positions) == len(point.array.positions)
        ]

        def distance(each: Measured, point: Point = point) -> tuple[bool, bool, int]:
            other, trials = each[0], len(each[1].trials)
            return other.settings != point.settings, other.seed != point.seed, -trials

        # A baseline with a swept option is met at the same value, or at each if the point has none.
        variants: dict[object, list[Measured]] = defaultdict(list)
        for each in found:
            options = _swept_options(each[0])
            if all(_swept_options(point).get(key, own) == own for key, own in options.items()):
                variants[*options.items()].append(each)
        for alike in variants.values():
            yield (point, sample), min(alike, key=distance)


def comparisons_table(study: Study, baseline: Baseline) -> pd.DataFrame:
    """Return a row for each metric of each pair. Verdicts allow for how many there are."""
    rows: list[dict[str, Any]] = []
    ratios: list[Ratio] = []
    for (point, sample), (other, theirs) in _pairs(study, baseline):
        paired = point.seed == other.seed
        which = {
            "against": other.id,
            "paired": paired,
            **_swept_options(other),
            **naming_cells(point),
        }
        for metric in COMPARED:
            ratio = metric.ratio(sample, theirs, paired=paired)
            ratios.append(ratio)
            figures = {"ratio": ratio.value, "ratio_lo": ratio.low, "ratio_hi": ratio.high}
            rows.append(which | figures | {"metric": metric.column, "p_value": ratio.p_value})
    for row, clear in zip(rows, stand_out(ratios), strict=True):
        better = (row["ratio"] > 1) == (METRICS[row["metric"]].better == "higher")
        row["verdict"] = ("better" if better else "worse") if clear else "unclear"
    columns = dict.fromkeys([*_COLUMNS, "p_value", *naming_columns(study.plan)])
    return pd.DataFrame(rows, columns=list(columns))


def account(table: pd.DataFrame, baseline: Baseline) -> str:
    """Say how many comparisons were made, and how to read them."""
    made = table[table["ratio"].notna()]
    counts = ", ".join(
        f"{(made['verdict'] == each).sum():,} {each}" for each in ("better", "worse", "unclear")
    )
    text = (
        f"{len(made):,} comparisons with {baseline.name}: {counts}. A ratio is a point's figure "
        f"over {baseline.name}'s. Each 95% interval stands alone, but verdicts allow for their "
        "number, so that the chance of any false one is at most 5%."
    )
    if unpaired := int((~made["paired"].astype(bool)).sum()):
        text += f" In {unpaired:,} the seeds differ, so the trials are not paired."
    return text
