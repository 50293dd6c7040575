"""Faults of single channels: samples that are not finite, and stuck, clipped or dead channels.

A "part" is a row of real numbers. A real channel is one part, and a complex channel is two.
"""

import numpy as np

from foha_dist.errors import InputError
from foha_dist.estimation.moments.streamed import PIECE_SNAPSHOTS
from foha_dist.recordings.inputs import piece_ranges
from foha_dist.recordings.layout import Recording
from foha_dist.recordings.remarks import Remarks

_CLIPPED_SHARE = 0.002  # of a part's samples must lie on its extremes for it to count as clipped
_CLIPPED_SAMPLES = 8  # and more than this number
_FEW_LEVELS = 32  # A part with so few distinct values is often at its extremes without clipping.
_DEAD_POWER = 1e-3  # of the median channel's


def real_parts(samples: np.ndarray) -> np.ndarray:
    """Return parts x samples: every channel's real part, and then any imaginary parts."""
    return np.vstack([samples.real, samples.imag]) if np.iscomplexobj(samples) else samples


def check_channels(recording: Recording, remarks: Remarks, keep_mean: bool = False) -> float:
    """Refuse unusable channels, warn of clipping, and return the largest magnitude in any part.

    With `keep_mean`, a channel may be a constant other than 0, as a carrier at 0 Hz is.
    """
    extremes, counts = _extremes(recording)
    first_piece = recording.read(0, min(recording.length, PIECE_SNAPSHOTS))
    sensors = len(first_piece)
    ranges = extremes.sum(axis=0).reshape(-1, sensors)
    stuck = np.flatnonzero(~ranges.any(axis=0))
    if len(stuck) and recording.length > 1 and not (keep_mean and first_piece[stuck].all()):
        raise InputError(f"sensor {stuck[0]} (from 0) never changes; leave it out with --channels")
    if not extremes.any():
        raise InputError("the data is all zeros")
    for part, first_samples in enumerate(real_parts(first_piece)):
        on_extremes = counts[:, part].sum()
        share = on_extremes / recording.length
        if on_extremes > _CLIPPED_SAMPLES and _is_clipped(first_samples, share):
            remarks.warnings.append(
                f"channel {part % sensors} (from 0) is clipped in {share:.1%} of its samples, "
                "which bends directions and makes false ones. Record with less gain"
            )
            break
    return float(np.abs(extremes).max())


def _extremes(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """Return each part's extreme values and how often each occurs, both 2 x parts.

    Row 0 is for the least value, which is negated so that both rows are running maxima. Row 1 is
    for the greatest. A sample that is not finite is an error.
    """
    extremes = np.full((2, 1), -np.inf)
    counts = np.zeros((2, 1))
    for start, stop in piece_ranges(0, recording.length):
        samples = recording.read(start, stop)
        parts = real_parts(samples)
        in_piece = np.array([-parts.min(axis=1).astype(float), parts.max(axis=1)])
        if not np.isfinite(in_piece).all():
            sensor, snapshot = np.argwhere(~np.isfinite(samples))[0]
            raise InputError(
                f"NaN or infinity in the data, first at sensor {sensor}, "
                f"snapshot {start + snapshot} (from 0)"
            )
        hits = [
            np.count_nonzero(parts == extreme[:, None], axis=1)
            for extreme in (-in_piece[0], in_piece[1])
        ]
        # A new extreme replaces the count, and an equal one adds to it.
        counts = np.where(extremes >= in_piece, counts, 0) + np.where(in_piece >= extremes, hits, 0)
        extremes = np.maximum(extremes, in_piece)
    return extremes, counts


def _is_clipped(samples: np.ndarray, share_on_extremes: float) -> bool:
    """Whether far more of a part lies on its extremes than on the two levels just inside each."""
    if share_on_extremes <= _CLIPPED_SHARE:
        return False
    levels = np.unique(samples)
    if len(levels) <= _FEW_LEVELS:
        return False
    share_just_inside = np.isin(samples, [*levels[1:3], *levels[-3:-1]]).mean()
    return bool(share_on_extremes > 2 * share_just_inside)


def warn_of_dead_channel(powers: np.ndarray, remarks: Remarks) -> None:
    """Warn if a channel has almost no power. `powers` has the channels in the user's order."""
    least = powers.min() / np.median(powers)
    if least < _DEAD_POWER:
        remarks.warnings.append(
            f"channel {powers.argmin()} (from 0) is {-10 * np.log10(least + 1e-300):.0f} dB under "
            "the others, and may be dead. Leave it out with --channels"
        )
