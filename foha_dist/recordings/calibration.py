"""Each channel's gain and phase, as the user measured them."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from foha_dist.errors import InputError
from foha_dist.recordings.formats import names
from foha_dist.recordings.formats.opening import open_file, reading
from foha_dist.recordings.formats.text import decoded, read_table
from foha_dist.recordings.formats.variables import complex_of

_HEADER = "give a header of gain or gain_db, and phase_deg or phase_rad; or give complex numbers"


def _from_table(path: Path) -> np.ndarray:
    values, header, _ = read_table(decoded(path))
    words = [set(re.findall(r"[a-z]+|°", name.lower())) for name in header]
    for column, each in zip(values.T, words, strict=False):
        if each & {"channel", "ch", "sensor"} and (np.diff(column.real) <= 0).any():
            raise InputError("its channels are out of order; list them as the recording has them")
    if values.dtype.kind == "c":
        return values[:, values.imag.any(axis=0)] if header else values
    if pairs := names.parts(header):
        return values[:, pairs[0][0]] + 1j * values[:, pairs[0][1]]
    gains, used = np.ones(len(values), complex), False
    for column, each in zip(values.T, words, strict=False):
        if each & {"gain", "amplitude", "magnitude"}:
            gains, used = gains * (10 ** (column / 20) if "db" in each else column), True
        elif "phase" in each and each & {"deg", "degrees", "°"}:
            gains, used = gains * np.exp(1j * np.radians(column)), True
        elif "phase" in each and each & {"rad", "radians"}:
            gains, used = gains * np.exp(1j * column), True
        elif not each <= {"channel", "ch", "sensor", "index", "position", "m"}:
            used = False
            break
    if not used:
        raise InputError(f"its numbers could be in dB or not, and in degrees or radians; {_HEADER}")
    return gains


def read_calibration(given: Any, sensors: int, channels: list[int] | None) -> np.ndarray:
    """Return the complex response of each chosen channel, by which its samples are divided."""
    if given is None:
        return np.ones(sensors)
    path = Path(given).expanduser() if isinstance(given, str | os.PathLike) else None
    with reading(path):
        if path is None:
            gains = np.array(given, complex)
        elif path.suffix.lower() in (".npy", ".npz", ".mat", ".h5"):
            stored = open_file(path)
            if max(stored.shape, default=0) > 4096 or stored.dtype.kind in "iuf":
                raise InputError("a calibration in this format is one complex number a channel")
            gains = complex_of(stored.take((slice(None),) * len(stored.shape)))
        else:
            gains = _from_table(path)
        gains = gains.squeeze()
        if gains.ndim == 1 and channels and len(gains) > max(channels) and min(channels) >= 0:
            if len(gains) == sensors and channels != sorted(channels):
                raise InputError(
                    "the calibration could follow the file's order or that of --channels; "
                    "reorder the positions in place of the channels"
                )
            gains = gains[channels]
        if gains.shape != (sensors,):
            raise InputError(f"the calibration has {gains.size} values for {sensors} channels")
        if not (np.isfinite(gains) & (gains != 0)).all():
            raise InputError("a calibration's gains must be finite, and not 0")
        return gains / np.abs(gains).max()
