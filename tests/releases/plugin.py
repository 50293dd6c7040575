"""A plugin of each kind. Its text is part of stored point ids, so it never changes."""

import numpy as np

from foha_dist import steering


def scan(snapshots, array, sources, points=1801):
    grid = np.linspace(-90, 90, points)
    beams = steering(array.positions, grid, array.spacing).conj().T @ snapshots
    power = (np.abs(beams) ** 2).mean(axis=1)
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] > power[2:]))
    before, top, after = power[peaks - 1], power[peaks], power[peaks + 1]
    angles = grid[peaks] + (grid[1] - grid[0]) * (before - after) / (before - 2 * top + after) / 2
    return angles[np.argsort(-top)[:sources]]


def doubling(sensors):
    return [2**n - 1 for n in range(sensors)]


def ternary(rng, sources, count):
    return rng.integers(-1, 2, (sources, count)) * 1.5**0.5


def clip(snapshots, rng, level=2.5):
    return snapshots.real.clip(-level, level) + 1j * snapshots.imag.clip(-level, level)


ESTIMATORS = {"scan": scan}
ARRAYS = {"doubling": doubling}
SIGNALS = {"ternary": ternary}
DISTORTIONS = {"clip": clip}
