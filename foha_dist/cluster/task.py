"""The function that Ray's workers run. It stands alone so that they import little else."""

import atexit
import socket
from functools import cache
from typing import Any, NamedTuple

import ray

from foha_dist.errors import FohaError
from foha_dist.plugins.plugin import Plugin
from foha_dist.plugins.registry import MachineLacks, NotLoaded
from foha_dist.trials.runner import FilesMissing, TaskRunner
from foha_dist.trials.work import Segment, TaskResult


class NeedsFiles:
    """A worker's answer if its node lacks the plugin's files, and the task came without them."""


class UnfitNode(NamedTuple):
    """A worker's answer if its node lacks a package that the plugin needs."""

    node: str
    """Ray's id for it."""
    cause: str


@cache
def _this_workers_runner() -> TaskRunner:
    """Ray's tasks have no state of their own, so the runner belongs to the worker's process."""
    runner = TaskRunner()
    atexit.register(runner.close)
    return runner


def run_task(
    segments: list[Segment], plugin: Plugin | None, parcels: list[Any] | None = None
) -> TaskResult | NeedsFiles | UnfitNode:
    """Run a task on one of Ray's workers.

    `parcels` are Ray's references to those of the plugin's files. Since they are in a list, Ray
    copies one to this node only if it is asked for.
    """
    fetch_parcel = None if parcels is None else lambda number: ray.get(parcels[number])
    try:
        return _this_workers_runner().run(segments, plugin, fetch_parcel)
    except FilesMissing:
        return NeedsFiles()
    except MachineLacks as error:
        return UnfitNode(ray.get_runtime_context().get_node_id(), str(error))
    except NotLoaded as error:
        raise FohaError(f"on {socket.gethostname()}, {error}") from None
