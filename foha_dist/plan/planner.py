"""From a job to its plan: every point, checked before any work starts."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from foha_dist import limits
from foha_dist.job.layers import inherit
from foha_dist.job.load import JobSource, Overrides, load
from foha_dist.job.options import PREFIX
from foha_dist.plan.expansion import Experiment, expand
from foha_dist.plan.point import Plan, Point
from foha_dist.plugins.plugin import Plugin, PluginPaths, read_plugin
from foha_dist.plugins.registry import Registry, open_registry

_MOST_ANGLES = 100 * limits.POINTS

log = logging.getLogger(__name__)


def _signal_warnings(points: list[Point], names: Registry) -> Iterator[str]:
    """Measure the power of each plugin's signal, on which the meaning of `snr_db` rests."""
    scenes = {(p.scene.signal, p.scene.signal_options): p.scene for p in points if p.scene}
    for (name, options), scene in scenes.items():
        if (draw := names.signals[name].function) and scene.angles_deg:
            shape = len(scene.angles_deg), min(-(-scene.snapshots // scene.oversampling), 10_000)
            try:
                draws = (draw(np.random.default_rng(n), *shape, **dict(options)) for n in range(16))
                powers = np.array([2 * np.mean(each.astype(float) ** 2) for each in draws])
            except Exception:  # the first trial will report it, as its point's error
                continue
            if abs(powers.mean() - 1) > 0.02 + powers.std():
                yield f"`snr_db` is for unit power, but the signal `{name}` has {powers.mean():.3g}"


def _warnings(points: list[Point], names: Registry) -> Iterator[str]:
    for point in points:
        if not (point.runnable and point.scene):
            continue
        if point.scene.signal == "gaussian" and names.estimators[point.call.name].order == 4:
            cause = "Gaussian sources have no fourth-order cumulant"
            yield f"{cause}, so that of `{point.estimator}` holds only noise"
        if point.scene.spacing == 0.5 and 90 in map(abs, point.scene.angles_deg):
            yield "at spacing 0.5, +90 and -90 degrees look the same: expect 180-degree errors"
    yield from _signal_warnings(points, names)
    if infeasible := [point for point in points if point.infeasible]:
        example = f"{infeasible[0].array.name}: {infeasible[0].infeasible}"
        yield f"{len(infeasible):,} of {len(points):,} points are infeasible ({example})"


def _one_kind_a_column(points: list[Point]) -> None:
    """Make text of every value of an option that is text anywhere."""
    cells = [(p.settings, key) for p in points for key in p.settings if key.startswith(PREFIX)]
    texts = {key for settings, key in cells if isinstance(settings[key], str)}
    for settings, key in cells:
        settings[key] = str(settings[key]) if key in texts else settings[key]


def make_plan(source: JobSource, overrides: Overrides = (), plugin: Plugin | None = None) -> Plan:
    """Validate a job whole and list its points. InputError carries every error found."""
    with open_registry(plugin) as names:
        return _plan(source, overrides, names, plugin.digest if plugin else None)


def _plan(source: JobSource, overrides: Overrides, names: Registry, digest: str | None) -> Plan:
    choices: dict[str, Any] = {"estimator": names.estimators, "signal": names.signals}
    job = load(source, overrides, choices | {"distortion": names.distortions})
    document, sound = job.document, not job.document.errors
    top = {key: value for key, value in job.settings.items() if key != "experiments"}
    experiments = [
        Experiment(inherit(top, own), own, ("experiments", index), document)
        for index, own in enumerate(job.settings.get("experiments", []))
    ] or [Experiment(top, top, (), document)]

    largest, total = (
        max(experiments, key=Experiment.size),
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
        points += expand(experiment, names, sound)
    document.raise_errors()
    _one_kind_a_column(points)
    return Plan(
        name=top["name"],
        job=job.settings,
        points=tuple(points),
        max_time=top.get("max_time"),
        plugin_digest=digest,
        warnings=tuple(dict.fromkeys(_warnings(points, names))),
    )


def plan_job(
    source: JobSource, overrides: Overrides, plugin_paths: PluginPaths
) -> tuple[Plan, Plugin | None]:
    """Read a job and its plugin for a user, logging the job's warnings."""
    plugin = read_plugin(plugin_paths)
    plan = make_plan(source, overrides, plugin)
    for warning in plan.warnings:
        log.warning("%s", warning)
    return plan, plugin
