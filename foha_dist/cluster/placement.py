"""Choosing the node that a task goes to, and how many tasks to keep out on Ray.

Left to itself, Ray keeps sending work to a node that was idle when its network failed, until it
declares that node dead, and the healthy nodes get none. So on several nodes, each core has one task
addressed to its node. As many again are left for Ray to place, since an autoscaler counts only
those. On one node, no task is addressed.

A node is known by Ray's id for it, and None stands for a task that is addressed to no node. A
*call* is one sending of a task to Ray.
"""

import math
import time
from collections import Counter
from collections.abc import Collection

import ray

_CALLS_PER_CORE = 2
_CALLS_WITHOUT_CORES = 4
"""Tasks kept waiting on a cluster with no cores, for an autoscaler to see."""
_REFRESH_SECONDS = 1


class Placement:
    """The cluster's living nodes that have cores, and how many calls are pending on each."""

    def __init__(self) -> None:
        self.hostnames: dict[str, str] = {}  # by node
        self.cores = 0  # on all the nodes
        self.most_memory_bytes = 0  # on any one node
        self._cores_of: dict[str, int] = {}
        self._pending_calls: Counter[str | None] = Counter()
        self._answered_at: dict[str, float] = {}
        self._avoided: set[str] = set()
        self._refreshed_at = -math.inf
        self.refresh()

    def refresh(self) -> None:
        """Ask Ray's head which nodes there are."""
        alive = [node for node in ray.nodes() if node["Alive"]]
        nodes = [node for node in alive if node["Resources"].get("CPU", 0) >= 1]
        nodes = [node for node in nodes if node["NodeID"] not in self._avoided]
        self._cores_of = {node["NodeID"]: int(node["Resources"]["CPU"]) for node in nodes}
        self.hostnames = {node["NodeID"]: node["NodeManagerHostname"] for node in nodes}
        self.cores = sum(self._cores_of.values())
        memories = [node["Resources"].get("memory", 0) for node in nodes]
        self.most_memory_bytes = int(max(memories, default=0))
        self._refreshed_at = time.monotonic()

    @property
    def is_stale(self) -> bool:
        """Whether it is time to `refresh`."""
        return time.monotonic() - self._refreshed_at > _REFRESH_SECONDS

    def mark_stale(self) -> None:
        """Make a refresh due at once."""
        self._refreshed_at = -math.inf

    def avoid(self, node: str) -> bool:
        """Treat a node as if it had no cores. Return whether it was in use until now."""
        was_in_use = node not in self._avoided
        self._avoided.add(node)
        self.refresh()
        return was_in_use

    def node_for_task(self) -> str | None:
        """Return the node for a new task, or None to let Ray choose.

        Ray cannot be told to avoid a node, so once one is avoided, every task is addressed.
        """
        if not self._avoided:
            return self.idle_node()
        load = {node: self._pending_calls[node] / cores for node, cores in self._cores_of.items()}
        return min(load, key=load.__getitem__, default=None)

    def idle_node(self, avoiding: Collection[str | None] = ()) -> str | None:
        """Return a node with fewer calls addressed to it than cores: the last such to answer.

        Return None if there is no such node, or if the cluster has only one.
        """
        if len(self._cores_of) < 2:
            return None
        idle = [
            node
            for node, cores in self._cores_of.items()
            if self._pending_calls[node] < cores and node not in avoiding
        ]
        return max(idle, key=lambda node: self._answered_at.get(node, -math.inf), default=None)

    @property
    def has_room(self) -> bool:
        """Whether another task is wanted, to keep two out for each core."""
        if not self.cores:
            return self._pending_calls.total() < _CALLS_WITHOUT_CORES
        if len(self._cores_of) == 1 or self._avoided:
            return self._pending_calls.total() < _CALLS_PER_CORE * self.cores
        return self._pending_calls[None] < self.cores or self.idle_node() is not None

    def add_call(self, node: str | None) -> None:
        """Count a call that was addressed to this node, or to none."""
        self._pending_calls[node] += 1

    def remove_call(self, node: str | None, *, answered: bool = False) -> None:
        """Count the end of such a call. `answered` says whether it returned a result."""
        self._pending_calls[node] -= 1
        if node and answered:
            self._answered_at[node] = time.monotonic()
