"""From a job to its plan: every point, checked before any work starts."""

import itertools
import logging
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from foha_dist import limits
from foha_dist.arrays import catalogue
from foha_dist.arrays.ambiguity import ambiguity
from foha_dist.arrays.catalogue import Array
from foha_dist.errors import InputError
from foha_dist.experiment import scenario
from foha_dist.experiment.plugin import Plugin, Registry, read_plugin, registry
from foha_dist.experiment.point import Plan, Point, point_id
from foha_dist.job.document import Document, Place
from foha_dist.job.layers import inherit
from foha_dist.job.load import JobSource, Overrides, load
from foha_dist.job.schema import SCENARIO_KEYS

_MOST_ANGLES = 100 * limits.POINTS
_POINT_KEYS = (
    "seed",
    "trials",
    "precision",
    "min_trials",
    "max_misses",
    "ospa_cutoff_deg",
    "trial_timeout",
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Experiment:
    """An experiment's settings after inheritance, and the way back to their lines."""

    settings: dict[str, Any]
    own: dict[str, Any]
    place: Place
    document: Document

    @property
    def sweep(self) -> dict[str, list[Any]]:
        return self.settings.get("sweep", {})

    def complain(self, key: str, cause: str, *within: int) -> None:
        place: Place = ("sweep", key) if key in self.sweep else (key, *within)
        inherited = place[0] not in self.own and place[0] in self.settings
        self.document.complain(place if inherited else (*self.place, *place), cause)

    def size(self) -> int:
        lists = [self.settings.get("arrays", []), self.settings["estimators"], *self.sweep.values()]
        return math.prod(max(len(each), 1) for each in lists)

    def most_sources(self) -> int:
        counts = self.sweep.get("sources", [self.settings.get("sources", 1)])
        lists = self.sweep.get("angles_deg", [self.settings.get("angles_deg", [])])
        return max(*counts, *map(len, lists))

    def scenarios(self) -> Iterator[dict[str, Any]]:
        fixed = {key: value for key, value in self.settings.items() if key in SCENARIO_KEYS}
        for chosen in itertools.product(*self.sweep.values()):
            yield fixed | dict(zip(self.sweep, chosen, strict=True))


def _arrays(experiment: _Experiment, names: Registry, sound: bool) -> list[dict[int | None, Array]]:
    """Build each entry for each value of `sensors`. One of fixed size is built only once."""
    counts = experiment.sweep.get("sensors", [experiment.settings.get("sensors")])
    built: list[dict[int | None, Array]] = []
    labels: set[tuple[str, int]] = set()
    for index, entry in enumerate(experiment.settings.get("arrays", [])):
        fixed = entry.keys() & {"positions", "sensors", "sizes"}
        try:
            built.append(
                {
                    n: catalogue.from_entry(entry, n, names.arrays)
                    for n in (counts[:1] if fixed else counts)
                }
            )
        except InputError as error:
            if sound or "needs `sensors`" not in str(error):
                experiment.complain("arrays", str(error), index)
            continue
        own = {(array.name, len(array.positions)) for array in built[-1].values()}
        if repeated := own & labels:
            cause = f"two arrays are called `{min(repeated)[0]}`; give one another `label`"
            experiment.complain("arrays", cause, index)
        labels |= own
    return built


def _check_keys(experiment: _Experiment, sound: bool) -> None:
    settings = experiment.settings
    for key, items in {"estimators": settings["estimators"], **experiment.sweep}.items():
        if len(set(map(repr, items))) < len(items):
            experiment.complain(key, f"`{key}` lists a value twice")
    # A key that was dropped for an error of its own is not missing as well.
    if sound and "arrays" not in settings:
        experiment.complain("arrays", "`arrays` is missing")
    if sound and settings["trials"]:
        for cause in scenario.missing_keys({*settings, *experiment.sweep}):
            experiment.complain("", cause)


def _points(experiment: _Experiment, plugin: Plugin | None, sound: bool) -> list[Point]:
    names, settings = registry(plugin), experiment.settings
    _check_keys(experiment, sound)
    arrays, cases = _arrays(experiment, names, sound), []
    for case in experiment.scenarios():
        try:
            cases.append(
                (scenario.scene_of(case), scenario.coupling_of(case), scenario.shown(case))
            )
        except scenario.Conflict as conflict:
            experiment.complain(conflict.key, str(conflict))
            break
    if experiment.document.errors:
        return []

    shared: dict[str, Any] = {key: settings[key] for key in _POINT_KEYS if key in settings}
    shared["probed"] = "precision" in settings
    shared |= {"experiment": settings["name"], "swept": tuple(experiment.sweep)}
    points = []
    for by_count, estimator in itertools.product(arrays, settings["estimators"]):
        method = names.estimators[estimator]
        for scene, coupling, cells in cases:
            if (array := by_count.get(cells.get("sensors"))) is None:
                continue
            identity = [estimator, method.version]
            if plugin and array.family and array.provenance == "custom":
                identity.append(plugin.digest)
            infeasible = ambiguity(array.positions, float(cells["spacing"]))
            infeasible = infeasible or method.refusal(array.positions, int(cells.get("sources", 0)))
            points.append(
                Point(
                    id=point_id(array.positions, scene, settings["seed"], *identity),
                    array=array,
                    estimator=estimator,
                    scene=scene,
                    coupling=coupling,
                    settings=cells,
                    infeasible=infeasible,
                    **shared,
                )
            )
    if all(ambiguity(point.array.positions, float(point.settings["spacing"])) for point in points):
        key = "spacing" if float(points[0].settings["spacing"]) > 0.5 else "arrays"
        experiment.complain(key, str(points[0].infeasible))
    return points


def _warnings(points: list[Point], names: Registry) -> tuple[str, ...]:
    found: dict[str, None] = {}
    for point in points:
        if not (point.runnable and point.scene):
            continue
        if point.scene.signal == "gaussian" and names.estimators[point.estimator].order == 4:
            cause = "Gaussian sources have no fourth-order cumulant"
            found[f"{cause}, so that of `{point.estimator}` holds only noise"] = None
        first, last = point.scene.angles_deg[0], point.scene.angles_deg[-1]
        if point.scene.spacing == 0.5 and max(-first, last) == 90:
            found["at spacing 0.5, +90 and -90 degrees look the same: expect 180-degree errors"] = (
                None
            )
    if infeasible := [point for point in points if point.infeasible]:
        example = f"{infeasible[0].array.name}: {infeasible[0].infeasible}"
        found[f"{len(infeasible):,} of {len(points):,} points are infeasible ({example})"] = None
    return tuple(found)


def make_plan(source: JobSource, overrides: Overrides = (), plugin: Plugin | None = None) -> Plan:
    """Validate a job whole and list its points. InputError carries every error found."""
    names = registry(plugin)
    job = load(source, overrides, names.estimators)
    document, sound = job.document, not job.document.errors
    top = {key: value for key, value in job.settings.items() if key != "experiments"}
    experiments = [
        _Experiment(inherit(top, own), own, ("experiments", index), document)
        for index, own in enumerate(job.settings.get("experiments", []))
    ] or [_Experiment(top, top, (), document)]

    largest, total = (
        max(experiments, key=_Experiment.size),
        sum(each.size() for each in experiments),
    )
    key = next(iter(largest.sweep), "arrays")
    if total > limits.POINTS:
        largest.complain(key, f"the job has {total:,} points; the limit is {limits.POINTS:,}")
        document.raise_errors()
    if (angles := sum(each.size() * each.most_sources() for each in experiments)) > _MOST_ANGLES:
        largest.complain(key, f"points times sources is {angles:,}; the limit is {_MOST_ANGLES:,}")
        document.raise_errors()

    points: list[Point] = []
    seen: set[str] = set()
    for experiment in experiments:
        if (name := experiment.settings["name"]) in seen:
            experiment.complain("name", f"two experiments are called `{name}`")
        seen.add(name)
        points += _points(experiment, plugin, sound)
    document.raise_errors()
    return Plan(
        name=top["name"],
        job=job.settings,
        points=tuple(points),
        max_time=top.get("max_time"),
        plugin_digest=plugin.digest if plugin else None,
        warnings=_warnings(points, names),
    )


def plan_job(
    source: JobSource, overrides: Overrides, plugin_path: str | os.PathLike[str] | None
) -> tuple[Plan, Plugin | None]:
    """Read a job and its plugin for a user, logging the job's warnings."""
    plugin = read_plugin(plugin_path)
    plan = make_plan(source, overrides, plugin)
    for warning in plan.warnings:
        log.warning("%s", warning)
    return plan, plugin
