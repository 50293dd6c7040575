"""Our own random search for arrays with more degrees of freedom, 2U + 1 (see coarray.py).

A chain is one random walk over arrays, whose moves walk.py makes. It aims at a target of one lag
more than its best U so far. `advance` runs a chain for a stretch of time, and cluster/search.py
runs one chain on each core. The constants here are empirical.
"""

import dataclasses
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from foha_dist import limits
from foha_dist.arrays import catalogue
from foha_dist.arrays.coarray import Positions, consecutive_reach, min_spacing, normalise
from foha_dist.arrays.coupling import leakage
from foha_dist.arrays.merit import ArrayInfo, describe
from foha_dist.arrays.walk import score_positions, walk
from foha_dist.errors import InputError

_MAX_SENSORS_FROM_NOTHING = 12  # with more, random moves take too long to catch up with FOHA
_MAX_SENSORS_TO_POLISH = 24  # with more, trying every single move would overrun the time budget
_APERTURE_OVER_REACH = 1.2  # the longest tried; the best arrays found have 0.7 to 1.1 times U
_TEMPERATURE_PER_SENSOR = (0.19, 0.27)  # each stretch draws its temperature from this range
_RAISING_SHARE = 0.98  # of a stretch is spent on raising U, and the rest on lowering the leakage
_MIN_WALK_SECONDS = 0.005  # a call of `walk` that returns sooner is given twice the moves


@dataclass(frozen=True, kw_only=True)
class SearchLimits:
    """The arrays that a search may return. Lengths are in units of the spacing."""

    sensors: int
    min_spacing: int
    max_aperture: int

    def __post_init__(self) -> None:
        if not 2 <= self.sensors <= limits.SENSORS:
            raise InputError(f"a search takes 2 to {limits.SENSORS} sensors, not {self.sensors}")
        if self.min_spacing < 1:
            raise InputError(f"the least spacing must be 1 or more, not {self.min_spacing}")
        if self.max_aperture > limits.APERTURE:
            raise InputError(f"the limit on the aperture is {limits.APERTURE:,}")
        needed = self.shortest_array()[-1]
        if self.max_aperture < needed:
            raise InputError(
                f"{self.sensors} sensors at least {self.min_spacing} apart need an aperture of "
                f"{needed} or more, not {self.max_aperture}"
            )
        if self.sensors == 2 and self.min_spacing > 1:
            raise InputError("2 sensors more than 1 apart have no lag 1, and so identify nothing")

    @classmethod
    def of(cls, sensors: int, min_spacing: int, max_aperture: int | None) -> "SearchLimits":
        """Return the limits, where None leaves the aperture free."""
        most = limits.APERTURE if max_aperture is None else max_aperture
        return cls(sensors=sensors, min_spacing=min_spacing, max_aperture=most)

    def shortest_array(self) -> Positions:
        """Return sensors packed as closely as is allowed, and is of any use."""
        positions = [self.min_spacing * number for number in range(self.sensors)]
        if self.min_spacing > 1:
            # Sensors packed evenly at such a spacing have no lag 1, and so identify nothing.
            positions[-1] += 1
        return tuple(positions)

    def allow(self, positions: Positions) -> bool:
        """Whether an array keeps to the limits on spacing and aperture."""
        return min_spacing(positions) >= self.min_spacing and positions[-1] <= self.max_aperture

    def aperture_for(self, positions: Positions, target: int) -> int:
        """Return the longest aperture to try, in moving from this array toward a U of `target`."""
        useful = int(_APERTURE_OVER_REACH * target) + 2 * self.sensors * self.min_spacing
        return min(max(useful, positions[-1]), self.max_aperture)


def ranking_key(positions: Positions) -> tuple[int, float]:
    """Return a key that is larger for a better array: first by U, then by less leakage."""
    return consecutive_reach(positions), -leakage(positions)


def describe_found(positions: Positions) -> ArrayInfo:
    """Return the figures of merit of a search's result."""
    name = f"searched-{len(positions)}"
    return describe(catalogue.Array(name=name, positions=positions, provenance="searched"))


