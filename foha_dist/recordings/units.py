"""The spacing, speed, frequencies and sample rate that give a recording its physical scale."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from foha_dist.errors import InputError
from foha_dist.job import values
from foha_dist.recordings.formats.stored import Stored
from foha_dist.recordings.remarks import Remarks

_SPEED_OF_LIGHT_M_S = 299_792_458.0
_SPEED_ADVICE = "give --speed in m/s: about 343 in air, 1500 in water and 299792458 for radio"


def read_positive(value: Any, option: str) -> float | None:
    """Read a number above 0, if one was given. `option` names it in an error."""
    if value is None:
        return None
    try:
        number = float(values.number(value))
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    if not 0 < number < math.inf:
        raise InputError(f"{option} is a number above 0, not {value}")
    return number


def read_band(given: Any) -> tuple[float, float] | None:
    """Read the ends of a band in Hz, from the text LOW:HIGH or from a pair."""
    if given is None:
        return None
    ends = given.split(":") if isinstance(given, str) else list(np.ravel(given))
    if len(ends) != 2:
        raise InputError("--band is LOW:HIGH, in Hz")
    low, high = (float(values.number(end)) for end in ends)
    if not 0 <= low < high:
        raise InputError(f"--band is LOW:HIGH with 0 <= LOW < HIGH, not {low:g}:{high:g}")
    return low, high


@dataclass(frozen=True, kw_only=True)
class Units:
    """The physical quantities that the user gave. Each is None if it was not given.

    The methods take what is missing from the file's header, and add a note when they do.
    """

    spacing_wavelengths: float | None
    """The unit of the positions. It is None if they are in metres."""
    speed_m_s: float | None
    frequency_hz: float | None
    band_hz: tuple[float, float] | None
    rate_hz: float | None

    def __post_init__(self) -> None:
        if self.spacing_wavelengths and (self.speed_m_s or self.frequency_hz or self.band_hz):
            raise InputError("--speed, --frequency and --band go with --positions-m")
        if self.frequency_hz and self.band_hz:
            raise InputError("give either --frequency or --band")

    def resolve_speed_m_s(self, stored: Stored, remarks: Remarks) -> float:
        """Return the waves' speed. A file that names a carrier is taken to hold radio waves."""
        if self.speed_m_s:
            return self.speed_m_s
        if not stored.carrier:
            raise InputError(f"positions in metres need a speed; {_SPEED_ADVICE}")
        remarks.notes.append("the file names a carrier, so the speed is light's")
        return _SPEED_OF_LIGHT_M_S

    def resolve_rate_hz(self, stored: Stored, remarks: Remarks) -> float:
        """Return the sample rate."""
        if self.rate_hz:
            return self.rate_hz
        rate_hz = read_positive(stored.rate, "the file's sample rate")
        if not rate_hz:
            raise InputError("the data does not give its sample rate; give --rate in Hz")
        remarks.notes.append(f"the sample rate is the file's, {rate_hz:.9g} Hz")
        return rate_hz

    def resolve_wavelengths_per_unit(self, stored: Stored, remarks: Remarks) -> float:
        """Return the unit of the positions in wavelengths, for data at one frequency."""
        if self.spacing_wavelengths:
            return self.spacing_wavelengths
        frequency_hz = self.frequency_hz or stored.carrier
        if not frequency_hz:
            raise InputError("positions in metres need --frequency, the carrier's in Hz, or --band")
        if not self.frequency_hz:
            remarks.notes.append(f"the carrier is the file's, {frequency_hz:.9g} Hz")
        return frequency_hz / self.resolve_speed_m_s(stored, remarks)
