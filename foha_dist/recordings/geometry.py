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

_FINE = 1 << 15  # steps across an array that is on no grid; rounding moves a sine by about 1e-5
_FINEST_GRID = 12  # steps in the smallest gap
_TOLERANCE = 2e-3  # of a step, so that 0.333 counts as a third
_ALIKE = 0.98  # of the power of two steering vectors' product


def read_positions(given: Any, option: str) -> np.ndarray:
    """Read a list of numbers, or text as it would be on the command line."""
    if isinstance(given, str):
        given = values.number_list(given, option)
    try:
        places = np.array(list(given), float).squeeze()
    except (TypeError, ValueError):
        raise InputError(f"{option} is a list of numbers, such as 0,1,4 or 0:7") from None
    if places.ndim > 1:
        raise InputError(f"{option}: the array must be a line, with one number for each sensor")
    if not 2 <= places.size <= limits.SENSORS:
        raise InputError(
            f"an array has 2 to {limits.SENSORS} sensors (the limit), not {places.size}"
        )
    if not np.isfinite(places).all():
        raise InputError(f"{option}: positions must be finite")
    if len(repeated := np.sort(places)[1:][np.diff(np.sort(places)) == 0]):
        raise InputError(f"position {repeated[0]:g} is repeated")
    return places


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """Sensors in rising order."""

    order: np.ndarray
    """The channel of each."""
    positions: Positions
    step: float
    """The unit of `positions`, in the unit that they were given in."""
    on_grid: bool

    @classmethod
    def of(cls, places: np.ndarray) -> "Geometry":
        order = np.argsort(places)
        places = places[order] - places.min()
        if (places == places.round()).all() and places[-1] < 2**53:
            step = int(np.gcd.reduce(places.astype(np.int64)))
            whole = normalise((places / step).tolist())
            return cls(order=order, positions=whole, step=step, on_grid=True)
        for parts in range(1, _FINEST_GRID + 1):
            counts = np.append(
                0, np.round(np.diff(places) * parts / np.diff(places).min()).cumsum()
            )
            unit = counts @ places / (counts @ counts)
            if np.abs(places / unit - counts).max() < _TOLERANCE:
                return cls(
                    order=order, positions=normalise(counts.tolist()), step=unit, on_grid=True
                )
        counts = np.round(places * _FINE / places[-1])
        if not np.diff(counts).all():
            raise InputError("two sensors are too close to tell apart, beside the array's length")
        unit = places[-1] / _FINE
        return cls(order=order, positions=normalise(counts.tolist()), step=unit, on_grid=False)

    def array(self, wavelengths: float) -> SensorArray:
        """Return the array, given how many wavelengths the given unit is."""
        spacing = wavelengths * self.step
        if not 1e-3 < spacing * self.positions[-1] < limits.APERTURE:
            raise InputError(
                f"the array is {spacing * self.positions[-1]:.3g} wavelengths long, which tells no "
                "directions; check the units of the positions, spacing, speed and frequency"
            )
        # Metres and hertz that make half a wavelength must not make a hair more by rounding.
        if 0.5 < spacing < 0.5005:
            spacing = 0.5
        kind = SensorArray if self.on_grid else RoundedArray
        return kind(positions=self.positions, spacing=spacing)


def phase_rounding(array: SensorArray) -> float:
    """Return the mean squared phase error, at endfire, of sensors that were moved onto a grid."""
    return 0.0 if array.on_grid else (2 * np.pi * array.spacing) ** 2 / 12


def aliases(array: SensorArray, angles_deg: Sequence[float]) -> tuple[tuple[float, ...], ...]:
    """Return, for each direction, the others whose steering vector is the same or nearly."""
    places = np.array(array.positions) * array.spacing
    if array.on_grid:
        shifts = np.arange(1, min(2 * array.spacing, 100)) / array.spacing
    else:
        steps = np.linspace(0, 2, min(int(400 * places[-1]) + 3, 200_000))
        # A sensor at a time, since the whole matrix could take hundreds of megabytes.
        beam = sum(phase_steering(2 * np.pi * place, steps) for place in places)
        pattern = np.abs(beam / len(places)) ** 2
        peaks = interior_peaks(pattern)
        shifts = steps[peaks[pattern[peaks] > _ALIKE]]
    sines = np.add.outer(np.sin(np.radians(angles_deg)), np.append(-shifts[::-1], shifts))
    found = tuple(tuple(np.degrees(np.arcsin(row[np.abs(row) <= 1])).tolist()) for row in sines)
    return found if any(found) else ()
