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
class ProblemSize:
    """What an estimator is asked to do."""

    positions: Positions
    sources: int
    snapshots: float = np.inf


def no_limit(size: ProblemSize) -> str | None:
    """Accept every problem."""
    return None


def fourth_order(size: ProblemSize) -> str | None:
    """The unbroken lags of the fourth order set the limit."""
    if size.sources > (reach := consecutive_reach(size.positions)):
        return f"{size.sources} sources, but this array identifies at most U = {reach}"
    return None


def symbols(size: ProblemSize, alphabet: Any = "bpsk") -> str | None:
    """The plain fit comes first, and sets the limit."""
    if str(alphabet).lower() not in ALPHABETS:
        raise InputError(unknown("the alphabet", str(alphabet), ALPHABETS))
    return fourth_order(size)


def second_order(size: ProblemSize) -> str | None:
    """The unbroken differences do."""
    if size.sources > (reach := difference_reach(size.positions)):
        return f"{size.sources} sources, but this array's differences identify at most {reach}"
    return None


def all_differences(size: ProblemSize) -> str | None:
    """Each distinct difference is one complex number, and pays for a direction and a power."""
    if size.sources > (count := np.count_nonzero(difference_weights(size.positions)) - 1):
        return f"{size.sources} sources, but this array has {count} distinct differences"
    return None


def interpolated(size: ProblemSize) -> str | None:
    """Filling holes adds no information, and takes the cube of the aperture."""
    if size.positions[-1] > _LONGEST_FILLING:
        return f"holes are filled up to an aperture of {_LONGEST_FILLING}, not {size.positions[-1]}"
    return all_differences(size)


def sensors(size: ProblemSize) -> str | None:
    """The covariance as it stands needs a dimension beyond those of the sources."""
    if size.sources >= (count := len(size.positions)):
        return (
            f"{size.sources} sources, but without a co-array {count} sensors identify {count - 1}"
        )
    return None


def subarrays(smoothing: int, count: int, sources: int) -> int:
    """Return how many subarrays `music` averages. `true` takes one a source, as far as they fit."""
    return max(min(sources, count - sources), 1) if smoothing is True else smoothing


def music(size: ProblemSize, smoothing: Any = False) -> str | None:
    """Smoothing needs a uniform array, and shortens it."""
    if not isinstance(smoothing, int) or smoothing < 0:
        raise InputError(f"`smoothing` is true, false or a number of subarrays, not {smoothing}")
    parts = subarrays(smoothing, count := len(size.positions), size.sources)
    if parts and len(set(np.diff(size.positions))) > 1:
        return "smoothing needs evenly spaced sensors"
    if parts > 1 and size.sources > count - parts:
        most = max(count - parts, 0)
        return f"{size.sources} sources, but {parts} subarrays of {count} sensors identify {most}"
    if size.sources > size.snapshots * (2 * parts or 1):
        return f"{size.sources} sources, but {size.snapshots} snapshots span fewer dimensions"
    return sensors(size)


def mvdr(size: ProblemSize, loading: Any = 0.0) -> str | None:
    """The covariance must have an inverse."""
    if not isinstance(loading, float) or loading < 0:
        raise InputError(f"`loading` is a number from 0 up, not {loading}")
    if not loading and size.snapshots < len(size.positions):
        return f"without `loading`, {len(size.positions)} sensors need as many snapshots"
    return sensors(size)
