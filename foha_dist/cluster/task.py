"""The function that Ray's workers run. It stands alone so that they import little else."""

import atexit
from functools import cache

from foha_dist.plugins.plugin import Plugin
from foha_dist.trials.runner import TaskRunner
from foha_dist.trials.work import Segment, TaskResult


@cache
def _this_workers_runner() -> TaskRunner:
    """Ray's tasks have no state of their own, so the runner belongs to the worker's process."""
    runner = TaskRunner()
    atexit.register(runner.close)
    return runner


def run_task(segments: list[Segment], plugin: Plugin | None) -> TaskResult:
    """Run a task on one of Ray's workers."""
    return _this_workers_runner().run(segments, plugin)
