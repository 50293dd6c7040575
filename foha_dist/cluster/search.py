"""Running the search for arrays on several cores.

arrays/search.py has the search itself. A *chain* is one random walk over arrays, which `advance`
continues for a given time, called a *stretch*. Here each core has an independent chain, each
stretch is a Ray task, and the best array that any chain reports is kept.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

from foha_dist.arrays.coarray import Positions
from foha_dist.arrays.search import Chain, SearchLimits, advance, ranking_key, starting_array
from foha_dist.cluster.startup import check_target, connected, in_one_process
from foha_dist.cluster.stop import Stop
from foha_dist.errors import FohaError, InputError

_STRETCH_SECONDS = 1.0
"""A chain reports this often, so an interruption loses little."""
_WARM_UP_SECONDS = 0.01
"""A chain's first stretch only loads the compiled code. The clock starts after it."""
_POLL_SECONDS = 0.25
_LAST_WAIT_SECONDS = 2.0
"""How long to wait for the stretches that are still running when the search ends."""
_LONGEST_SEARCH_SECONDS = 1e9
"""About 30 years, so in effect it refuses only an infinite or absurd time."""


def _search_in_process(
    chain: Chain, seconds: float, stop: Stop, offer: Callable[[Positions], None]
) -> None:
    """Advance one chain until it must stop. `offer` gets its best array after each stretch."""
    chain = advance(chain, _WARM_UP_SECONDS)
    stop.start_budget(seconds)
    while not stop.reason:
        chain = advance(chain, min(_STRETCH_SECONDS, stop.seconds_left))
        offer(chain.best)


def _search_on_ray(
    first: Chain, seconds: float, stop: Stop, offer: Callable[[Positions], None]
) -> None:
    """Do the same with a chain for each core. Each is `first` with its own random numbers."""
    import ray

    from foha_dist.cluster.retries import explain_failure

    remote_advance: Any = ray.remote(max_retries=0, num_cpus=1)(advance)
    running: dict[Any, Chain] = {}  # each as it was sent, by Ray's reference to the result

    def send(chain: Chain, stretch_seconds: float) -> None:
        reference = remote_advance.remote(chain, min(stretch_seconds, stop.seconds_left))
        running[reference] = chain

    def wait_for_all(timeout: float) -> list[Any]:
        ready, _ = ray.wait(list(running), num_returns=len(running), timeout=timeout)
        return ready

    def receive(reference: Any) -> Chain:
        chain = running.pop(reference)
        try:
            chain = ray.get(reference)
        except (ray.exceptions.RayTaskError, ray.exceptions.RuntimeEnvSetupError) as error:
            raise FohaError(f"a worker cannot search: {explain_failure(error)}") from None
        except ray.exceptions.RayError:
            pass  # a lost worker costs its chain one stretch
        offer(chain.best)
        return chain

    chain_numbers = itertools.count()
    clock_started = False
    while not stop.reason:
        cores = max(int(ray.cluster_resources().get("CPU", 0)), 1)
        for _ in range(cores - len(running)):
            stream = (*first.stream, next(chain_numbers))
            send(Chain(first.allowed, first.current, first.best, stream), _WARM_UP_SECONDS)
        ray.wait(list(running), timeout=_POLL_SECONDS)  # for the first to finish
        for reference in wait_for_all(timeout=0):
            chain = receive(reference)
            if not clock_started:
                clock_started = True
                stop.start_budget(seconds)
            send(chain, _STRETCH_SECONDS)
    if running:
        for reference in wait_for_all(timeout=_LAST_WAIT_SECONDS):
            receive(reference)
    for reference in running:
        ray.cancel(reference)


def search_arrays(
    allowed: SearchLimits,
    *,
    seconds: float,
    start: Iterable[int] | None = None,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    on_progress: Callable[[Positions, float], None] | None = None,
) -> tuple[Positions, int | None]:
    """Return the best array found, and the signal that cut the search short, if one did.

    `seconds` is wall-clock time, and `start` is an array to begin from. `workers` and `address` are
    as for `execute` in run.py. `on_progress` gets the best array so far and the seconds left.
    """
    check_target(workers, address)
    if not 0 < seconds < _LONGEST_SEARCH_SECONDS or seed < 0:
        raise InputError("a search needs a time above 0 and a seed of 0 or more")
    best = starting_array(allowed, start)
    chain = Chain(allowed, current=best, best=best, stream=(seed,))
    stop = Stop()

    def offer(positions: Positions) -> None:
        nonlocal best
        best = max(best, positions, key=ranking_key)
        if on_progress:
            on_progress(best, min(stop.seconds_left, seconds))

    with stop.listening():
        if in_one_process(workers, address):
            _search_in_process(chain, seconds, stop, offer)
        else:
            with connected(workers, address):
                stop.listen()  # again, since Ray has installed a handler of its own
                _search_on_ray(chain, seconds, stop, offer)
    return best, stop.signal
