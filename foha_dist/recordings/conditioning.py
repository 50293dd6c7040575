"""Getting samples ready: refusing what is unusable, and taking out offsets and glitches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from foha_dist.errors import InputError
from foha_dist.estimation.moments.glitches import glitch_note, glitches
from foha_dist.estimation.moments.streamed import PIECE, streamed
from foha_dist.recordings.layout import Recording

HELD = 1 << 24
"""The most samples, of all channels together, that are kept in memory."""
_BLOCKS = 32
_SIGNIFICANT = 3.0  # a mean this many standard errors from 0 is an offset, not chance
_CLIPPED = 0.002  # of a channel's samples
_FAINT = 1e-3  # of the median channel's power

Read = Callable[[int, int], np.ndarray]


@dataclass(kw_only=True, eq=False)
class Remarks:
    """What the user is to be told."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True, eq=False)
class Prepared:
    """Snapshots of unit mean power, with the sensors in rising order."""

    snapshots: np.ndarray
    covariances: np.ndarray
    """Of consecutive blocks, weighted so that their mean is that of all the snapshots."""
    offset: np.ndarray | None = None
    """The mean that was taken out."""


def spans(first: int, last: int) -> Iterator[tuple[int, int]]:
    """Cut a range of samples into pieces."""
    return ((start, min(start + PIECE, last)) for start in range(first, last, PIECE))


def _parts(data: np.ndarray) -> np.ndarray:
    return np.vstack([data.real, data.imag]) if np.iscomplexobj(data) else data


