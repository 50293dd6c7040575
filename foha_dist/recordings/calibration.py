"""Each channel's gain and phase, as the user measured them. Together they are its response."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from foha_dist.errors import InputError
from foha_dist.recordings.formats import names
from foha_dist.recordings.formats.opening import open_file, reading
from foha_dist.recordings.formats.stored import complex_of
from foha_dist.recordings.formats.table import decoded, read_table

_ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5")
_LONGEST_AXIS = 4096  # so that a recording that is given by mistake is not loaded

# The words of a table's header that say what a column holds.
_GAIN_WORDS = {"gain", "amplitude", "magnitude"}
_DEGREE_WORDS = {"deg", "degrees", "°"}
_RADIAN_WORDS = {"rad", "radians"}
_CHANNEL_WORDS = {"channel", "ch", "sensor"}
_IGNORED_WORDS = _CHANNEL_WORDS | {"index", "position", "m"}

_NO_UNITS = (
    "its numbers could be in dB or not, and in degrees or radians; "
    "give a header of gain or gain_db, and phase_deg or phase_rad; or give complex numbers"
)


def _factor(column: np.ndarray, words: set[str]) -> np.ndarray | None:
    """Return what a column multiplies the responses by, or None if it only labels the channels.

    That is g for a gain, 10^(g / 20) for a gain in dB, and exp(j phi) for a phase.
    """
    if words & _GAIN_WORDS:
        return 10 ** (column / 20) if "db" in words else column
    if "phase" in words and words & _DEGREE_WORDS:
        return np.exp(1j * np.radians(column))
    if "phase" in words and words & _RADIAN_WORDS:
        return np.exp(1j * column)
    if words <= _IGNORED_WORDS:
        return None
    raise InputError(_NO_UNITS)


def _from_table(path: Path) -> np.ndarray:
    """Read responses from text: complex numbers, columns of I and Q, or gains and phases."""
    values, header, _ = read_table(decoded(path))
    header_words = [set(re.findall(r"[a-z]+|°", name.lower())) for name in header]
    named_columns = list(zip(values.T, header_words, strict=False))  # none, if there is no header
    for column, words in named_columns:
        if words & _CHANNEL_WORDS and (np.diff(column.real) <= 0).any():
            raise InputError("its channels are out of order; list them as the recording has them")
    if values.dtype.kind == "c":
        return values[:, values.imag.any(axis=0)] if header else values
    pairs = names.iq_pairs(header)
    if pairs:
        real_column, imag_column = pairs[0]
        return values[:, real_column] + 1j * values[:, imag_column]
    factors = [_factor(column, words) for column, words in named_columns]
    if all(factor is None for factor in factors):
        raise InputError(_NO_UNITS)
    responses = np.ones(len(values), complex)
    for factor in factors:
        if factor is not None:
            responses = responses * factor
    return responses


def _from_array_file(path: Path) -> np.ndarray:
    stored = open_file(path)
    if max(stored.shape, default=0) > _LONGEST_AXIS or stored.is_real:
        raise InputError("a calibration in this format is one complex number a channel")
    return complex_of(stored.take((slice(None),) * len(stored.shape)))


def _for_chosen_channels(responses: np.ndarray, channels: list[int], sensors: int) -> np.ndarray:
    """Pick the responses of `channels`. If there are too few for that, they are picked already."""
    if responses.ndim != 1 or min(channels) < 0 or max(channels) >= len(responses):
        return responses
    if len(responses) == sensors and channels != sorted(channels):
        raise InputError(
            "the calibration could follow the file's order or that of --channels; "
            "reorder the positions in place of the channels"
        )
    return responses[channels]


def read_calibration(given: Any, sensors: int, channels: list[int] | None) -> np.ndarray:
    """Return the complex response of each chosen channel, by which its samples are divided.

    `given` is a file's path, a sequence of complex numbers, or None for no calibration. It covers
    either all the recording's channels or only the chosen ones. The result has one value for each
    sensor, and is scaled so that the largest magnitude is 1.
    """
    if given is None:
        return np.ones(sensors)
    path = Path(given).expanduser() if isinstance(given, str | os.PathLike) else None
    with reading(path):
        if path is None:
            responses = np.array(given, complex)
        elif path.suffix.lower() in _ARRAY_SUFFIXES:
            responses = _from_array_file(path)
        else:
            responses = _from_table(path)
        responses = responses.squeeze()
        if channels:
            responses = _for_chosen_channels(responses, channels, sensors)
        if responses.shape != (sensors,):
            raise InputError(f"the calibration has {responses.size} values for {sensors} channels")
        if not (np.isfinite(responses) & (responses != 0)).all():
            raise InputError("a calibration's gains must be finite, and not 0")
        return responses / np.abs(responses).max()
