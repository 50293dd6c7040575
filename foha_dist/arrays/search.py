"""A chain of the local search for arrays with more DOF."""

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

_LARGEST_FROM_NOTHING = 12  # with more sensors, random moves take too long to catch up with FOHA
_LARGEST_TO_POLISH = 24  # with more, trying every single move would overrun the time budget
_ROOM = 1.2  # apertures tried, as a multiple of U; the best arrays found have 0.7 to 1.1
_TEMPERATURE_PER_SENSOR = 0.19, 0.27


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What a builder allows, in units of the spacing."""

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
        # Sensors packed evenly at a spacing above 1 have no lag 1, and so identify nothing.
        needed = (self.sensors - 1) * self.min_spacing + (self.min_spacing > 1)
        if self.max_aperture < needed:
            raise InputError(
                f"{self.sensors} sensors at least {self.min_spacing} apart need an aperture of "
                f"{needed} or more, not {self.max_aperture}"
            )
        if self.sensors == 2 and self.min_spacing > 1:
            raise InputError("2 sensors more than 1 apart have no lag 1, and so identify nothing")

    @classmethod
    def of(cls, sensors: int, min_spacing: int, max_aperture: int | None) -> "Limits":
        """Return the limits, where None leaves the aperture free."""
        most = limits.APERTURE if max_aperture is None else max_aperture
        return cls(sensors=sensors, min_spacing=min_spacing, max_aperture=most)

    def allow(self, positions: Positions) -> bool:
        """Whether an array keeps to the limits on spacing and aperture."""
        return min_spacing(positions) >= self.min_spacing and positions[-1] <= self.max_aperture

    def aperture_for(self, positions: Positions, target: int) -> int:
        """Return the longest aperture to try."""
        useful = int(_ROOM * target) + 2 * self.sensors * self.min_spacing
        return min(max(useful, positions[-1]), self.max_aperture)


def merit(positions: Positions) -> tuple[int, float]:
    """Order arrays by U, then by least leakage."""
    return consecutive_reach(positions), -leakage(positions)


def described(positions: Positions) -> ArrayInfo:
    """Return the figures of merit of a search's result."""
    return describe(
        catalogue.Array(
            name=f"searched-{len(positions)}", positions=positions, provenance="searched"
        )
    )


def _completions(
    others: Positions, target: int, aperture: int, allowed: Limits
) -> Iterator[Positions]:
    """Yield each way to add one sensor so that no lag up to `target` is missing."""
    first, missing = score_positions(np.array(others), target, aperture, allowed.min_spacing)
    return (normalise([*others, first + int(place)]) for place in np.flatnonzero(missing == 0))


def _grown(positions: Positions, allowed: Limits) -> Positions:
    """Add the one sensor that gives the largest U, found by bisection."""
    low, high, best = 0, 2 * allowed.max_aperture + 1, None
    target = consecutive_reach(positions)
    while low < high:
        aperture = allowed.aperture_for(positions, target + positions[-1])
        if found := next(_completions(positions, target, aperture, allowed), None):
            best, low = found, consecutive_reach(found) + 1
        else:
            high = target
        target = min((low + high) // 2, 2 * low)
    if best is None:
        raise InputError("the starting array leaves no room for more sensors within the limits")
    return best


def starting_array(allowed: Limits, start: Iterable[int] | None) -> Positions:
    """Return where chains begin: the given array, grown if it is short, or else a default."""
    if start is not None:
        positions = normalise(start)
        if len(positions) > allowed.sensors:
            raise InputError(f"the starting array has more than {allowed.sensors} sensors")
        if not allowed.allow(positions):
            raise InputError("the starting array breaks the limit on spacing or aperture")
        while len(positions) < allowed.sensors:
            positions = _grown(positions, allowed)
        return positions
    if allowed.sensors > _LARGEST_FROM_NOTHING:
        structured = catalogue.build("foha-cna", allowed.sensors).positions
        if allowed.allow(structured):
            return structured
    packed = [allowed.min_spacing * number for number in range(allowed.sensors)]
    return (*packed[:-1], packed[-1] + (allowed.min_spacing > 1))


def _least_leakage(positions: Positions, allowed: Limits) -> Positions:
    """Take the best single move that keeps U, if it lowers the leakage or raises U."""
    reach, rivals = consecutive_reach(positions), [positions]
    for moved in positions if len(positions) > 2 else ():
        others = normalise(each for each in positions if each != moved)
        rivals += _completions(others, reach, allowed.aperture_for(positions, reach), allowed)
    return max(dict.fromkeys(rivals), key=merit)


@dataclass(frozen=True)
class Chain:
    """A chain between two stretches of work; its random numbers follow from `stream`."""

    allowed: Limits
    current: Positions
    best: Positions
    stream: tuple[int, ...]
    stretches: int = 0


def advance(chain: Chain, seconds: float) -> Chain:
    """Walk on for about this long, raising the target past each array that meets it."""
    allowed, best, positions = chain.allowed, chain.best, np.array(chain.current)
    rng = np.random.default_rng([*chain.stream, chain.stretches])
    temperature = allowed.sensors * rng.uniform(*_TEMPERATURE_PER_SENSOR)
    started, moves = time.monotonic(), 1
    while (now := time.monotonic()) < started + seconds:
        # Now and then aim at U itself, to meet arrays that tie and may leak less.
        tie = now > started + 0.98 * seconds
        target = max(consecutive_reach(best) + (not tie), 1)
        aperture = allowed.aperture_for(normalise(positions.tolist()), target)
        if walk(
            positions, target, aperture, allowed.min_spacing, temperature, rng.random((moves, 2))
        ):
            best = max(best, normalise(positions.tolist()), key=merit)
        elif time.monotonic() - now < 0.005:
            moves *= 2
    if best != chain.best and allowed.sensors <= _LARGEST_TO_POLISH:
        best = _least_leakage(best, allowed)
    current = normalise(positions.tolist())
    return dataclasses.replace(chain, current=current, best=best, stretches=chain.stretches + 1)
