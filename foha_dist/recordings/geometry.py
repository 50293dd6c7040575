"""Positions as measured, put on the whole-number grid that estimators work with."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from foha_dist import limits
from foha_dist.arrays.coarray import Positions, normalise
from foha_dist.arrays.manifold import phase_steering
from foha_dist.arrays.sensor_array import RoundedArray, SensorArray
from foha_dist.errors import InputError
from foha_dist.job import values
from foha_dist.numerics.peaks import interior_peaks

_OFF_GRID_STEPS = 1 << 15  # across an array that is on no grid; rounding moves a sine by about 1e-5
_MAX_STEPS_IN_GAP = 12  # of the finest grid that is tried, in the smallest gap between sensors
_GRID_TOLERANCE_STEPS = 2e-3  # so that 0.333 counts as a third
_MAX_EXACT_INTEGER = 2**53  # in double precision
_MIN_APERTURE_WAVELENGTHS = 1e-3
_ALIAS_LEVEL = 0.98  # of the beam pattern's main lobe, in power
_MAX_GRATING_LOBES = 100
_PATTERN_POINTS_PER_WAVELENGTH = 400  # of the aperture
_MAX_PATTERN_POINTS = 200_000


def read_positions(given: Any, option: str) -> np.ndarray:
    """Read a list of numbers, or text as it would be on the command line."""
    if isinstance(given, str):
        given = values.number_list(given, option)
    try:
        positions = np.array(list(given), float).squeeze()
    except (TypeError, ValueError):
        raise InputError(f"{option} is a list of numbers, such as 0,1,4 or 0:7") from None
    if positions.ndim > 1:
        raise InputError(f"{option}: the array must be a line, with one number for each sensor")
    if not 2 <= positions.size <= limits.SENSORS:
        raise InputError(
            f"an array has 2 to {limits.SENSORS} sensors (the limit), not {positions.size}"
        )
    if not np.isfinite(positions).all():
        raise InputError(f"{option}: positions must be finite")
    rising = np.sort(positions)
    repeated = rising[1:][np.diff(rising) == 0]
    if len(repeated):
        raise InputError(f"position {repeated[0]:g} is repeated")
    return positions


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """The sensors in order of rising position, as whole numbers of one step."""

    channel_order: np.ndarray
    """For each sensor, its place in the user's list. So `x[channel_order]` sorts the channels."""
    positions: Positions
    step: float
    """The unit of `positions`, in the unit that they were given in."""
    on_grid: bool
    """False if no coarse grid fits, so that the positions had to be rounded to a very fine one."""

    @classmethod
    def of(cls, channel_positions: np.ndarray) -> "Geometry":
        """Return the geometry of positions that are in any order and any unit."""
        order = np.argsort(channel_positions)
        offsets = channel_positions[order] - channel_positions.min()
        grid = _coarsest_grid(offsets)
        counts, step = grid or _fine_grid(offsets)
        return cls(
            channel_order=order,
            positions=normalise(counts.tolist()),
            step=step,
            on_grid=grid is not None,
        )

    def array(self, wavelengths_per_unit: float) -> SensorArray:
        """Return the array, given the length in wavelengths of the user's unit of position."""
        spacing = wavelengths_per_unit * self.step
        aperture_wavelengths = spacing * self.positions[-1]
        if not _MIN_APERTURE_WAVELENGTHS < aperture_wavelengths < limits.APERTURE:
            raise InputError(
                f"the array is {aperture_wavelengths:.3g} wavelengths long, which tells no "
                "directions; check the units of the positions, spacing, speed and frequency"
            )
        # Rounded metres and hertz can make half a wavelength slightly more, which would alias.
        if 0.5 < spacing < 0.5005:
            spacing = 0.5
        kind = SensorArray if self.on_grid else RoundedArray
        return kind(positions=self.positions, spacing=spacing)


def _coarsest_grid(offsets: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Return whole numbers and a step whose product is the offsets, or None if no grid fits.

    The offsets rise from 0. The smallest gap is tried as 1 step, then as 2, and so on.
    """
    if (offsets == offsets.round()).all() and offsets[-1] < _MAX_EXACT_INTEGER:
        divisor = int(np.gcd.reduce(offsets.astype(np.int64)))
        return offsets / divisor, divisor
    gaps = np.diff(offsets)
    for steps_in_gap in range(1, _MAX_STEPS_IN_GAP + 1):
        counts = np.append(0, np.round(gaps * steps_in_gap / gaps.min()).cumsum())
        step = counts @ offsets / (counts @ counts)  # by least squares
        if np.abs(offsets / step - counts).max() < _GRID_TOLERANCE_STEPS:
            return counts, step
    return None


def _fine_grid(offsets: np.ndarray) -> tuple[np.ndarray, float]:
    """Round offsets that rise from 0 to a very fine grid. Return the whole numbers and the step."""
    counts = np.round(offsets * _OFF_GRID_STEPS / offsets[-1])
    if not np.diff(counts).all():
        raise InputError("two sensors are too close to tell apart, beside the array's length")
    return counts, offsets[-1] / _OFF_GRID_STEPS


def rounding_phase_variance(array: SensorArray) -> float:
    """Return the variance, in radians squared, of the phase error that rounding causes at endfire.

    A position is rounded by up to half a step either way, so that is (2 pi spacing)^2 / 12.
    """
    return 0.0 if array.on_grid else (2 * np.pi * array.spacing) ** 2 / 12


def aliases_deg(array: SensorArray, angles_deg: Sequence[float]) -> tuple[tuple[float, ...], ...]:
    """Return, for each direction, the others whose steering vector is the same or nearly.

    The result is empty if no direction has any.
    """
    shifts = _grating_lobes(array)
    sines = np.add.outer(np.sin(np.radians(angles_deg)), np.append(-shifts[::-1], shifts))
    aliases = tuple(tuple(np.degrees(np.arcsin(row[np.abs(row) <= 1])).tolist()) for row in sines)
    return aliases if any(aliases) else ()


def _grating_lobes(array: SensorArray) -> np.ndarray:
    """Return the shifts u of sin(theta), from 0 to 2, at which the main lobe recurs.

    On a grid they are the multiples of 1 / spacing. Otherwise they are the high peaks of the beam
    pattern |mean_n exp(j 2 pi p_n u)|^2, with the positions p in wavelengths.
    """
    if array.on_grid:
        return np.arange(1, min(2 * array.spacing, _MAX_GRATING_LOBES)) / array.spacing
    positions = np.array(array.positions) * array.spacing
    points = min(int(_PATTERN_POINTS_PER_WAVELENGTH * positions[-1]) + 3, _MAX_PATTERN_POINTS)
    shifts = np.linspace(0, 2, points)
    # A sensor at a time, since the whole matrix could take hundreds of megabytes.
    beam = sum(phase_steering(2 * np.pi * position, shifts) for position in positions)
    pattern = np.abs(beam / len(positions)) ** 2
    peaks = interior_peaks(pattern)
    return shifts[peaks[pattern[peaks] > _ALIAS_LEVEL]]
