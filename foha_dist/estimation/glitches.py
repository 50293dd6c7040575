"""Snapshots that stand far apart from the rest, such as a click or a dropped sample."""

import numpy as np

_GAP = 2.5  # in energy, between the least glitch and the largest ordinary snapshot
_OVER_MEDIAN = 8.0
_MOST = 0.01  # of the snapshots; more than that are part of the signal


def glitches(white: np.ndarray) -> np.ndarray:
    """Return the numbers of the glitches among whitened snapshots.

    Heavy-tailed sources have large snapshots too, but no gap sets those off from the next largest.
    """
    energy = (white.real**2 + white.imag**2).sum(axis=0)
    if energy.max() < _OVER_MEDIAN * np.median(energy[:: max(len(energy) // 256, 1)]):
        return np.zeros(0, int)
    order = np.argsort(-energy)[: max(int(_MOST * len(energy)), 1) + 1]
    top = energy[order]
    apart = (top[:-1] > _GAP * top[1:]) & (top[:-1] > _OVER_MEDIAN * np.median(energy))
    return np.sort(order[: np.flatnonzero(apart).max(initial=-1) + 1])


def glitch_note(count: int) -> str:
    """Say that glitches were left out."""
    return f"set aside {count} snapshot{'s' * (count > 1)} far larger than the rest, as a glitch"
