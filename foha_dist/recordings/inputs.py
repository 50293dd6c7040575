"""From a user's file or array to the chosen channels, which are read a piece at a time."""

import dataclasses
import operator
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from foha_dist.errors import InputError
from foha_dist.estimation.moments.streamed import PIECE_SNAPSHOTS
from foha_dist.job import values
from foha_dist.recordings.formats.opening import open_file, reading
from foha_dist.recordings.formats.stored import Stored, in_memory
from foha_dist.recordings.layout import Recording, arrange


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to find the channels in the data. All but the last are options of `foha estimate`."""

    variable: str | None
    format: str | None
    channels: list[int] | None
    channel_axis: int | None
    iq: str | None
    covariance: bool
    real_allowed: bool
    """Whether real samples could be used as they are, as sound can."""


def read_channels(given: Sequence[int] | str | None) -> list[int] | None:
    """Read a list of channel numbers, or text as it would be on the command line."""
    if given is None:
        return None
    numbers = values.integer_list(given, "--channels") if isinstance(given, str) else given
    return [operator.index(number) for number in numbers]


def piece_ranges(start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Cut a range of samples into ranges that are short enough to hold in memory."""
    return (
        (first, min(first + PIECE_SNAPSHOTS, stop)) for first in range(start, stop, PIECE_SNAPSHOTS)
    )


def open_recording(source: Any, sensors: int, options: ReadOptions) -> tuple[Stored, Recording]:
    """Open a path or an array. Return the data as it is stored, and its chosen channels."""
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    if path is not None:
        stored = open_file(
            path,
            variable=options.variable,
            format=options.format,
            # If channels are chosen, the file may have any number of them.
            sensors=None if options.channels else sensors,
            square=options.covariance,
        )
    elif options.variable is not None or options.format is not None:
        raise InputError("`variable` and `format` are for a file, not for an array")
    else:
        with reading(None):
            stored = in_memory(np.asarray(source))
    with reading(path):
        recording = arrange(
            stored,
            sensors,
            channels=options.channels,
            axis=0 if options.covariance else options.channel_axis,
            iq=options.iq,
            real_allowed=options.real_allowed,
        )
    return stored, _real_if_possible(_naming_file_in_errors(recording, path))


def _naming_file_in_errors(recording: Recording, path: Path | None) -> Recording:
    """Make the errors of later reads name the file, as those of opening it do."""

    def read(start: int, stop: int) -> np.ndarray:
        with reading(path), np.errstate(invalid="ignore"):
            return recording.read(start, stop)

    return dataclasses.replace(recording, read=read)


def _real_if_possible(recording: Recording) -> Recording:
    """Treat complex samples as real if every imaginary part is 0."""
    if recording.real:
        return recording
    for start, stop in piece_ranges(0, recording.length):
        if recording.read(start, stop).imag.any():
            return recording
    return dataclasses.replace(
        recording, read=lambda start, stop: recording.read(start, stop).real, real=True
    )


def read_covariance(recording: Recording, stored: Stored, channels: list[int] | None) -> np.ndarray:
    """Return the covariance of the chosen channels, from data that holds a covariance matrix.

    `recording` has the chosen rows, and the columns are chosen here. A real matrix with twice as
    many columns as rows holds each entry's real and imaginary parts side by side.
    """
    rows = stored.shape[0]
    paired = recording.real and recording.length == 2 * rows
    if recording.length != rows and not paired:
        raise InputError(f"a covariance is square, and this is {stored.size}")
    matrix = recording.read(0, recording.length)
    if paired:
        matrix = matrix[:, ::2] + 1j * matrix[:, 1::2]
    return matrix[:, channels] if channels else matrix
