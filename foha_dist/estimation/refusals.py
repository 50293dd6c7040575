"""What each estimator cannot do.

Each function returns the reason, or None. An option that is wrong for any array is an InputError.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from foha_dist.arrays.coarray import (
    Positions,
    consecutive_reach,
    difference_reach,
    difference_weights,
)
from foha_dist.errors import InputError, unknown
from foha_dist.estimation.alphabets import ALPHABETS

_LONGEST_FILLING = 1000


@dataclass(frozen=True)
class Task:
    """What an estimator is asked to do."""

    positions: Positions
    sources: int
    snapshots: float = np.inf


def fourth_order(task: Task) -> str | None:
    """The unbroken lags of the fourth order set the limit."""
    if task.sources > (reach := consecutive_reach(task.positions)):
        return f"{task.sources} sources, but this array identifies at most U = {reach}"
    return None


def symbols(task: Task, alphabet: Any = "bpsk") -> str | None:
    """The plain fit comes first, and sets the limit."""
    if str(alphabet).lower() not in ALPHABETS:
        raise InputError(unknown("the alphabet", str(alphabet), ALPHABETS))
    return fourth_order(task)


def second_order(task: Task) -> str | None:
    """The unbroken differences do."""
    if task.sources > (reach := difference_reach(task.positions)):
        return f"{task.sources} sources, but this array's differences identify at most {reach}"
    return None


def all_differences(task: Task) -> str | None:
    """Each distinct difference is one complex number, and pays for a direction and a power."""
    if task.sources > (count := np.count_nonzero(difference_weights(task.positions)) - 1):
        return f"{task.sources} sources, but this array has {count} distinct differences"
    return None


def interpolated(task: Task) -> str | None:
    """Filling holes adds no information, and takes the cube of the aperture."""
    if task.positions[-1] > _LONGEST_FILLING:
        return f"holes are filled up to an aperture of {_LONGEST_FILLING}, not {task.positions[-1]}"
    return all_differences(task)


def sensors(task: Task) -> str | None:
    """The covariance as it stands needs a dimension beyond those of the sources."""
    if task.sources >= (count := len(task.positions)):
        return (
            f"{task.sources} sources, but without a co-array {count} sensors identify {count - 1}"
        )
    return None


def subarrays(smoothing: int, count: int, sources: int) -> int:
    """Return how many subarrays `music` averages. `true` takes one a source, as far as they fit."""
    return max(min(sources, count - sources), 1) if smoothing is True else smoothing


def music(task: Task, smoothing: Any = False) -> str | None:
    """Smoothing needs a uniform array, and shortens it."""
    if not isinstance(smoothing, int) or smoothing < 0:
        raise InputError(f"`smoothing` is true, false or a number of subarrays, not {smoothing}")
    parts = subarrays(smoothing, count := len(task.positions), task.sources)
    if parts and len(set(np.diff(task.positions))) > 1:
        return "smoothing needs evenly spaced sensors"
    if parts > 1 and task.sources > count - parts:
        most = max(count - parts, 0)
        return f"{task.sources} sources, but {parts} subarrays of {count} sensors identify {most}"
    if task.sources > task.snapshots * (2 * parts or 1):
        return f"{task.sources} sources, but {task.snapshots} snapshots span fewer dimensions"
    return sensors(task)


def mvdr(task: Task, loading: Any = 0.0) -> str | None:
    """The covariance must have an inverse."""
    if not isinstance(loading, float) or loading < 0:
        raise InputError(f"`loading` is a number from 0 up, not {loading}")
    if not loading and task.snapshots < len(task.positions):
        return f"without `loading`, {len(task.positions)} sensors need as many snapshots"
    return sensors(task)
