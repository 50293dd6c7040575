"""One folder and one report from several, or from a mirror."""

import dataclasses
import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from foha_dist.errors import InputError
from foha_dist.job.layers import inherit
from foha_dist.job.options import PREFIX
from foha_dist.plan.point import Plan, Point
from foha_dist.results.copying import make_current, receive, require_results
from foha_dist.results.folder import Folder, Run
from foha_dist.results.stores import Store


def _row(point: Point) -> tuple[object, ...]:
    """Return what tells a point's row from the others of its experiment."""
    cells = sorted(point.settings.items())
    return point.array.name, len(point.array.positions), point.estimator, *cells


def _scenario(point: Point) -> set[str]:
    return {key for key in point.settings if not key.startswith(PREFIX)}


def _joined(first: list[Point], second: list[Point]) -> list[Point] | None:
    """Make one experiment of two, unless two different points would then look alike."""
    if first[0].seed != second[0].seed or _scenario(first[0]) != _scenario(second[0]):
        return None
    rows: dict[object, Point] = {}
    options: dict[object, set[str]] = {}
    for point in [*first, *second]:
        # An option that one leaves at its default and the other sets would have no cell to differ.
        keys = point.settings.keys() - _scenario(point)
        if options.setdefault((*_row(point)[:3], point.scene), keys) != keys:
            return None
        if (known := rows.setdefault(_row(point), point)).id != point.id:
            return None
        if point.trials > known.trials:
            rows[_row(point)] = point
    # An option joins the sweep if it differs between points that are otherwise named alike.
    cells: dict[object, object] = {}
    differing = [key for key in first[0].settings if key in _scenario(first[0])]
    differing = [key for key in differing if first[0].settings[key] != second[0].settings[key]]
    for point in rows.values():
        for key in sorted(point.settings.keys() - _scenario(point)):
            if (
                cells.setdefault((*_row(point)[:3], key), point.settings[key])
                != point.settings[key]
            ):
                differing.append(key)
    swept = tuple(dict.fromkeys([*first[0].swept, *second[0].swept, *differing]))
    # In the order of a job that had listed them all: by array, estimator, then each swept key.
    ranks: dict[object, int] = {}

    def place(point: Point) -> list[int]:
        cells = [point.array.name, point.estimator, *(point.settings.get(key) for key in swept)]
        return [ranks.setdefault(each, len(ranks)) for each in enumerate(cells)]

    return [dataclasses.replace(each, swept=swept) for each in sorted(rows.values(), key=place)]


def _unused(name: str, taken: Any) -> str:
    names = itertools.chain([name], (f"{name} ({number})" for number in itertools.count(2)))
    return next(each for each in names if each not in taken)


def _job(plans: Sequence[Plan]) -> dict[str, Any]:
    """Return a job with every plan's experiments, each of them whole."""
    experiments: dict[str, dict[str, Any]] = {}
    for plan in plans:
        top = {k: v for k, v in plan.job.items() if k not in ("experiments", "max_time")}
        for own in plan.job.get("experiments", [{}]):
            settings = inherit(top, own)
            if all(each | {"name": settings["name"]} != settings for each in experiments.values()):
                name = _unused(settings["name"], experiments)
                experiments[name] = settings | {"name": name}
    return {"name": plans[0].name, "experiments": list(experiments.values())}


def merged_plan(plans: Sequence[Plan]) -> Plan:
    """Return a plan with every point. Experiments of one name become one, where they can."""
    experiments: dict[str, list[Point]] = {}
    names: dict[str, list[str]] = {}
    for plan in plans:
        for name, group in itertools.groupby(plan.points, lambda point: point.experiment):
            points = list(group)
            for shown in dict.fromkeys([*names.setdefault(name, []), name]):
                if shown in experiments and (both := _joined(experiments[shown], points)):
                    experiments[shown] = both
                    break
            else:
                names[name].append(shown := _unused(name, experiments))
                experiments[shown] = points
    united = tuple(
        dataclasses.replace(point, experiment=name)
        for name, points in experiments.items()
        for point in points
    )
    if whole := [plan for plan in plans if plan.points == united]:
        return whole[-1]
    warnings = tuple(dict.fromkeys(warning for plan in plans for warning in plan.warnings))
    return Plan(name=plans[0].name, job=_job(plans), points=united, warnings=warnings)


def _gather(sources: Sequence[str | os.PathLike[str]], folder: Folder, *, unite: bool) -> None:
    if not (stores := [Store(each) for each in sources]):
        raise InputError("name the folders to merge")
    for store in stores:
        require_results(store)
    with folder.locked():
        latest: list[Run] = folder.runs[-1:] if unite else []
        latest += [receive(store, folder)[-1] for store in stores]
        plans = {run.plan: folder.plan(run) for run in latest}
        plan = merged_plan(list(plans.values()))
        run = next((run for run in reversed(latest) if plans[run.plan] is plan), None)
        if run is None:
            run = folder.begin(plan, None)
            run.state, run.versions = "finished", latest[-1].versions
            run.errors = {point: error for each in latest for point, error in each.errors.items()}
        make_current(folder, run)


def merge_folders(sources: Sequence[str | os.PathLike[str]], out: Path) -> None:
    """Gather folders into `out`, whose tables will then show all their points and its own."""
    _gather(sources, Folder(out), unite=True)


def copy_mirror(where: str, out: Path) -> None:
    """Bring a mirror into `out`, whose tables will then be the mirror's."""
    _gather([where], Folder(out), unite=False)
