"""The axes of a stored array: which holds the channels, which I and Q, and which the time."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from foha_dist import limits
from foha_dist.errors import InputError
from foha_dist.recordings.formats.stored import Index, Stored, complex_of, from_parts, is_numeric

Reader = Callable[[int, int], np.ndarray]
"""Takes `start` and `stop`, and returns channels x samples from `start` to just before `stop`."""


def _slice_at(stored: Stored, axis: int, position: int) -> Stored:
    """Return the numbers at one position along an axis. The result does not have that axis."""

    def take(index: Index) -> np.ndarray:
        return stored.take((*index[:axis], position, *index[axis:]))

    channel_axis = stored.channel_axis
    if channel_axis is not None and channel_axis > axis:
        channel_axis -= 1
    shape = stored.shape[:axis] + stored.shape[axis + 1 :]
    return dataclasses.replace(stored, shape=shape, take=take, channel_axis=channel_axis)


def _iq_axis(stored: Stored, sensors: int, iq: str | None) -> int | None:
    """Return the axis of a real array that holds I and Q, if one does.

    Unless `iq` says, only a last axis of length 2 is taken for that, and never that of a matrix.
    """
    shape = stored.shape
    last = len(shape) - 1
    if iq in ("first", "last"):
        axis = 0 if iq == "first" else last
        if shape[axis] != 2:
            raise InputError(f"the data is {stored.size}, so its {iq} axis is not I and Q")
        return axis
    if iq or len(shape) < 3:
        return None
    if sensors == 2 and shape.count(2) == 1 and stored.channel_axis is None:
        return None  # the only axis of length 2 is needed for the sensors
    candidates = [axis for axis in (0, last) if shape[axis] == 2 and stored.channel_axis != axis]
    if 0 in candidates:
        other = "--iq last" if last in candidates else "real frames (--iq none)"
        raise InputError(
            f"the data is {stored.size}: I and Q on the first axis (--iq first), "
            f"or {other}; say which"
        )
    return last if candidates else None


def simplified(stored: Stored, sensors: int, iq: str | None) -> tuple[Stored, list[str]]:
    """Drop axes of length 1, and join I and Q if they have an axis. Also return notes on that."""
    if not is_numeric(stored.dtype) or not all(stored.shape) or not stored.shape:
        cause = f"not {stored.dtype} of shape {stored.shape}"
        raise InputError(f"snapshots must be a matrix of numbers, {cause}")
    if iq not in (None, "none") and not stored.is_real:
        raise InputError("the data is complex already; leave out --iq")
    for axis in reversed(range(len(stored.shape))):
        if stored.shape[axis] == 1 and axis != stored.channel_axis and len(stored.shape) > 1:
            stored = _slice_at(stored, axis, 0)
    notes = []
    iq_axis = _iq_axis(stored, sensors, iq) if stored.is_real else None
    if iq_axis is not None:
        real = _slice_at(stored, iq_axis, 0)
        joined = from_parts(real, _slice_at(stored, iq_axis, 1))
        stored = dataclasses.replace(real, dtype=joined.dtype, take=joined.take)
        notes.append(f"the {'first' if iq_axis == 0 else 'last'} axis is taken as I and Q")
    if not 0 < len(stored.shape) <= 3:
        raise InputError(f"the data is {stored.size}; give a matrix, or frames in three dimensions")
    return stored, notes


def _possible_channel_axes(
    shape: tuple[int, ...], channel_counts: tuple[int, ...], channels_chosen: bool
) -> list[int]:
    """Return the axes whose lengths allow them to hold the channels."""
    if channels_chosen:  # the file may then have any number of channels beyond those that are used
        if len(shape) == 2:
            return [axis for axis, size in enumerate(shape) if size == min(shape)]
        fewest = channel_counts[0]
        return [axis for axis, size in enumerate(shape) if fewest <= size <= limits.CHANNELS]
    for count in channel_counts:
        if count in shape:
            return [axis for axis, size in enumerate(shape) if size == count]
    return []


def find_channel_axis(
    stored: Stored, channel_counts: tuple[int, ...], channels_chosen: bool
) -> int:
    """Return the axis that holds the channels, or ask the user if more than one could.

    `channel_counts` are the lengths that it may have, the likeliest first. `channels_chosen` is
    whether the user picks channels by number.
    """
    if stored.channel_axis is not None:
        return stored.channel_axis
    if len(stored.shape) == 1:
        return 0
    axes = _possible_channel_axes(stored.shape, channel_counts, channels_chosen)
    if not axes:
        raise InputError(
            f"the data is {stored.size} but there are {channel_counts[0]} positions; "
            "choose with --channels"
        )
    if len(axes) > 1:
        advice = f"give --channel-axis {' or '.join(map(str, axes))}"
        if len(stored.shape) == 2:
            advice = f"give --covariance if it is a covariance matrix, or else {advice}"
        raise InputError(
            f"the data is {stored.size}, so sensors cannot be told from snapshots; {advice}"
        )
    return axes[0]


def reader_of(stored: Stored, channel_axis: int) -> tuple[Reader, int]:
    """Return a function that reads all the channels, and the number of samples in each.

    In three dimensions, time runs along the longer of the other two axes. The shorter one counts
    frames, which are read end to end. A matrix is a single frame.
    """
    shape = stored.shape
    other_axes = [axis for axis in range(len(shape)) if axis != channel_axis]
    other_axes.sort(key=lambda axis: shape[axis])  # that of frames, if any, and then that of time
    frame_length = shape[other_axes[-1]] if other_axes else 1

    def read_frames(frames: slice, times: slice) -> np.ndarray:
        index = [slice(None)] * len(shape)
        for axis, part in zip(reversed(other_axes), (times, frames), strict=False):
            index[axis] = part
        data = complex_of(np.asarray(stored.take(tuple(index))))
        return data.transpose(channel_axis, *other_axes).reshape(shape[channel_axis], -1)

    def read(start: int, stop: int) -> np.ndarray:
        first, start_in_first = divmod(start, frame_length)
        last, stop_in_last = divmod(stop, frame_length)
        first_frame = slice(first, first + 1)
        if first == last or (first + 1 == last and not stop_in_last):
            return read_frames(first_frame, slice(start_in_first, stop_in_last or frame_length))
        parts = [read_frames(first_frame, slice(start_in_first, frame_length))]
        if first + 1 < last:
            parts.append(read_frames(slice(first + 1, last), slice(None)))
        if stop_in_last:
            parts.append(read_frames(slice(last, last + 1), slice(stop_in_last)))
        return np.hstack(parts)

    return read, math.prod(shape) // shape[channel_axis]
