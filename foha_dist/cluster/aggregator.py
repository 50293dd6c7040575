"""The aggregator actor, which keeps a run's ledger, and the driver's hold on it."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from foha_dist.cluster.driver import LedgerLost
from foha_dist.cluster.stop import Stop
from foha_dist.errors import FohaError, one_line
from foha_dist.plan.point import Point
from foha_dist.results.ledger import Ledger
from foha_dist.trials.work import Block, Need

_PATIENCE_SECONDS = 300.0
_PATIENCE_WHEN_STOPPING = 10.0


class Aggregator(Ledger):
    """The ledger, under the name that Ray shows for the actor's process."""


class RemoteLedger:
    """Has the methods of a Ledger, and raises LedgerLost when the actor has died.

    Ray could restart the actor, but would not say that its unwritten trials were gone.
    """

    def __init__(self, folder: Path, points: Sequence[Point], stop: Stop) -> None:
        # On the driver's node, whose disk holds the results, and holding none of its CPUs.
        here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
        actor: Any = ray.remote(Aggregator)
        self._actor = actor.options(num_cpus=0, scheduling_strategy=here).remote(
            folder.absolute(), points
        )
        self._stop = stop

    def _get(self, reference: Any) -> Any:
        started = time.monotonic()
        while not ray.wait([reference], timeout=0.25)[0]:
            patience = _PATIENCE_WHEN_STOPPING if self._stop.signal else _PATIENCE_SECONDS
            if time.monotonic() - started > patience:
                raise LedgerLost("it stopped answering")
        try:
            return ray.get(reference)
        except ray.exceptions.RayTaskError as error:
            known = isinstance(error.cause, FohaError)
            raise FohaError(
                str(error.cause) if known else f"the aggregator raised {one_line(error.cause)}"
            ) from None
        except ray.exceptions.RayError as error:
            raise LedgerLost(str(error).strip().splitlines()[-1]) from error

    def outstanding(self) -> tuple[dict[str, list[range]], dict[str, Need]]:
        return self._get(self._actor.outstanding.remote())

    def add(self, blocks: Sequence[Block]) -> dict[str, Need]:
        return self._get(self._actor.add.remote(blocks))

    def flush(self) -> None:
        self._get(self._actor.flush.remote())

    def close(self) -> None:
        """End the actor."""
        ray.kill(self._actor)
