"""comparisons.csv: each point against its counterpart in a baseline.

The baseline is one array or estimator. A point's counterpart differs from it only in having that
array or estimator. docs/statistics.md, under "Comparing", gives the intervals and the tests.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from foha_dist.arrays.catalogue import canonical
from foha_dist.errors import InputError, listing
from foha_dist.job.options import OPTION_PREFIX
from foha_dist.plan.point import Plan, Point
from foha_dist.reporting.study import MeasuredPoint, Study
from foha_dist.reporting.tables import naming_cells, naming_columns
from foha_dist.statistics.comparisons import Ratio, differ_significantly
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
    found = [each for each in known if str(each) == label]
    if not found:
        found = [each for each in known if each.name == label]
    if not found and canonical(label):
        found = [each for each in known if canonical(each.name) == canonical(label)]
    if not found:
        raise InputError(listing("the array or estimator", label, (each.name for each in known)))
    if len(found) > 1:
        choices = " or ".join(f"`{each}`" for each in found)
        raise InputError(f"`{label}` is ambiguous; write {choices}")
    return found[0]


def _swept_options(point: Point) -> dict[str, Any]:
    swept = (key for key in point.swept if key.startswith(OPTION_PREFIX))
    return {key: point.settings[key] for key in swept if key in point.settings}


def _held_equal(point: Point, baseline: Baseline) -> object:
    """Return what a point and its counterpart must have in common."""
    if baseline.kind == "array":
        return point.scene, point.estimator, point.options
    return point.scene, point.array.positions


def _may_meet(point: Point, other: Point, baseline_sizes: dict[str, set[int]]) -> bool:
    """Whether `other`, a point of the baseline, has an experiment, size and options that suit.

    `baseline_sizes` has the baseline's numbers of sensors, in each experiment that includes it.
    """
    # Other experiments are looked to only if the point's own lacks the baseline.
    if other.experiment != point.experiment and point.experiment in baseline_sizes:
        return False
    has_several_sizes = len(baseline_sizes[other.experiment]) > 1
    if has_several_sizes and len(other.array.positions) != len(point.array.positions):
        return False
    own_options = _swept_options(point)
    return all(
        own_options[key] == value
        for key, value in _swept_options(other).items()
        if key in own_options
    )


def _closest(point: Point, candidates: list[MeasuredPoint]) -> MeasuredPoint:
    """Prefer the same settings, then the same seed, and then more trials."""

    def distance(candidate: MeasuredPoint) -> tuple[bool, bool, int]:
        other, sample = candidate
        return other.settings != point.settings, other.seed != point.seed, -len(sample.trials)

    return min(candidates, key=distance)


def _pairs(study: Study, baseline: Baseline) -> Iterator[tuple[MeasuredPoint, MeasuredPoint]]:
    """Yield each measured point outside the baseline, with its counterpart if it has one.

    If the baseline sweeps an option that the point does not take, it has one at each value.
    """
    candidates: dict[object, list[MeasuredPoint]] = defaultdict(list)
    for measured in study.measured:
        if baseline.has(measured.point):
            candidates[_held_equal(measured.point, baseline)].append(measured)
    baseline_sizes: dict[str, set[int]] = defaultdict(set)
    for point in study.plan.points:
        if baseline.has(point):
            baseline_sizes[point.experiment].add(len(point.array.positions))

    for measured in study.measured:
        point = measured.point
        if baseline.has(point):
            continue
        by_options: dict[object, list[MeasuredPoint]] = defaultdict(list)
        for candidate in candidates.get(_held_equal(point, baseline), []):
            if _may_meet(point, candidate.point, baseline_sizes):
                by_options[tuple(_swept_options(candidate.point).items())].append(candidate)
        for alike in by_options.values():
            yield measured, _closest(point, alike)


def _verdict(metric_column: str, ratio: Ratio, *, significant: bool) -> str:
    if not significant:
        return "unclear"
    higher_is_better = METRICS[metric_column].better == "higher"
    is_higher = ratio.value > 1
    return "better" if is_higher == higher_is_better else "worse"


def comparisons_table(study: Study, baseline: Baseline) -> pd.DataFrame:
    """Return a row for each metric of each pair. Verdicts allow for how many there are."""
    rows: list[dict[str, Any]] = []
    ratios: list[Ratio] = []
    for (point, sample), (other, other_sample) in _pairs(study, baseline):
        paired = point.seed == other.seed
        pair_cells = {"against": other.id, "paired": paired}
        pair_cells |= _swept_options(other) | naming_cells(point)
        for metric in COMPARED:
            if study.unranked.isdisjoint([point.id, other.id]):
                ratio = metric.ratio(sample, other_sample, paired=paired)
            else:
                ratio = Ratio()
            ratios.append(ratio)
            rows.append(
                {
                    **pair_cells,
                    "metric": metric.column,
                    "ratio": ratio.value,
                    "ratio_lo": ratio.low,
                    "ratio_hi": ratio.high,
                    "p_value": ratio.p_value,
                }
            )
    for row, ratio, significant in zip(rows, ratios, differ_significantly(ratios), strict=True):
        row["verdict"] = _verdict(row["metric"], ratio, significant=significant)
    columns = dict.fromkeys([*_COLUMNS, "p_value", *naming_columns(study.plan)])
    return pd.DataFrame(rows, columns=list(columns))


def summarise_comparisons(table: pd.DataFrame, baseline: Baseline) -> str:
    """Say how many comparisons a table holds, and how to read them."""
    made = table[table["ratio"].notna()]
    counts = ", ".join(
        f"{(made['verdict'] == verdict).sum():,} {verdict}"
        for verdict in ("better", "worse", "unclear")
    )
    text = (
        f"{len(made):,} comparisons with {baseline.name}: {counts}. A ratio is a point's figure "
        f"over {baseline.name}'s. Each 95% interval stands alone, but verdicts allow for their "
        "number, so that the chance of any false one is at most 5%."
    )
    unpaired = int((~made["paired"].astype(bool)).sum())
    if unpaired:
        text += f" In {unpaired:,} the seeds differ, so the trials are not paired."
    return text
