"""Independent search chains as Ray tasks, one a core."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

from foha_dist.arrays.coarray import Positions
from foha_dist.arrays.search import Chain, Limits, advance, merit, starting_array
from foha_dist.cluster.startup import check_target, connected, in_one_process
from foha_dist.cluster.stop import Stop
from foha_dist.errors import FohaError, InputError

_STRETCH_SECONDS = 1.0  # a chain reports this often, so an interruption loses little
_LAST_WAIT_SECONDS = 2.0


def _on_ray(first: Chain, seconds: float, stop: Stop, offer: Callable[[Positions], None]) -> None:
    import ray

    from foha_dist.cluster.workers import explain_failure

    function: Any = ray.remote(max_retries=0, num_cpus=1)(advance)
    flying: dict[Any, Chain] = {}
    numbers, timing = itertools.count(), False

    def send(chain: Chain, stretch: float) -> None:
        flying[function.remote(chain, min(stretch, stop.seconds_left))] = chain

    def receive(references: list[Any]) -> Iterable[Chain]:
        for reference in references:
            chain = flying.pop(reference)
            try:
                chain = ray.get(reference)
            except (ray.exceptions.RayTaskError, ray.exceptions.RuntimeEnvSetupError) as error:
                raise FohaError(f"a worker cannot search: {explain_failure(error)}") from None
            except ray.exceptions.RayError:
                pass  # a lost worker costs its chain one stretch
            offer(chain.best)
            yield chain

    while not stop.reason:
        for _ in range(max(int(ray.cluster_resources().get("CPU", 0)), 1) - len(flying)):
            # A token first stretch loads the compiled code, before the clock starts.
            send(
                Chain(first.allowed, first.current, first.best, (*first.stream, next(numbers))),
                0.01,
            )
        ray.wait(list(flying), timeout=0.25)
        for chain in receive(ray.wait(list(flying), num_returns=len(flying), timeout=0)[0]):
            if not timing:
                timing = True
                stop.allow(seconds)
            send(chain, _STRETCH_SECONDS)
    if flying:
        list(
            receive(ray.wait(list(flying), num_returns=len(flying), timeout=_LAST_WAIT_SECONDS)[0])
        )
    for reference in flying:
        ray.cancel(reference)


def search_arrays(
    allowed: Limits,
    *,
    seconds: float,
    start: Iterable[int] | None = None,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    on_progress: Callable[[Positions, float], None] | None = None,
) -> tuple[Positions, int | None]:
    """Return the best array found, and the signal that cut the search short, if one did.

    `on_progress` gets the best so far and the seconds left.
    """
    check_target(workers, address)
    if not 0 < seconds < 1e9 or seed < 0:
        raise InputError("a search needs a time above 0 and a seed of 0 or more")
    best, stop = starting_array(allowed, start), Stop()
    chain = Chain(allowed, best, best, (seed,))

    def offer(positions: Positions) -> None:
        nonlocal best
        best = max(best, positions, key=merit)
        if on_progress:
            on_progress(best, min(stop.seconds_left, seconds))

    with stop.listening():
        if in_one_process(workers, address):
            chain = advance(chain, 0.01)
            stop.allow(seconds)
            while not stop.reason:
                chain = advance(chain, min(_STRETCH_SECONDS, stop.seconds_left))
                offer(chain.best)
        else:
            with connected(workers, address):
                stop.listen()
                _on_ray(chain, seconds, stop, offer)
    return best, stop.signal
