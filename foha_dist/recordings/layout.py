"""From a stored array of any shape to a `Recording`: channels x samples, one channel a sensor.

axes.py finds what each axis holds. Here, real channels are paired as I and Q if that is what they
are, and the user's channels are picked. Transposing never conjugates. Where the data could be read
in two ways, the error names both, and the option that decides.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foha_dist import limits
from foha_dist.errors import InputError, unknown
from foha_dist.recordings.axes import Reader, find_channel_axis, reader_of, simplified
from foha_dist.recordings.formats.stored import Stored

IQ = ("pairs", "halves", "first", "last", "none")
"""The values of `--iq`, which says where real numbers hold I and Q."""

# Those of them that pair channels, and the order that each gives the channels.
_PAIRINGS = {"pairs": "I, Q, I, Q ...", "halves": "every I and then every Q"}
_SAMPLES_FOR_PAIRING = 4096
# Halves are suspected if they give less than this fraction of the impropriety that pairs give.
_HALVES_IMPROPRIETY_RATIO = 0.6


@dataclass(frozen=True, kw_only=True)
class Recording:
    """The chosen channels, in the order of the sensors' positions, read on demand."""

    read: Reader
    length: int
    """The number of samples in each channel."""
    real: bool
    notes: tuple[str, ...]
    """What to tell the user of how the data was read."""


def _paired(data: np.ndarray, pairing: str) -> np.ndarray:
    """Return N complex channels x samples, from 2N real ones."""
    if pairing == "pairs":
        return data[::2] + 1j * data[1::2]
    real, imag = np.split(data, 2)
    return real + 1j * imag


def _impropriety(data: np.ndarray) -> float:
    """Return |X X^T| / |X X^H| in the Frobenius norm. X is channels x samples, less their means.

    That is the size of the pseudo-covariance over that of the covariance. It is near 0 for circular
    signals, and pairing an I with a channel that is not its Q tends to raise it. The test is ours.
    """
    data = np.nan_to_num(data / (np.nanmax(np.abs(data), initial=0) or 1))  # or it could overflow
    data = data - data.mean(axis=1, keepdims=True)
    return float(np.linalg.norm(data @ data.T) / (np.linalg.norm(data @ data.conj().T) or 1))


def _check_can_assume_pairs(first_samples: np.ndarray, real_allowed: bool) -> None:
    """Refuse to take two real channels a sensor for I, Q, I, Q ... if they could be otherwise."""
    count = len(first_samples)
    if real_allowed:
        raise InputError(
            f"its {count} real channels could be {count // 2} pairs of I and Q (--iq pairs), or "
            f"{count} sensors of which {count // 2} are meant (--channels); say which"
        )
    as_halves = _impropriety(_paired(first_samples, "halves"))
    as_pairs = _impropriety(_paired(first_samples, "pairs"))
    if as_halves < _HALVES_IMPROPRIETY_RATIO * as_pairs:
        raise InputError(
            f"its {count} real channels could be I, Q, I, Q ... (--iq pairs), but look like "
            "every I and then every Q (--iq halves); say which"
        )


def _with_channel_axis(stored: Stored, axis: int) -> Stored:
    """Take the user's word for the channels' axis. A negative one counts from the last."""
    if not -len(stored.shape) <= axis < len(stored.shape):
        raise InputError(f"the data is {stored.size}, so it has no axis {axis}")
    return dataclasses.replace(stored, channel_axis=axis % len(stored.shape))


def _expected_channel_counts(sensors: int, real: bool, iq: str | None) -> tuple[int, ...]:
    """Return how many channels the data may have if all are used, the likeliest number first."""
    if iq in _PAIRINGS:
        return (2 * sensors,)
    if real and iq is None:
        return (sensors, 2 * sensors)
    return (sensors,)


def _chosen(channels: Sequence[int] | None, count: int, sensors: int, size: str) -> list[int]:
    """Return each sensor's channel, out of `count`. `size` is the data's shape, for messages."""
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
    return chosen


def arrange(
    stored: Stored,
    sensors: int,
    *,
    channels: Sequence[int] | None = None,
    axis: int | None = None,
    iq: str | None = None,
    real_allowed: bool = False,
) -> Recording:
    """Return the recording that an array holds.

    `channels`, `axis` and `iq` are the user's --channels, --channel-axis and --iq. Channels are
    numbered after I and Q are paired. `real_allowed` is whether real samples could be used as
    they are, as those of sound can.
    """
    if iq is not None:
        iq = iq.lower()
        if iq not in IQ:
            raise InputError(unknown("--iq", iq, IQ))
    if axis is not None:
        stored = _with_channel_axis(stored, axis)
    size = stored.size  # messages give the shape that the user knows, before any axis is dropped
    stored, axis_notes = simplified(stored, sensors, iq)

    expected_counts = _expected_channel_counts(sensors, stored.is_real, iq)
    axis = find_channel_axis(stored, expected_counts, channels_chosen=channels is not None)
    read_all, length = reader_of(stored, axis)
    count = stored.shape[axis]
    if count > limits.CHANNELS:
        raise InputError(
            f"the data is {size}, and has {count:,} channels; the limit is {limits.CHANNELS:,}"
        )

    pairing = iq if iq in _PAIRINGS else None
    if stored.is_real and iq is None and channels is None and count == 2 * sensors:
        _check_can_assume_pairs(read_all(0, min(length, _SAMPLES_FOR_PAIRING)), real_allowed)
        pairing = "pairs"
    if pairing:
        if count % 2:
            raise InputError(f"{count} channels cannot be pairs of I and Q")
        note = f"the data is {size}: its {count} channels are taken as {_PAIRINGS[pairing]}"
        count //= 2
    else:
        channel = ("row", "column")[axis] if len(stored.shape) == 2 else f"place on axis {axis}"
        note = f"the data is {size}: each {channel} is taken as a sensor"
    chosen = _chosen(channels, count, sensors, size)

    def read(start: int, stop: int) -> np.ndarray:
        data = read_all(start, stop)
        if pairing:
            data = _paired(data, pairing)
        return data[chosen]

    return Recording(
        read=read,
        length=length,
        real=stored.is_real and not pairing,
        notes=(*stored.notes, note, *axis_notes),
    )
