"""Getting narrowband data ready: calibrating and scaling it, and taking out offsets and glitches.

A glitch is a snapshot that is far larger than all but a few others. N is the number of sensors.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from foha_dist.errors import InputError
from foha_dist.estimation.moments.glitches import glitch_note, glitches
from foha_dist.estimation.moments.streamed import streamed
from foha_dist.recordings.channel_faults import check_channels, real_parts, warn_of_dead_channel
from foha_dist.recordings.inputs import piece_ranges
from foha_dist.recordings.layout import Recording
from foha_dist.recordings.remarks import Remarks

MAX_HELD_SAMPLES = 1 << 24
"""The most samples, of all channels together, that are kept in memory."""

_BLOCKS = 32
_FIRST_SNAPSHOTS = 1024  # are enough for a rough mean or median
_OFFSET_STANDARD_ERRORS = 3.0  # A mean this far from 0 is an offset, and not chance.
_GLITCH_ROUNDS = 3  # A large glitch can hide a smaller one until it is taken out.
_CONSTANT_POWER = 1e-24  # of a channel's offset's power is no more than rounding leaves
_HERMITIAN_TOLERANCE = 1e-3  # of a given covariance's largest entry
_NEGATIVE_TOLERANCE = 1e-2  # of its largest eigenvalue

Reader = Callable[[int, int], np.ndarray]
"""Returns channels x snapshots, from a start up to a stop."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PreparedData:
    """Snapshots of unit mean power, with the sensors in order of rising position."""

    snapshots: np.ndarray
    """N x snapshots. If they are too many to hold, this is a stand-in that reads them on demand."""
    block_covariances: np.ndarray
    """Blocks x N x N, of consecutive snapshots, weighted so that their mean is the covariance."""
    offset: np.ndarray | None = None
    """The mean that was taken out of each sensor, if any was."""
    synthetic: bool = False
    """Whether the snapshots were made up to match a covariance, so that they hold no cumulants."""


def prepare_snapshots(
    recording: Recording,
    remarks: Remarks,
    *,
    channel_order: np.ndarray,
    gains: np.ndarray,
    conjugate: bool,
    keep_mean: bool,
) -> PreparedData:
    """Divide complex samples by their gains, take out any offset and glitches, scale and sort."""
    length = recording.length
    read = _calibrated_reader(recording, gains, check_channels(recording, remarks, keep_mean))
    offset, covariances = _offset_and_covariances(read, length, keep_mean)

    glitch_count = 0
    for _ in range(_GLITCH_ROUNDS):
        found = _find_glitches(read, length, offset, covariances.mean(axis=0))
        if not len(found):
            break
        glitch_count += len(found)
        read = _without_glitches(read, length, found)
        offset, covariances = _offset_and_covariances(read, length, keep_mean)

    powers = covariances.mean(axis=0).diagonal().real
    if length > 1:
        _refuse_constant_channels(powers, offset)
        warn_of_dead_channel(powers, remarks)
    if glitch_count:
        remarks.notes.append(glitch_note(glitch_count))
    if offset.any():
        remarks.notes.append("removed a DC offset")
    if conjugate:
        remarks.notes.append("conjugated, as asked")

    scale = powers.mean() ** -0.5

    def conjugated_if_asked(values: np.ndarray) -> np.ndarray:
        return np.conj(values) if conjugate else values

    def read_prepared(start: int, stop: int) -> np.ndarray:
        scaled = (read(start, stop) - offset[:, None]) * scale
        return conjugated_if_asked(scaled[channel_order]).astype(np.complex64)

    if length * len(channel_order) <= MAX_HELD_SAMPLES:
        snapshots = np.hstack([read_prepared(*piece) for piece in piece_ranges(0, length)])
    else:
        snapshots = streamed(read_prepared, length)
    covariances = covariances[:, channel_order][:, :, channel_order]
    return PreparedData(
        snapshots=snapshots,
        block_covariances=conjugated_if_asked(covariances) * scale**2,
        offset=conjugated_if_asked(offset[channel_order]) * scale if offset.any() else None,
    )


def _calibrated_reader(recording: Recording, gains: np.ndarray, largest: float) -> Reader:
    """Return a reader of x / (largest * gains), in double precision.

    Dividing by the largest magnitude first keeps the products of samples from overflowing.
    """

    def read(start: int, stop: int) -> np.ndarray:
        samples = recording.read(start, stop).astype(complex, order="C")
        samples.view(float)[:] /= largest
        return samples if (gains == 1).all() else samples * (1 / gains[:, None])

    if recording.length * len(gains) > MAX_HELD_SAMPLES // 4:
        return read
    # Several passes follow, so a short recording is converted once and kept.
    whole = read(0, recording.length)
    return lambda start, stop: whole[:, start:stop]


