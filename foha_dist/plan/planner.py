"""From a job to its plan: every point, checked before any work starts."""

import dataclasses
from collections.abc import Collection

from foha_dist import limits
from foha_dist.job.document import Document
from foha_dist.job.load import Job, JobSource, Overrides, load
from foha_dist.job.options import OPTION_PREFIX
from foha_dist.plan.expansion import expand
from foha_dist.plan.experiment import Experiment, experiments_of
from foha_dist.plan.point import Plan, Point
from foha_dist.plan.warnings import warnings_about
from foha_dist.plugins.plugin import Plugin, finding_key
from foha_dist.plugins.registry import Registry, open_registry

# A scene holds an angle for each source, so the limit on points alone does not bound memory.
_MOST_ANGLES = 100 * limits.POINTS


def _check_size(experiments: list[Experiment], document: Document) -> None:
    """Refuse a job that is too large to expand, and point at its largest experiment."""
    largest = max(experiments, key=Experiment.most_points)
    key = next(iter(largest.sweep), "arrays")
    points = sum(each.most_points() for each in experiments)
    if points > limits.POINTS:
        largest.complain(key, f"the job has {points:,} points; the limit is {limits.POINTS:,}")
        document.raise_errors()
    angles = sum(each.most_points() * each.most_sources() for each in experiments)
    if angles > _MOST_ANGLES:
        largest.complain(key, f"points times sources is {angles:,}; the limit is {_MOST_ANGLES:,}")
        document.raise_errors()


def _give_option_columns_one_type(points: list[Point]) -> None:
    """If an option is text at any point, make it text at all of them, in place."""
    text_columns = {
        column
        for point in points
        for column, cell in point.settings.items()
        if column.startswith(OPTION_PREFIX) and isinstance(cell, str)
    }
    for point in points:
        for column in text_columns & point.settings.keys():
            point.settings[column] = str(point.settings[column])


def _points_of(job: Job, registry: Registry) -> list[Point]:
    """Return the points of all a job's experiments, or raise all the errors that were found."""
    all_keys_valid = not job.document.errors
    experiments = experiments_of(job)
    _check_size(experiments, job.document)
    points: list[Point] = []
    names: set[str] = set()
    for experiment in experiments:
        name = experiment.settings["name"]
        if name in names:
            experiment.complain("name", f"two experiments are called `{name}`")
        names.add(name)
        points += expand(experiment, registry, all_keys_valid)
    job.document.raise_errors()
    _give_option_columns_one_type(points)
    return points


def read_job(source: JobSource, overrides: Overrides, registry: Registry) -> Job:
    """Read a job that may use these names. Its errors are kept for `plan_of` to raise."""
    choices: dict[str, Collection[str]] = {
        "estimator": registry.estimators,
        "signal": registry.signals,
        "distortion": registry.distortions,
    }
    return load(source, overrides, choices)


def plan_of(job: Job, registry: Registry) -> Plan:
    """Validate a whole job and list its points. An InputError carries every error found."""
    points = _points_of(job, registry)
    return Plan(
        name=job.settings["name"],
        job=job.settings,
        points=tuple(points),
        max_time=job.settings.get("max_time"),
        warnings=warnings_about(points, registry),
    )


def with_plugin(plan: Plan, plugin: Plugin) -> Plan:
    """Record in a plan which plugin it was made with, and what a rehearsal found of that."""
    points = []
    for point in plan.points:
        finding = None if point.built_in else plugin.findings.get(finding_key(*point.call))
        points.append(dataclasses.replace(point, **vars(finding)) if finding else point)
    return dataclasses.replace(
        plan,
        points=tuple(points),
        plugin_digest=plugin.digest,
        warnings=(*plan.warnings, *plugin.warnings),
        bundles=tuple(bundle.name for bundle in plugin.bundles),
    )


def make_plan(source: JobSource, overrides: Overrides = (), plugin: Plugin | None = None) -> Plan:
    """Read and plan a job. trials/preparation.py does so for a plugin that is not yet frozen."""
    with open_registry(plugin) as registry:
        plan = plan_of(read_job(source, overrides, registry), registry)
    return with_plugin(plan, plugin) if plugin else plan
