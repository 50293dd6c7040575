"""The aggregator, which is the Ray actor that holds a run's ledger, and the driver's proxy for it.

The ledger (results/ledger.py) stores finished trials, and says how many more each point needs.
"""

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

_POLL_SECONDS = 0.25
# An aggregator that does not answer a call in this time is taken to be lost.
_ANSWER_SECONDS = 300.0
_ANSWER_SECONDS_AFTER_SIGNAL = 10.0


class Aggregator(Ledger):
    """The ledger, under the name that Ray shows for the actor's process."""


class RemoteLedger:
    """Starts an aggregator and passes calls to it. They raise LedgerLost once it has died.

    Ray could restart the actor, but would not say that its unwritten trials were gone.
    """

    def __init__(self, folder: Path, points: Sequence[Point], stop: Stop) -> None:
        # It runs on the driver's node, whose disk holds the results, and takes none of its CPUs.
        this_node = ray.get_runtime_context().get_node_id()
        on_this_node = NodeAffinitySchedulingStrategy(this_node, soft=False)
        actor_class: Any = ray.remote(Aggregator)
        self._actor = actor_class.options(num_cpus=0, scheduling_strategy=on_this_node).remote(
            folder.absolute(), points
        )
        self._stop = stop

    def _await_answer(self, reference: Any) -> Any:
        """Return a call's result. Raise FohaError if it raised, or LedgerLost if it is lost."""
        started = time.monotonic()
        while True:
            ready, _ = ray.wait([reference], timeout=_POLL_SECONDS)
            if ready:
                break
            limit = _ANSWER_SECONDS_AFTER_SIGNAL if self._stop.signal else _ANSWER_SECONDS
            if time.monotonic() - started > limit:
                raise LedgerLost("it stopped answering")
        try:
            return ray.get(reference)
        except ray.exceptions.RayTaskError as error:
            if isinstance(error.cause, FohaError):
                raise FohaError(str(error.cause)) from None
            raise FohaError(f"the aggregator raised {one_line(error.cause)}") from None
        except ray.exceptions.RayError as error:
            # Ray's text has several lines, of which the last says why the actor died.
            raise LedgerLost(str(error).strip().splitlines()[-1]) from error

    def outstanding(self) -> tuple[dict[str, list[range]], dict[str, Need]]:
        """Return, by the id of a point or a probe, the missing trials and the need."""
        return self._await_answer(self._actor.outstanding.remote())

    def add(self, blocks: Sequence[Block]) -> dict[str, Need]:
        """Record finished trials, and return their points' needs."""
        return self._await_answer(self._actor.add.remote(blocks))

    def flush(self) -> None:
        """Write every trial that has been recorded."""
        self._await_answer(self._actor.flush.remote())

    def close(self) -> None:
        """End the actor."""
        ray.kill(self._actor)
