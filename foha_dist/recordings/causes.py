"""Why directions do not explain a recording. A cause is named only if allowing for it does."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from foha_dist.estimation.estimate import listed
from foha_dist.recordings import likelihood
from foha_dist.recordings.likelihood import Data, Explanation

_MOST_MISSING = 2
_COHERENT = 0.5
_MOST_PERMUTED = 7  # sensors, for trying every order; beyond, pairs are swapped
_NEARLY = 0.02  # of the misfit may be left, since no real array is perfect
_LARGEST_CALIBRATED = 24  # sensors


class Cause(NamedTuple):
    """What is wrong, in words, and the model that allows for it."""

    text: str
    found: Explanation
    harmless: bool = False
    """Whether the answer stands if this model's directions agree with it."""
    order: np.ndarray | None = None


Explains = Callable[[Explanation], bool]


def _missing(data: Data, count: int, explains: Explains) -> Cause | None:
    for total in range(count + 1, count + _MOST_MISSING + 1):
        if not has_room(data, total):
            break
        if explains(found := likelihood.best_independent(data, total)):
            text = (
                f"a source is missing: the data show {total}, at "
                f"{listed(data.degrees(found.omega))} degrees. "
                f"Ask for {total}, or leave out --sources to have them counted"
            )
            return Cause(text, found)
    return None


def _coherent(data: Data, omega: np.ndarray, explains: Explains) -> Cause | None:
    for count in range(max(len(omega), 2), min(len(omega) + 2, 2 * data.size // 3 + 1)):
        start = np.append(omega, [likelihood.best_addition(data, omega)] * (count - len(omega)))
        found = likelihood.correlated(data, start, search=True)
        assert found.detail is not None
        levels = np.sqrt(np.maximum(found.powers, found.noise))
        strongest = np.abs(np.triu(found.detail / np.outer(levels, levels), 1)).max()
        if explains(found) and found.powers.max() < 10:  # or two close atoms mimic something else
            kind = "coherent, as echoes are" if strongest > _COHERENT else "correlated"
            text = (
                f"the sources are {kind} (by {min(strongest, 1):.2f}); allowing for that puts them "
                f"at {listed(data.degrees(found.omega))} degrees. On evenly spaced sensors, try "
                "--estimator music --option smoothing=true"
            )
            return Cause(text, found, harmless=count == len(omega))
    return None


def _orders(size: int, around: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    if size <= _MOST_PERMUTED:
        yield from itertools.permutations(range(size))
        return
    for one, other in itertools.combinations(range(size), 2):
        order = list(around)
        order[one], order[other] = order[other], order[one]
        yield tuple(order)
    yield from (around[shift:] + around[:shift] for shift in range(1, size))
    yield (*around[::2], *around[1::2])
    yield tuple(np.argsort([*around[::2], *around[1::2]]))


def _reordered(data: Data, count: int, explains: Explains) -> Cause | None:
    """Find the orders in which most of the signal subspace lies along steering vectors."""
    if count >= data.size - 1 or len(data.grid) > 4096:
        return None
    signal, atoms = data.vectors[:, -count:].conj().T, data.steering(data.grid)
    best = tuple(range(data.size))

    def merits(orders: np.ndarray) -> np.ndarray:
        power = (np.abs(signal[:, orders] @ atoms) ** 2).sum(axis=0)
        padded = np.pad(power, [(0, 0), (1, 1)])
        peaks = np.where((power >= padded[:, :-2]) & (power > padded[:, 2:]), power, 0)
        return np.sort(peaks, axis=1)[:, -count:].sum(axis=1) / (count * data.size)

    for _ in range(1 if data.size <= _MOST_PERMUTED else 2):
        orders = np.array(list(_orders(data.size, best)))
        parts = np.array_split(orders, len(orders) * len(data.grid) // 200_000 + 1)
        merit = np.concatenate([merits(part) for part in parts])
        moved = (orders != np.arange(data.size)).sum(axis=1)
        # An order and its mirror image can fit alike, so the one that moves fewer comes first.
        ranked = np.argsort(-merit + 1e-4 * moved)[:3]
        for order in orders[ranked[merit[ranked] > 0.9]]:
            matrix = data.matrix[np.ix_(order, order)] - data.floor * np.eye(data.size)
            other = Data(matrix[None], data.snapshots, data.array)
            found, back = likelihood.best_independent(other, count), np.argsort(order)
            found = dataclasses.replace(found, model=found.model[np.ix_(back, back)])
            if explains(found):
                return Cause("the channels seem to be out of order", found, order=order)
        best = tuple(orders[ranked[0]])
    return None


def _miscalibrated(data: Data, omega: np.ndarray, explains: Explains) -> Cause | None:
    size, count = data.size, len(omega)
    if size > _LARGEST_CALIBRATED or size**2 < 2 * count + 4 * size - 3:
        return None
    rng, edge = np.random.default_rng(0), min(data.edge, np.pi)
    others = [rng.uniform(-edge, edge, count) for _ in range(3 * (1 < count <= 4 and size <= 10))]
    fits = (likelihood.miscalibrated(data, start) for start in [omega, *others])
    if not (found := next(filter(explains, fits), None)):
        return None
    assert found.detail is not None
    gains, places = found.detail / found.detail[size // 2], data.places[:, 0]
    slope = data.grid[np.abs(gains @ data.steering(data.grid).conj()).argmax()]
    phases = np.angle((level := gains * np.exp(-1j * slope * places)) / level.sum())
    line = np.polyfit(places, phases, 1)
    phases, spread_db = phases - np.polyval(line, places), 20 * np.log10(np.abs(gains)).std()
    if count == 1 and spread_db > 3:
        return None  # any one vector is some gain on each channel, so that shows nothing
    found = dataclasses.replace(found, omega=found.omega + slope + line[0])
    spread = np.sqrt((phases**2).sum() / max(size - 2, 1))
    shift = spread / np.sqrt(size * places.var()) / data.edge  # of the sines, from an unseen slope
    if np.degrees(2 * shift) < 1 and spread < 0.3:
        text = f"the channels differ in gain ({spread_db:.1f} dB), phase ({np.degrees(spread):.1f}"
        return Cause(f"{text} degrees) or noise. Give --calibration if you have one", found, True)
    text = (
        f"the channels have phase offsets, of {np.degrees(spread):.0f} degrees (rms) or more. "
        "Measure them on a source whose direction you know, and give them with --calibration"
    )
    return Cause(text, found)


def has_room(data: Data, count: int) -> bool:
    """Whether the covariance has more to say than that many sources could be bent to."""
    gaps = np.abs(np.subtract.outer(data.array.positions, data.array.positions))
    return count < len(np.unique(gaps)) - 1 or count < data.size - 1


def likely_cause(data: Data, plain: Explanation) -> Cause | None:
    """Return the simplest change to the model that makes it explain the data."""
    before, omega = data.misfit(plain), plain.omega

    def explains(found: Explanation) -> bool:
        return data.misfit(found) <= max(data.limit(found), _NEARLY * before) < before or (
            data.fits(found) and not data.fits(plain)
        )

    cause = _missing(data, len(omega), explains)
    if len(omega):
        cause = cause or _coherent(data, omega, explains) or _reordered(data, len(omega), explains)
        cause = cause or _miscalibrated(data, omega, explains)
    return cause
