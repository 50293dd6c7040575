"""Your own estimator, array family, signal and distortion.

foha run jobs/quickstart.yaml --plugin examples/plugin.py \
    --set arrays=golomb --set estimators=capon,ss-music --set sources=4
"""

import numpy as np
from scipy.signal import find_peaks

from foha_dist import SensorArray


def capon(snapshots: np.ndarray, array: SensorArray, sources: int) -> np.ndarray:
    """Return up to `sources` angles in degrees, from sensors x snapshots."""
    grid = np.linspace(-90, 90, 3601)
    phases = 2 * np.pi * array.spacing * np.outer(array.positions, np.sin(np.radians(grid)))
    steering = np.exp(1j * phases)
    inverse = np.linalg.inv(snapshots @ snapshots.conj().T)
    power = 1 / (steering.conj() * (inverse @ steering)).sum(axis=0).real
    peaks, _ = find_peaks(power)
    return grid[peaks[np.argsort(-power[peaks])[:sources]]]


def golomb(sensors: int) -> list[int]:
    """Return integer positions, each the first that repeats no difference."""
    positions, used = [0], set()
    while len(positions) < sensors:
        place = positions[-1] + 1
        while used & {place - other for other in positions}:
            place += 1
        used |= {place - other for other in positions}
        positions.append(place)
    return positions


def bursts(rng: np.random.Generator, sources: int, count: int, duty: float = 0.25) -> np.ndarray:
    """Return sources x count symbols of unit mean power, which are on for a share of the time."""
    on = rng.random((sources, count)) < duty
    return on * np.exp(2j * np.pi * rng.random((sources, count))) / np.sqrt(duty)


def one_bit(snapshots: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Keep only the signs of I and Q."""
    return np.sign(snapshots.real) + 1j * np.sign(snapshots.imag)


ESTIMATORS = {"capon": capon}
ARRAYS = {"golomb": golomb}
SIGNALS = {"bursts": bursts}
DISTORTIONS = {"one-bit": one_bit}
