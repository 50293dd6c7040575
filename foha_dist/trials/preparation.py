"""From a user's job and plugins to a plan that can be run: watch, freeze, rehearse and plan.

A point's id depends on its plugin's files, and which files those are shows only when the plugin
runs the job's points. So a draft plan is made first, with the plugin in place.
"""

import contextlib
import logging
import os
import tempfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from foha_dist.errors import InputError
from foha_dist.job.load import Job, JobSource, Overrides
from foha_dist.plan.planner import make_plan, plan_of, read_job, with_plugin
from foha_dist.plan.point import Plan, Point
from foha_dist.plugins.finding.freezing import Freezer
from foha_dist.plugins.finding.watching import WatchLog
from foha_dist.plugins.installed import is_within
from foha_dist.plugins.naming import Includes, Plugins, read_plugin
from foha_dist.plugins.plugin import Plugin
from foha_dist.plugins.registry import open_registry
from foha_dist.plugins.remarks import show_new
from foha_dist.plugins.store import FileStore

if TYPE_CHECKING:
    from foha_dist.trials.rehearsal import Rehearsal

RUN_LIMIT_SECONDS = 60.0
"""The longest that the start of a run waits for one trial of a rehearsal."""
CHECK_LIMIT_SECONDS = 3600.0
_MOST_ROUNDS = 20

log = logging.getLogger(__name__)


class Prepared(NamedTuple):
    """A job that is ready to run."""

    plan: Plan
    plugin: Plugin | None
    """It is frozen."""
    failures: list[tuple[Point, str]]
    """The points whose first trial failed in the rehearsal, each with the cause."""


def _texts_in_options(plan: Plan) -> Iterator[str]:
    """Yield the text in any option's value, which may be the name of a file of weights."""
    scenes = {point.scene for point in plan.points if point.scene}
    all_options = {point.options for point in plan.points if not point.built_in}
    all_options |= {scene.signal_options + scene.distortion_options for scene in scenes}
    for options in all_options:
        for _, value in options:
            values = value if isinstance(value, tuple) else (value,)
            yield from (each for each in values if isinstance(each, str))


def _freeze(named: Plugin, freezers: list[Freezer], rehearsal: "Rehearsal") -> Plugin:
    """Freeze a plugin and rehearse it, and do both again with any file that it lacked."""
    for _ in range(_MOST_ROUNDS):
        parts, warnings = zip(*(freezer.freeze() for freezer in freezers), strict=True)
        frozen = named.renewed(parts=parts)
        rehearsal.perform(frozen)
        if not rehearsal.missing_files:
            break
        for part, freezer in zip(parts, freezers, strict=True):
            own_folder = [os.path.normpath(part.folder)]
            freezer.add(path for path in rehearsal.missing_files if is_within(path, own_folder))
    all_warnings = [warning for own in warnings for warning in own]
    return frozen.renewed(findings=rehearsal.findings, warnings=all_warnings)


def _draft(watched: Plugin, source: JobSource, overrides: Overrides) -> tuple[Job, Plan]:
    """Read and plan a job, with its plugin in place. If one of its arrays raises, show where."""
    with open_registry(watched) as registry:
        job = read_job(source, overrides, registry)
        try:
            return job, plan_of(job, registry)
        except InputError:
            assert registry.channel
            show_new([each for each in registry.channel.take() if each.kind == "raised"], set())
            raise


def _prepare_with(named: Plugin, source: JobSource, overrides: Overrides, check: bool) -> Prepared:
    """Do the work of `prepare`, for a job that has a plugin."""
    with tempfile.TemporaryDirectory(prefix="foha-watch-") as folder:
        freezers = [Freezer(part, WatchLog(folder, n)) for n, part in enumerate(named.parts)]
        watched = named.renewed(watch_folder=folder)
        job, plan = _draft(watched, source, overrides)
        texts = set(_texts_in_options(plan))
        for freezer in freezers:
            freezer.mention(texts)

        # This import is slow, so a mistake in the job is reported before it.
        from foha_dist.trials.rehearsal import Rehearsal

        limit_seconds = CHECK_LIMIT_SECONDS if check else RUN_LIMIT_SECONDS
        limit_seconds = min(limit_seconds, max(plan.max_time or limit_seconds, 1.0))
        with contextlib.closing(Rehearsal(plan, limit_seconds)) as rehearsal:
            rehearsal.watch(watched)
            have_made_files = [freezer.forget_new_outputs() for freezer in freezers]
            if any(have_made_files):
                rehearsal.watch(watched.renewed())
            # A run's workers will say the rest for themselves, but an exception should not wait.
            shown: set[str] = set()
            show_new([each for each in rehearsal.remarks if check or each.kind == "raised"], shown)
            frozen = _freeze(named, freezers, rehearsal)

    if any(part.digest != part.entry_digest for part in frozen.parts):
        with open_registry(frozen) as registry:
            plan = plan_of(job, registry)
    FileStore().remove_unused()
    frozen = frozen.renewed(shown=frozenset(shown))
    for warning in dict.fromkeys(rehearsal.warnings):
        log.warning("%s", warning)
    return Prepared(with_plugin(plan, frozen), frozen, rehearsal.failures)


def prepare(
    source: JobSource,
    overrides: Overrides = (),
    plugin: Plugins = None,
    include: Includes = None,
    *,
    check: bool = False,
) -> Prepared:
    """Plan a job, with any plugin frozen and rehearsed, and log the warnings.

    With `check`, the rehearsal waits for slow trials, and shows all that the plugin says.
    """
    named = read_plugin(plugin, include)
    if named:
        prepared = _prepare_with(named, source, overrides, check)
    else:
        prepared = Prepared(make_plan(source, overrides), None, [])
    for warning in prepared.plan.warnings:
        log.warning("%s", warning)
    return prepared
