"""Where a task comes in: in this process with `--workers 0`, or in each of Ray's workers."""

from collections.abc import Callable

from foha_dist import locks
from foha_dist.errors import FohaError
from foha_dist.plugins.plugin import Plugin
from foha_dist.plugins.registry import require_packages
from foha_dist.plugins.store import FileStore, Parcels, cache_folder
from foha_dist.trials.guard import Guard, can_guard
from foha_dist.trials.host import PluginHost
from foha_dist.trials.trial import run_segments
from foha_dist.trials.warmup import warm_up
from foha_dist.trials.work import Segment, TaskResult, estimator_names


class FilesMissing(FohaError):
    """This machine's store lacks files of the plugin, and no way to fetch them was given."""


class TaskRunner:
    """Runs one task at a time, and owns what tasks may need. Its owner closes it.

    That is the loaded plugin, and a child process for trials with a time limit. Each is slow to
    start, so it starts only when a task needs it, and is then kept for the next.
    """

    def __init__(self) -> None:
        self._host = PluginHost()
        self._guard = Guard()
        self._ready_for: str | None = None  # the token of a plugin

    def run(
        self,
        segments: list[Segment],
        plugin: Plugin | None,
        fetch_parcel: Callable[[int], bytes] | None = None,
    ) -> TaskResult:
        """Run a task, compiling the numerical code first if this machine has not.

        `fetch_parcel` returns a parcel of the plugin's files; see plugins/store.py.
        """
        if plugin and plugin.token != self._ready_for:
            require_packages(plugin)
            _gather_files(plugin, fetch_parcel)
            self._ready_for = plugin.token
        warm_up(estimator_names(segments))
        timeouts = {point: limit for each in segments for point, limit in each.timeouts.items()}
        if timeouts and can_guard(plugin):
            return self._guard.run(segments, plugin, timeouts)
        result = run_segments(segments, self._host.names(plugin))
        self._host.end_task()
        return result

    def close(self) -> None:
        """Unload the plugin and end the child. A later task would start them again."""
        self._host.close()
        self._guard.close()


def _gather_files(plugin: Plugin, fetch_parcel: Callable[[int], bytes] | None) -> None:
    """See that this machine's store has the plugin's files. One worker fetches them for all."""
    store = FileStore()
    missing = store.missing(plugin.files)
    if not missing:
        return
    if fetch_parcel is None:
        raise FilesMissing(f"the cache has lost its copy of {missing[0].path}; run again")
    with locks.locked(cache_folder() / "receiving.lock"):
        store.receive(Parcels(plugin.files), fetch_parcel)
        store.remove_unused()