def _extremes(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """Return each part's least value (negated) and its greatest, and how often each occurs."""
    ends, counts = np.full((2, 1), -np.inf), np.zeros((2, 1))
    for start, stop in spans(0, recording.length):
        data = recording.read(start, stop)
        parts = _parts(data)
        new = np.array([-parts.min(axis=1).astype(float), parts.max(axis=1)])
        if not np.isfinite(new).all():
            sensor, snapshot = np.argwhere(~np.isfinite(data))[0]
            raise InputError(
                f"NaN or infinity in the data, first at sensor {sensor}, "
                f"snapshot {start + snapshot} (from 0)"
            )
        hits = [np.count_nonzero(parts == each[:, None], axis=1) for each in (-new[0], new[1])]
        counts = counts * (ends >= new) + np.array(hits) * (new >= ends)
        ends = np.maximum(ends, new)
    return ends, counts


def inspect(recording: Recording, remarks: Remarks, keep_mean: bool = False) -> float:
    """Refuse or report faults of the channels, and return the largest part of any sample."""
    (ends, counts), glance = _extremes(recording), recording.read(0, min(recording.length, PIECE))
    sensors = len(glance)
    still = np.flatnonzero(~ends.sum(axis=0).reshape(-1, sensors).any(axis=0))
    if len(still) and recording.length > 1 and not (keep_mean and glance[still].all()):
        raise InputError(f"sensor {still[0]} (from 0) never changes; leave it out with --channels")
    if not ends.any():
        raise InputError("the data is all zeros")
    for part, row in enumerate(_parts(glance)):
        # Clipping piles samples on an extreme, far more than lie just inside it.
        share = counts[:, part].sum() / recording.length
        if share > _CLIPPED and counts[:, part].sum() > 8 and len(levels := np.unique(row)) > 32:
            inside = np.isin(row, [*levels[1:3], *levels[-3:-1]]).mean()
            if share > 2 * inside:
                remarks.warnings.append(
                    f"channel {part % sensors} (from 0) is clipped in {share:.1%} of its samples, "
                    "which bends directions and makes false ones. Record with less gain"
                )
                break
    return float(np.abs(ends).max())


def report_faint(powers: np.ndarray, remarks: Remarks) -> None:
    """Warn of a channel that is all but dead."""
    if (least := powers.min() / np.median(powers)) < _FAINT:
        remarks.warnings.append(
            f"channel {powers.argmin()} (from 0) is {-10 * np.log10(least + 1e-300):.0f} dB under "
            "the others, and may be dead. Leave it out with --channels"
        )


def _moments(
    read: Read, length: int, origin: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each block's length, and its sums of x and x x^H, both about `origin`."""
    count = min(_BLOCKS, length)
    edges = [length * block // count for block in range(count + 1)]
    sums = np.zeros((count, len(origin)), complex)
    products = np.zeros((count, len(origin), len(origin)), complex)
    for block in range(count):
        for start, stop in spans(edges[block], edges[block + 1]):
            data = read(start, stop) - origin[:, None]
            sums[block] += data.sum(axis=1)
            products[block] += data @ data.conj().T
    return np.diff(edges), sums, products


def _centred(read: Read, length: int, keep_mean: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the offset to take out, which may be 0, and the blocks' covariances without it."""
    origin = read(0, min(length, 1024)).mean(axis=1)
    lengths, sums, products = _moments(read, length, origin)
    shift = sums.sum(axis=0) / length
    variance = products.sum(axis=0).diagonal().real / length - np.abs(shift) ** 2
    # Snapshots that depend on their neighbours leave a larger mean by chance, as the blocks show.
    scatter = (np.abs(sums - lengths[:, None] * shift) ** 2).sum(axis=0) / length**2
    errors, mean = np.maximum(variance / length, 1.5 * scatter), origin + shift
    significant = length > 1 and (np.abs(mean) > _SIGNIFICANT * np.sqrt(errors)).any()
    offset = mean if significant and not keep_mean else np.zeros_like(mean)
    change = origin - offset
    crossed = sums[:, :, None] * change.conj()
    products += crossed + crossed.conj().swapaxes(1, 2)
    products += lengths[:, None, None] * np.outer(change, change.conj())
    return offset, products * (len(products) / length)


def _blanked(read: Read, odd: np.ndarray, offset: np.ndarray) -> Read:
    """Put the offset in place of each glitch, so that it adds to no statistic."""

    def blank(start: int, stop: int) -> np.ndarray:
        data = read(start, stop).copy()
        data[:, odd[(odd >= start) & (odd < stop)] - start] = offset[:, None]
        return data

    return blank


def _glitches(read: Read, length: int, offset: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    whitening = (vectors / np.sqrt(np.abs(values) + 1e-8 * values[-1] + 1e-300)).conj().T
    return glitches(streamed(lambda a, b: whitening @ (read(a, b) - offset[:, None]), length))


def prepare(
    recording: Recording,
    remarks: Remarks,
    *,
    order: np.ndarray,
    gains: np.ndarray,
    conjugate: bool,
    keep_mean: bool,
) -> Prepared:
    """Calibrate, centre and scale complex samples."""
    length, largest = recording.length, inspect(recording, remarks, keep_mean)
    held = length * len(order) <= HELD

    # Double precision, and scaled first, since fourth powers overflow early.
    def calibrated(start: int, stop: int) -> np.ndarray:
        data = recording.read(start, stop).astype(complex, order="C")
        data.view(float)[:] /= largest
        return data if (gains == 1).all() else data * (1 / gains[:, None])

    whole = calibrated(0, length) if held and length * len(order) <= HELD // 4 else None
    read: Read = calibrated if whole is None else lambda start, stop: whole[:, start:stop]
    (offset, covariances), lost = _centred(read, length, keep_mean), 0
    for _ in range(3):
        if not len(odd := _glitches(read, length, offset, covariances.mean(axis=0))):
            break
        usual = np.median(_parts(read(0, min(length, 1024))), axis=1).reshape(2, -1).T
        read, lost = _blanked(read, odd, usual @ [1, 1j]), lost + len(odd)
        offset, covariances = _centred(read, length, keep_mean)
    powers = covariances.mean(axis=0).diagonal().real
    if length > 1 and (dead := np.flatnonzero(powers <= 1e-24 * np.abs(offset) ** 2)).size:
        raise InputError(
            f"sensor {dead[0]} (from 0) never changes; leave it out with --channels"
            + ", or give --keep-mean if the signal is a constant" * (len(dead) == len(order))
        )
    if length > 1:
        report_faint(powers, remarks)
    remarks.notes += [glitch_note(lost)] * bool(lost) + ["removed a DC offset"] * bool(offset.any())
    remarks.notes += ["conjugated, as asked"] * conjugate
    scale, turn = powers.mean() ** -0.5, np.conj if conjugate else np.asarray

    def final(start: int, stop: int) -> np.ndarray:
        return turn(((read(start, stop) - offset[:, None]) * scale)[order]).astype(np.complex64)

    return Prepared(
        snapshots=np.hstack([final(*each) for each in spans(0, length)])
        if held
        else streamed(final, length),
        covariances=turn(covariances[:, order][:, :, order]) * scale**2,
        offset=turn(offset[order]) * scale if offset.any() else None,
    )


def from_covariance(matrix: np.ndarray, snapshots: int) -> Prepared:
    """Return about that many snapshots whose sample covariance is exactly this matrix."""
    if not np.isfinite(matrix).all():
        raise InputError("NaN or infinity in the covariance")
    if not matrix.imag.any():
        raise InputError("the covariance is real, so it cannot tell +theta from -theta")
    matrix = matrix / np.abs(matrix).max()
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    if np.abs(matrix - matrix.conj().T).max() > 1e-3 or values[0] < -1e-2 * values[-1]:
        raise InputError("it is no covariance, which is Hermitian with no negative eigenvalue")
    values = np.maximum(values, 0) / values.mean()
    root = vectors * np.sqrt(values * len(values))
    return Prepared(
        snapshots=np.tile(root, max(snapshots // len(root), 2)),
        covariances=(root @ root.conj().T / len(root))[None],
    )