def _block_sums(
    read: Reader, length: int, origin: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each block's length, its sum of y and its sum of y y^H, where y = x - origin."""
    blocks = min(_BLOCKS, length)
    edges = [length * block // blocks for block in range(blocks + 1)]
    sums = np.zeros((blocks, len(origin)), complex)
    products = np.zeros((blocks, len(origin), len(origin)), complex)
    for block in range(blocks):
        for start, stop in piece_ranges(edges[block], edges[block + 1]):
            samples = read(start, stop) - origin[:, None]
            sums[block] += samples.sum(axis=1)
            products[block] += samples @ samples.conj().T
    return np.diff(edges), sums, products


def _offset_and_covariances(
    read: Reader, length: int, keep_mean: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the offset to take out, and the blocks' covariances of x - offset.

    The offset is the mean if that of some channel is larger than chance explains, and otherwise 0.
    """
    # Sums are taken about a rough mean, so that a large offset costs no precision.
    origin = read(0, min(length, _FIRST_SNAPSHOTS)).mean(axis=1)
    lengths, sums, products = _block_sums(read, length, origin)
    shift = sums.sum(axis=0) / length
    mean = origin + shift

    # The mean of independent snapshots has the variance of one, over their number. That of
    # dependent ones has more, which the scatter among the blocks shows; it is given a margin.
    variance = products.sum(axis=0).diagonal().real / length - np.abs(shift) ** 2
    scatter = (np.abs(sums - lengths[:, None] * shift) ** 2).sum(axis=0) / length**2
    variance_of_mean = np.maximum(variance / length, 1.5 * scatter)
    significant = (
        length > 1 and (np.abs(mean) > _OFFSET_STANDARD_ERRORS * np.sqrt(variance_of_mean)).any()
    )
    offset = mean if significant and not keep_mean else np.zeros_like(mean)

    # With c = origin - offset, the sum of (y + c)(y + c)^H follows from those of y and y y^H.
    change = origin - offset
    crossed = sums[:, :, None] * change.conj()
    products += crossed + crossed.conj().swapaxes(1, 2)
    products += lengths[:, None, None] * np.outer(change, change.conj())
    return offset, products * (len(products) / length)


def _find_glitches(
    read: Reader, length: int, offset: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Return the numbers of the snapshots that are glitches, judged after whitening."""
    values, vectors = np.linalg.eigh(covariance)
    whitening = (vectors / np.sqrt(np.abs(values) + 1e-8 * values[-1] + 1e-300)).conj().T

    def read_whitened(start: int, stop: int) -> np.ndarray:
        return whitening @ (read(start, stop) - offset[:, None])

    return glitches(streamed(read_whitened, length))


def _without_glitches(read: Reader, length: int, numbers: np.ndarray) -> Reader:
    """Return a reader with each channel's median in place of the snapshots of these numbers.

    The median stands for the offset, so a replaced snapshot adds almost nothing to any statistic.
    """
    medians = np.median(real_parts(read(0, min(length, _FIRST_SNAPSHOTS))), axis=1)
    replacement = medians.reshape(2, -1).T @ [1, 1j]

    def read_replaced(start: int, stop: int) -> np.ndarray:
        samples = read(start, stop).copy()
        in_range = numbers[(numbers >= start) & (numbers < stop)]
        samples[:, in_range - start] = replacement[:, None]
        return samples

    return read_replaced


def _refuse_constant_channels(powers: np.ndarray, offset: np.ndarray) -> None:
    """Refuse a channel of which nothing is left once its offset is taken out."""
    constant = np.flatnonzero(powers <= _CONSTANT_POWER * np.abs(offset) ** 2)
    if len(constant):
        message = f"sensor {constant[0]} (from 0) never changes; leave it out with --channels"
        if len(constant) == len(powers):
            message += ", or give --keep-mean if the signal is a constant"
        raise InputError(message)


def prepare_covariance(matrix: np.ndarray, snapshots: int) -> PreparedData:
    """Return about that many snapshots whose sample covariance is this matrix, at unit power.

    With R = V L V^H, they are the N columns of V sqrt(N L), repeated.
    """
    if not np.isfinite(matrix).all():
        raise InputError("NaN or infinity in the covariance")
    if not matrix.imag.any():
        raise InputError("the covariance is real, so it cannot tell +theta from -theta")
    matrix = matrix / np.abs(matrix).max()
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    asymmetry = np.abs(matrix - matrix.conj().T).max()
    if asymmetry > _HERMITIAN_TOLERANCE or values[0] < -_NEGATIVE_TOLERANCE * values[-1]:
        raise InputError("it is no covariance, which is Hermitian with no negative eigenvalue")
    values = np.maximum(values, 0) / values.mean()
    root = vectors * np.sqrt(values * len(values))
    return PreparedData(
        snapshots=np.tile(root, max(snapshots // len(root), 2)),
        block_covariances=(root @ root.conj().T / len(root))[None],
        synthetic=True,
    )
