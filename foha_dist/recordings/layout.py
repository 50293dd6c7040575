"""From an array of any shape to channels x samples. Transposing never conjugates."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from foha_dist import limits
from foha_dist.errors import InputError, unknown
from foha_dist.recordings.formats.stored import Index, Stored
from foha_dist.recordings.formats.variables import complex_of, is_numeric

IQ = ("pairs", "halves", "first", "last", "none")
_GLANCE = 4096


@dataclass(frozen=True, kw_only=True)
class Recording:
    """The chosen channels."""

    read: Callable[[int, int], np.ndarray]
    """Returns channels x samples, from a first sample up to a last."""
    length: int
    real: bool
    notes: tuple[str, ...]


def _without_axis(stored: Stored, axis: int, read: Callable[..., np.ndarray], kind: type) -> Stored:
    """Drop an axis. `read` is given a function from a place on it to the numbers there."""

    def take(index: Index) -> np.ndarray:
        return read(lambda place: stored.take((*index[:axis], place, *index[axis:])))

    own = stored.channel_axis
    return dataclasses.replace(
        stored,
        shape=stored.shape[:axis] + stored.shape[axis + 1 :],
        dtype=np.dtype(kind),
        take=take,
        channel_axis=None if own is None else own - (own > axis),
    )


def _iq_axis(stored: Stored, sensors: int, iq: str | None) -> int | None:
    """Return the axis of a real array that holds I and Q, if one does."""
    shape, last = stored.shape, len(stored.shape) - 1
    if iq in ("first", "last"):
        if shape[axis := 0 if iq == "first" else last] != 2:
            raise InputError(f"the data is {stored.size}, so its {iq} axis is not I and Q")
        return axis
    if iq or len(shape) < 3:
        return None
    ends = [axis for axis in (0, last) if shape[axis] == 2 and stored.channel_axis != axis]
    if sensors == 2 and shape.count(2) == 1 and stored.channel_axis is None:
        return None
    if 0 in ends:
        other = "--iq last" if last in ends else "real frames (--iq none)"
        raise InputError(
            f"the data is {stored.size}: I and Q on the first axis (--iq first), "
            f"or {other}; say which"
        )
    return last if ends else None


def _channel_axis(stored: Stored, counts: tuple[int, ...], picked: bool) -> int:
    shape = stored.shape
    if stored.channel_axis is not None or len(shape) == 1:
        return stored.channel_axis or 0
    if picked:
        axes = [n for n, size in enumerate(shape) if counts[0] <= size <= limits.CHANNELS]
        axes = [n for n in (0, 1) if shape[n] == min(shape)] if len(shape) == 2 else axes
    else:
        fitting = ([n for n, size in enumerate(shape) if size == count] for count in counts)
        axes = next(filter(None, fitting), [])
    if len(axes) > 1:
        square = len(shape) == 2
        raise InputError(
            f"the data is {stored.size}, so sensors cannot be told from snapshots; "
            + "give --covariance if it is a covariance matrix, or else " * square
            + f"give --channel-axis {' or '.join(map(str, axes))}"
        )
    if not axes:
        raise InputError(
            f"the data is {stored.size} but there are {counts[0]} positions; choose with --channels"
        )
    return axes[0]


def _reader(stored: Stored, axis: int) -> tuple[Callable[[int, int], np.ndarray], int]:
    """Return a function that reads all the channels, with frames end to end, and its length."""
    shape = stored.shape
    # Time runs along the longer of the other axes, and frames along the shorter.
    others = sorted((n for n in range(len(shape)) if n != axis), key=shape.__getitem__)
    span = shape[others[-1]] if others else 1

    def block(*places: slice) -> np.ndarray:
        index = [slice(None)] * len(shape)
        for other, place in zip(others[::-1], places, strict=False):
            index[other] = place
        data = complex_of(np.asarray(stored.take(tuple(index))))
        return data.transpose(axis, *others).reshape(shape[axis], -1)

    def read(start: int, stop: int) -> np.ndarray:
        (first, head), (last, tail) = divmod(start, span), divmod(stop, span)
        if first == last or (first + 1 == last and not tail):
            return block(slice(head, tail or span), slice(first, first + 1))
        parts = [block(slice(head, span), slice(first, first + 1))]
        parts += [block(slice(None), slice(first + 1, last))] if first + 1 < last else []
        parts += [block(slice(tail), slice(last, last + 1))] if tail else []
        return np.hstack(parts)

    return read, math.prod(shape) // shape[axis]


def _paired(data: np.ndarray, iq: str) -> np.ndarray:
    real, imag = (data[::2], data[1::2]) if iq == "pairs" else np.split(data, 2)
    return real + 1j * imag


def _improper(data: np.ndarray) -> float:
    """Return the pseudo-covariance's size over the covariance's. Parts that belong give less."""
    data = np.nan_to_num(data / (np.nanmax(np.abs(data), initial=0) or 1))
    data = data - data.mean(axis=1, keepdims=True)
    return float(np.linalg.norm(data @ data.T) / (np.linalg.norm(data @ data.conj().T) or 1))


def _pairing(glance: np.ndarray, could_be_real: bool) -> str:
    """Decide what twice as many real channels as sensors are, if only one reading is sound."""
    count = len(glance)
    if could_be_real:
        raise InputError(
            f"its {count} real channels could be {count // 2} pairs of I and Q (--iq pairs), or "
            f"{count} sensors of which {count // 2} are meant (--channels); say which"
        )
    if _improper(_paired(glance, "halves")) < 0.6 * _improper(_paired(glance, "pairs")):
        raise InputError(
            f"its {count} real channels could be I, Q, I, Q ... (--iq pairs), but look like "
            "every I and then every Q (--iq halves); say which"
        )
    return "pairs"


def _simplified(stored: Stored, sensors: int, iq: str | None) -> tuple[Stored, list[str]]:
    """Drop axes of length 1, and join I and Q if they have an axis."""
    if not is_numeric(stored.dtype) or not all(stored.shape) or not stored.shape:
        cause = f"not {stored.dtype} of shape {stored.shape}"
        raise InputError(f"snapshots must be a matrix of numbers, {cause}")
    kind = float if stored.dtype.kind in "iuf" else complex
    if iq not in (None, "none") and kind is complex:
        raise InputError("the data is complex already; leave out --iq")
    for axis in reversed(range(len(stored.shape))):
        if stored.shape[axis] == 1 and axis != stored.channel_axis and len(stored.shape) > 1:
            stored = _without_axis(stored, axis, lambda at: at(0), kind)
    notes = []
    if kind is float and (parts := _iq_axis(stored, sensors, iq)) is not None:
        stored = _without_axis(stored, parts, lambda at: at(0) + 1j * at(1), complex)
        notes.append(f"the {'last' if parts else 'first'} axis is taken as I and Q")
    if not 0 < len(stored.shape) <= 3:
        raise InputError(f"the data is {stored.size}; give a matrix, or frames in three dimensions")
    return stored, notes


def arrange(
    stored: Stored,
    sensors: int,
    *,
    channels: Sequence[int] | None = None,
    axis: int | None = None,
    iq: str | None = None,
    real_allowed: bool = False,
) -> Recording:
    """Choose the channels. `real_allowed` is whether real samples could be used as they are."""
    if iq is not None and (iq := iq.lower()) not in IQ:
        raise InputError(unknown("--iq", iq, IQ))
    if axis is not None:
        if not -len(stored.shape) <= axis < len(stored.shape):
            raise InputError(f"the data is {stored.size}, so it has no axis {axis}")
        stored = dataclasses.replace(stored, channel_axis=axis % len(stored.shape))
    size = stored.size
    stored, notes = _simplified(stored, sensors, iq)
    real = stored.dtype.kind in "iuf"
    counts = (2 * sensors,) if iq in IQ[:2] else (sensors, 2 * sensors)[: 1 + (real and not iq)]
    axis = _channel_axis(stored, counts, channels is not None)
    (read, length), count = _reader(stored, axis), stored.shape[axis]
    if count > limits.CHANNELS:
        raise InputError(
            f"the data is {size}, and has {count:,} channels; the limit is {limits.CHANNELS:,}"
        )
    side = ("row", "column")[axis] if len(stored.shape) == 2 else f"place on axis {axis}"
    notes.insert(0, f"the data is {size}: each {side} is taken as a sensor")
    if real and not iq and channels is None and count == 2 * sensors:
        iq = _pairing(read(0, min(length, _GLANCE)), real_allowed)
    if paired := iq in IQ[:2]:
        if count % 2:
            raise InputError(f"{count} channels cannot be pairs of I and Q")
        count, real = count // 2, False
        order = "I, Q, I, Q ..." if iq == "pairs" else "every I and then every Q"
        notes[0] = f"the data is {size}: its {2 * count} channels are taken as {order}"
    if channels is None and count != sensors:
        raise InputError(
            f"the data is {size}, with {count} channels, but there are {sensors} positions; "
            "choose with --channels"
        )
    chosen = list(range(count) if channels is None else channels)
    if len(chosen) != sensors or len(set(chosen)) != sensors:
        raise InputError(f"give one channel for each of the {sensors} positions, with no repeats")
    if not all(0 <= channel < count for channel in chosen):
        raise InputError(f"the data is {size}, so channels are numbered 0 to {count - 1}")

    def selected(start: int, stop: int) -> np.ndarray:
        data = read(start, stop)
        return (_paired(data, str(iq)) if paired else data)[chosen]

    return Recording(read=selected, length=length, real=real, notes=(*stored.notes, *notes))
