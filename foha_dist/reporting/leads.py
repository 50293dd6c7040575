"""Who led in each setting of an experiment, and whether the lead is more than chance.

A setting is one value of each swept key. The rivals in it are the points that have those values,
which differ in their array or estimator. The leader is the rival with the lowest mean error. Its
lead is clear if its mean is significantly below that of every other rival. The tests pair trials of
the same number, but the leader need not win each trial (docs/statistics.md, "Comparing").
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

from foha_dist.plan.point import Point
from foha_dist.reporting.sections import Section
from foha_dist.reporting.study import MeasuredPoint
from foha_dist.statistics.comparisons import Ratio, differ_significantly
from foha_dist.statistics.metric import Metric
from foha_dist.statistics.metrics import HEADLINE
from foha_dist.statistics.sample import Sample

SweptValues = tuple[object, ...]
"""A setting: the value of each of an experiment's swept keys, in their order."""
Rivals = dict[str, Sample]
"""The trials of each point of one setting, by a name that tells it from the others."""


@dataclass(kw_only=True)
class Lead:
    """The outcome in one setting, by one metric."""

    metric: Metric
    setting: SweptValues
    leader: str
    runner_up: str
    ratios: list[Ratio]
    """The leader's error over each other rival's, from the runner-up to the worst."""
    omits_trials: bool
    """Whether the metric left out some of the leader's trials, because they failed."""
    is_clear: bool = False

    @property
    def over_runner_up(self) -> Ratio:
        """The leader's error over the runner-up's."""
        return self.ratios[0]


def _array_name(point: Point, *, with_size: bool) -> str:
    """Return what a sentence calls a point's array."""
    name = point.array.name
    if with_size:
        name += f" (N = {len(point.array.positions)})"
    if point.array.provenance == "stand-in":  # our substitute for an array that a paper only names
        name += " (a stand-in)"
    return name


def rivals_by_setting(section: Section, measured: list[MeasuredPoint]) -> dict[SweptValues, Rivals]:
    """Group an experiment's measured points by setting, and name each by what tells it apart.

    A name is the array's, the estimator's, or "ARRAY with ESTIMATOR" if both vary. If neither does,
    it is the array's. It gives the number of sensors too if an array comes in several sizes, unless
    `sensors` is swept, and so is part of the setting.
    """
    with_size = "sensors" not in section.swept and section.has_array_of_several_sizes
    with_estimator = section.varies("estimator")
    with_array = section.varies("array") or with_size or not with_estimator
    all_values = {key: section.rows[key].dropna().unique().tolist() for key in section.swept}

    rivals: dict[SweptValues, Rivals] = defaultdict(dict)
    for point, sample in measured:
        names = []
        if with_array:
            names.append(_array_name(point, with_size=with_size))
        if with_estimator:
            names.append(point.estimator)
        # A point that does not take a swept option meets the others at each of its values.
        values = [
            [point.settings[key]] if key in point.settings else all_values[key]
            for key in section.swept
        ]
        for setting in itertools.product(*values):
            rivals[setting][" with ".join(names)] = sample
    return rivals


def _find_lead(metric: Metric, setting: SweptValues, rivals: Rivals) -> Lead | None:
    """Rank the rivals by a metric. Return None unless at least two have a value of it."""
    means = {}
    trials_used = {}
    for name, sample in rivals.items():
        _trial_numbers, values = metric.values(sample)
        if len(values):
            means[name] = values.mean()
            trials_used[name] = len(values)
    if len(means) < 2:
        return None
    leader, *others = sorted(means, key=lambda name: means[name])
    return Lead(
        metric=metric,
        setting=setting,
        leader=leader,
        runner_up=others[0],
        ratios=[metric.ratio(rivals[leader], rivals[name], paired=True) for name in others],
        omits_trials=trials_used[leader] < len(rivals[leader].trials),
    )


def _mark_clear_leads(leads: list[Lead]) -> None:
    """Set `is_clear`, with at most a 5% chance that any of the clear leads is false.

    `differ_significantly` sets that level, and corrects for the number of comparisons by Holm's
    method. Its tests are two-sided. The direction needs no check, since the leader has the lowest
    mean of the values that are compared, and so no ratio is above 1.
    """
    # The data chose each leader, so every pair of rivals was in effect compared.
    pair_count = sum(math.comb(len(lead.ratios) + 1, 2) for lead in leads)
    significant = differ_significantly(
        [ratio for lead in leads for ratio in lead.ratios], pair_count
    )
    start = 0
    for lead in leads:
        stop = start + len(lead.ratios)
        lead.is_clear = all(significant[start:stop])
        start = stop


def find_leads(rivals: dict[SweptValues, Rivals]) -> list[Lead]:
    """Return the leads in every setting by each `HEADLINE` metric in turn: OSPA, and then RMSE."""
    leads = []
    for metric in HEADLINE:
        for setting, own_rivals in rivals.items():
            lead = _find_lead(metric, setting, own_rivals)
            if lead is not None:
                leads.append(lead)
    _mark_clear_leads(leads)
    return leads
