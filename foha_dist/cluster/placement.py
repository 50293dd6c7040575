"""Which node a task goes to.

Left to itself, Ray keeps sending work to a node that was idle when its cable went, until it
declares that node dead, and the healthy nodes starve. So on several nodes each core has one task
addressed to its node. The rest stay unaddressed, since an autoscaler counts only those.
"""

import math
import time
from collections import Counter
from collections.abc import Collection

import ray

_LEAST_DEMAND = 4  # tasks kept waiting on a cluster with no CPUs, for an autoscaler to see


class Nodes:
    """The cluster's living nodes that have cores, and the tasks addressed to each."""

    def __init__(self) -> None:
        self._cores: dict[str, int] = {}
        self._held: Counter[str | None] = Counter()
        self._answered: dict[str, float] = {}
        self.names: dict[str, str] = {}
        self.cores, self.most_memory, self.surveyed = 0, 0, -math.inf
        self.survey()

    def survey(self) -> None:
        """Ask the head which nodes there are."""
        nodes = [each for each in ray.nodes() if each["Alive"]]
        nodes = [each for each in nodes if each["Resources"].get("CPU", 0) >= 1]
        self._cores = {each["NodeID"]: int(each["Resources"]["CPU"]) for each in nodes}
        self.names = {each["NodeID"]: each["NodeManagerHostname"] for each in nodes}
        self.cores = sum(self._cores.values())
        self.most_memory = int(max((n["Resources"].get("memory", 0) for n in nodes), default=0))
        self.surveyed = time.monotonic()

    def idle(self, avoiding: Collection[str | None] = ()) -> str | None:
        """Return a node with a core that has no task addressed to it: the last to have answered."""
        if len(self._cores) < 2:
            return None
        free = [n for n, cores in self._cores.items() if self._held[n] < cores]
        free = [node for node in free if node not in avoiding]
        return max(free, key=lambda node: self._answered.get(node, -math.inf), default=None)

    @property
    def has_room(self) -> bool:
        """Whether another task is wanted, to keep two a core in flight."""
        if len(self._cores) < 2:
            return self._held.total() < (2 * self.cores or _LEAST_DEMAND)
        return self._held[None] < self.cores or self.idle() is not None

    def hold(self, node: str | None) -> None:
        """Count a task that was addressed to this node, or to none."""
        self._held[node] += 1

    def free(self, node: str | None, *, answered: bool = False) -> None:
        """Count its end."""
        self._held[node] -= 1
        if node and answered:
            self._answered[node] = time.monotonic()
