"""Snapshots that stand far apart from the rest, such as a click or a dropped sample."""

import numpy as np

from foha_dist.estimation.moments.streamed import pieces

_GAP = 2.5  # in energy, between the least glitch and the largest ordinary snapshot
_OVER_MEDIAN = 8.0
_MOST = 0.01  # of the snapshots; more than that are part of the signal
_MOST_IN_ALL = 100_000


def glitches(white: np.ndarray) -> np.ndarray:
    """Return the numbers of the glitches among whitened snapshots.

    Heavy-tailed sources have large snapshots too, but no gap sets those off from the next largest.
    """
    count, sample = white.shape[1], []
    most = min(max(int(_MOST * count), 1), _MOST_IN_ALL) + 1
    top, order, start = np.zeros(0), np.zeros(0, int), 0
    for piece in pieces(white):
        energy = (piece.real**2 + piece.imag**2).sum(axis=0)
        sample.append(energy[:: max(len(energy) // 512, 1)].copy())
        (large,) = np.nonzero(energy > _OVER_MEDIAN / _GAP / 2 * np.median(sample[-1]))
        top, order = np.append(top, energy[large]), np.append(order, start + large)
        kept, start = np.argsort(-top)[:most], start + len(energy)
        top, order = top[kept], order[kept]
    median = np.median(np.concatenate(sample))
    below = np.append(top[1:], np.inf if len(top) == most else 0)[: len(top)]
    apart = (top > _GAP * below) & (top > _OVER_MEDIAN * median)
    return np.sort(order[: np.flatnonzero(apart).max(initial=-1) + 1])


def glitch_note(count: int) -> str:
    """Say that glitches were left out."""
    return f"set aside {count} snapshot{'s' * (count > 1)} far larger than the rest, as a glitch"
