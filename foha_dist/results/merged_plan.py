"""One plan that has the points of several, for the report on merged folders.

Experiments of one name become one, so that the parts of a sweep make whole curves. They stay apart,
as `name` and `name (2)`, if two different points would otherwise look alike in the results table.

A point's `settings` are its cells in that table. Their keys are scenario keys, such as `snr_db`,
and options of its array or estimator, such as `options.loading`.
"""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from typing import Any

from foha_dist.job.layers import inherit
from foha_dist.job.options import OPTION_PREFIX
from foha_dist.plan.point import Plan, Point


def _scenario_keys(point: Point) -> set[str]:
    return {key for key in point.settings if not key.startswith(OPTION_PREFIX)}


def _option_keys(point: Point) -> set[str]:
    return {key for key in point.settings if key.startswith(OPTION_PREFIX)}


def _array_and_estimator(point: Point) -> tuple[str, int, str]:
    """Return the array's name, its number of sensors, and the estimator's name."""
    return point.array.name, len(point.array.positions), point.estimator


def _options_are_comparable(points: list[Point]) -> bool:
    """Whether points with one array, estimator and scene all set the same options.

    If one left an option at its default and another set it, they would have no cell to differ in.
    """
    first_keys: dict[object, set[str]] = {}
    for point in points:
        keys = _option_keys(point)
        if first_keys.setdefault((_array_and_estimator(point), point.scene), keys) != keys:
            return False
    return True


def _one_point_per_row(points: list[Point]) -> list[Point] | None:
    """Of points that share a row of the table, keep the one with most trials.

    Return None if two of them have different ids, and so different trials.
    """
    point_of_row: dict[object, Point] = {}
    for point in points:
        row = (_array_and_estimator(point), *sorted(point.settings.items()))
        kept = point_of_row.setdefault(row, point)
        if kept.id != point.id:
            return None
        if point.trials > kept.trials:
            point_of_row[row] = point
    return list(point_of_row.values())


def _differing_scenario_keys(first: Point, second: Point) -> list[str]:
    scenario = _scenario_keys(first)
    return [
        key
        for key, value in first.settings.items()
        if key in scenario and value != second.settings[key]
    ]


def _differing_option_keys(points: list[Point]) -> list[str]:
    """Return the options whose values differ between points of one array and estimator."""
    first_values: dict[object, object] = {}
    differing = []
    for point in points:
        for key in sorted(_option_keys(point)):
            value = point.settings[key]
            if first_values.setdefault((_array_and_estimator(point), key), value) != value:
                differing.append(key)
    return differing


def _in_job_order(points: list[Point], swept: tuple[str, ...]) -> list[Point]:
    """Sort as a job that listed them all would: by array, by estimator, then by each swept key.

    The values of each of those come in the order in which they first appear.
    """
    ranks: dict[tuple[int, object], int] = {}

    def sort_key(point: Point) -> list[int]:
        cells = [point.array.name, point.estimator, *(point.settings.get(key) for key in swept)]
        return [ranks.setdefault((column, cell), len(ranks)) for column, cell in enumerate(cells)]

    return sorted(points, key=sort_key)


def _join_experiments(first: list[Point], second: list[Point]) -> list[Point] | None:
    """Return the points of two experiments as one, or None if they must stay apart."""
    if first[0].seed != second[0].seed or _scenario_keys(first[0]) != _scenario_keys(second[0]):
        return None
    if not _options_are_comparable(first + second):
        return None
    points = _one_point_per_row(first + second)
    if points is None:
        return None
    # Whatever has several values in the joined experiment joins the sweep.
    keys = [
        *first[0].swept,
        *second[0].swept,
        *_differing_scenario_keys(first[0], second[0]),
        *_differing_option_keys(points),
    ]
    swept = tuple(dict.fromkeys(keys))
    return [dataclasses.replace(point, swept=swept) for point in _in_job_order(points, swept)]


def _unused_name(name: str, taken: Container[str]) -> str:
    """Return the first of `name`, `name (2)`, `name (3)` and so on that is not taken."""
    candidate = name
    number = 1
    while candidate in taken:
        number += 1
        candidate = f"{name} ({number})"
    return candidate


def _join_first_possible(
    experiments: dict[str, list[Point]], names: Iterable[str], points: list[Point]
) -> bool:
    """Add points to the first named experiment that can take them. Return whether any could."""
    for name in names:
        if name in experiments:
            joined = _join_experiments(experiments[name], points)
            if joined:
                experiments[name] = joined
                return True
    return False


def _merge_points(plans: Sequence[Plan]) -> tuple[Point, ...]:
    """Return the points of all the plans, each under its experiment's name in the merged plan."""
    experiments: dict[str, list[Point]] = {}
    new_names: dict[str, list[str]] = defaultdict(list)  # by an experiment's name in its own plan
    for plan in plans:
        for name, group in itertools.groupby(plan.points, key=lambda point: point.experiment):
            points = list(group)
            candidates = dict.fromkeys([*new_names[name], name])
            if not _join_first_possible(experiments, candidates, points):
                new_name = _unused_name(name, experiments)
                new_names[name].append(new_name)
                experiments[new_name] = points
    return tuple(
        dataclasses.replace(point, experiment=name)
        for name, points in experiments.items()
        for point in points
    )


def _merge_jobs(plans: Sequence[Plan]) -> dict[str, Any]:
    """Return a job with each distinct experiment of the plans, and the keys that it inherits."""
    experiments: dict[str, dict[str, Any]] = {}
    for plan in plans:
        top_level = {
            key: value for key, value in plan.job.items() if key not in ("experiments", "max_time")
        }
        for experiment in plan.job.get("experiments", [{}]):
            settings = inherit(top_level, experiment)
            is_repeat = any(
                earlier | {"name": settings["name"]} == settings for earlier in experiments.values()
            )
            if not is_repeat:
                name = _unused_name(settings["name"], experiments)
                experiments[name] = settings | {"name": name}
    return {"name": plans[0].name, "experiments": list(experiments.values())}


def merge_plans(plans: Sequence[Plan]) -> Plan:
    """Return a plan with every point. If one of `plans` has just those, it is returned itself."""
    points = _merge_points(plans)
    for plan in reversed(plans):
        if plan.points == points:
            return plan
    warnings = tuple(dict.fromkeys(warning for plan in plans for warning in plan.warnings))
    return Plan(name=plans[0].name, job=_merge_jobs(plans), points=points, warnings=warnings)