def _completions(
    others: Positions, target: int, aperture: int, allowed: SearchLimits
) -> Iterator[Positions]:
    """Yield each way to add one sensor so that no lag up to `target` is missing."""
    first, missing = score_positions(np.array(others), target, aperture, allowed.min_spacing)
    return (normalise([*others, first + int(place)]) for place in np.flatnonzero(missing == 0))


def _with_one_more_sensor(positions: Positions, allowed: SearchLimits) -> Positions:
    """Add the one sensor that gives the largest U, found by bisection."""
    best = None
    low = 0  # every target below this has been met
    high = 2 * allowed.max_aperture + 1  # no target from this up can be met
    target = consecutive_reach(positions)
    while low < high:
        aperture = allowed.aperture_for(positions, target + positions[-1])
        found = next(_completions(positions, target, aperture, allowed), None)
        if found:
            best = found
            low = consecutive_reach(found) + 1
        else:
            high = target
        # A high target is slow to test, so it never exceeds twice what has been met.
        target = min((low + high) // 2, 2 * low)
    if best is None:
        raise InputError("the starting array leaves no room for more sensors within the limits")
    return best


def starting_array(allowed: SearchLimits, start: Iterable[int] | None) -> Positions:
    """Return where chains begin: the given array, grown if it is short, or else a default."""
    if start is not None:
        positions = normalise(start)
        if len(positions) > allowed.sensors:
            raise InputError(f"the starting array has more than {allowed.sensors} sensors")
        if not allowed.allow(positions):
            raise InputError("the starting array breaks the limit on spacing or aperture")
        while len(positions) < allowed.sensors:
            positions = _with_one_more_sensor(positions, allowed)
        return positions
    if allowed.sensors > _MAX_SENSORS_FROM_NOTHING:
        structured = catalogue.build("foha-cna", allowed.sensors).positions
        if allowed.allow(structured):
            return structured
    return allowed.shortest_array()


def _polished(positions: Positions, allowed: SearchLimits) -> Positions:
    """Take the best single move that keeps U, if it lowers the leakage or raises U."""
    if len(positions) <= 2:
        return positions
    reach = consecutive_reach(positions)
    aperture = allowed.aperture_for(positions, reach)
    candidates = [positions]
    for moved in positions:
        others = normalise(position for position in positions if position != moved)
        candidates += _completions(others, reach, aperture, allowed)
    distinct = dict.fromkeys(candidates)  # in order, so that the first wins a tie
    return max(distinct, key=ranking_key)


@dataclass(frozen=True)
class Chain:
    """The state of a chain between two calls of `advance`."""

    allowed: SearchLimits
    current: Positions
    best: Positions
    stream: tuple[int, ...]
    """With `stretches`, the seed of the next call's random numbers."""
    stretches: int = 0
    """How many calls the chain has had."""


def advance(chain: Chain, seconds: float) -> Chain:
    """Walk on for about this long, raising the target past each array that meets it."""
    allowed = chain.allowed
    best = chain.best
    positions = np.array(chain.current)
    rng = np.random.default_rng([*chain.stream, chain.stretches])
    temperature = allowed.sensors * rng.uniform(*_TEMPERATURE_PER_SENSOR)
    moves = 1
    started = time.monotonic()
    while (now := time.monotonic()) < started + seconds:
        if now > started + _RAISING_SHARE * seconds:
            # Aiming at U itself meets arrays that tie with the best, and may leak less.
            target = max(consecutive_reach(best), 1)
        else:
            target = consecutive_reach(best) + 1
        aperture = allowed.aperture_for(normalise(positions.tolist()), target)
        draws = rng.random((moves, 2))
        if walk(positions, target, aperture, allowed.min_spacing, temperature, draws):
            best = max(best, normalise(positions.tolist()), key=ranking_key)
        elif time.monotonic() - now < _MIN_WALK_SECONDS:
            moves *= 2
    if best != chain.best and allowed.sensors <= _MAX_SENSORS_TO_POLISH:
        best = _polished(best, allowed)
    current = normalise(positions.tolist())
    return dataclasses.replace(chain, current=current, best=best, stretches=chain.stretches + 1)
