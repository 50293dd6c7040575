"""The problems that each estimator cannot solve, such as too many sources for the array.

methods.py gives each estimator one of these functions as its `limit`. The function returns the
reason for refusing a problem, or None to accept it. An option that would be wrong for any array
raises an InputError instead. No snapshots are needed, so a job is checked before it runs.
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

_MAX_INTERPOLATED_APERTURE = 1000  # the time to fill holes grows as the cube of the aperture


@dataclass(frozen=True)
class ProblemSize:
    """What an estimator is asked to do."""

    positions: Positions
    """Whole numbers that rise from 0, so the last is the aperture."""
    sources: int
    snapshots: float = np.inf
    """The default sets no limit."""


def no_limit(size: ProblemSize) -> str | None:
    """Accept every problem."""
    return None


def fourth_order(size: ProblemSize) -> str | None:
    """Refuse more than U sources, where the fourth-order co-array has all the lags 0..U."""
    reach = consecutive_reach(size.positions)
    if size.sources > reach:
        return f"{size.sources} sources, but this array identifies at most U = {reach}"
    return None


def symbol_fit(size: ProblemSize, alphabet: Any = "bpsk") -> str | None:
    """Refuse what `cumulant-fit` does, since `symbol-fit` starts from its answer."""
    if str(alphabet).lower() not in ALPHABETS:
        raise InputError(unknown("the alphabet", str(alphabet), ALPHABETS))
    return fourth_order(size)


def second_order(size: ProblemSize) -> str | None:
    """Refuse more than L sources, where all of 0..L are differences of two positions."""
    reach = difference_reach(size.positions)
    if size.sources > reach:
        return f"{size.sources} sources, but this array's differences identify at most {reach}"
    return None


def all_differences(size: ProblemSize) -> str | None:
    """Refuse more sources than there are distinct positive differences of two positions.

    The covariance gives one complex number for each difference, and each source has two real
    unknowns: its direction and its power.
    """
    differences = np.count_nonzero(difference_weights(size.positions)) - 1  # without lag 0
    if size.sources > differences:
        return f"{size.sources} sources, but this array has {differences} distinct differences"
    return None


def interpolated_music(size: ProblemSize) -> str | None:
    """Refuse a very long array, and what `all_differences` does: filling holes adds no data."""
    aperture = size.positions[-1]
    if aperture > _MAX_INTERPOLATED_APERTURE:
        return f"holes are filled up to an aperture of {_MAX_INTERPOLATED_APERTURE}, not {aperture}"
    return all_differences(size)


def sensor_covariance(size: ProblemSize) -> str | None:
    """Refuse N or more sources on N sensors, whose covariance then has no noise subspace."""
    sensors = len(size.positions)
    if size.sources >= sensors:
        return (
            f"{size.sources} sources, but without a co-array "
            f"{sensors} sensors identify {sensors - 1}"
        )
    return None


def subarray_count(smoothing: int, sensors: int, sources: int) -> int:
    """Return how many subarrays `music` averages, given its option `smoothing`.

    A number stands for itself, and False for no smoothing. True asks for one subarray for each
    source, but no more than leave each subarray with more sensors than there are sources.
    """
    if smoothing is True:
        return max(min(sources, sensors - sources), 1)
    return smoothing


def music(size: ProblemSize, smoothing: Any = False) -> str | None:
    """Refuse a problem whose covariance, after any smoothing, cannot show the signal subspace.

    Smoothing over P subarrays needs a uniform array, and shortens it from N sensors to N - P + 1.
    Each subarray is used forward and backward, so K snapshots give a rank of at most 2 P K.
    """
    if not isinstance(smoothing, int) or smoothing < 0:
        raise InputError(f"`smoothing` is true, false or a number of subarrays, not {smoothing}")
    sensors = len(size.positions)
    subarrays = subarray_count(smoothing, sensors, size.sources)
    if subarrays and len(set(np.diff(size.positions))) > 1:
        return "smoothing needs evenly spaced sensors"
    if subarrays > 1 and size.sources > sensors - subarrays:
        most = max(sensors - subarrays, 0)
        return (
            f"{size.sources} sources, but {subarrays} subarrays of {sensors} sensors "
            f"identify {most}"
        )
    vectors_per_snapshot = 2 * subarrays if subarrays else 1
    if size.sources > size.snapshots * vectors_per_snapshot:
        return f"{size.sources} sources, but {size.snapshots} snapshots span fewer dimensions"
    return sensor_covariance(size)


def mvdr(size: ProblemSize, loading: Any = 0.0) -> str | None:
    """Refuse too many sources, or a covariance that has no inverse for want of snapshots."""
    if not isinstance(loading, float) or loading < 0:
        raise InputError(f"`loading` is a number from 0 up, not {loading}")
    if not loading and size.snapshots < len(size.positions):
        return f"without `loading`, {len(size.positions)} sensors need as many snapshots"
    return sensor_covariance(size)
