"""Seeded recordings, sound or with one fault, made without the product's simulator."""

import numpy as np

from tests.textbook import steering

ARRAYS = [
    ((0, 1, 2, 3, 4), 0.5),
    (tuple(range(8)), 0.35),
    (tuple(range(8)), 0.5),
    ((0, 1, 4, 6), 0.5),
    ((0, 1, 2, 3, 7, 11), 0.5),
    ((0, 1, 2, 5, 8, 17, 26, 53), 0.5),
    ((0, 1, 3, 5, 6, 19, 32, 103, 174), 0.5),
]
GOOD = ["plain", "oversampled", "offset", "uneven"]
FAULTS = [
    "weak",
    "gaussian",
    "carrier",
    "swapped",
    "noise",
    "too many",
    "too few",
    "coherent",
    "phases",
    "crowded",
    "glitch",
    "clipped",
]


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def directions(rng, count, aperture):
    """Draw directions within 60 degrees of broadside, at least a beam and 5 degrees apart."""
    gap = min(max(1 / aperture, 0.09), 1.5 / count)
    sines = np.sort(rng.uniform(0, 1.73 - gap * (count - 1), count)) + gap * np.arange(count)
    return np.degrees(np.arcsin(sines - 0.865))


def recording(kind, seed, array=None):
    """Return the snapshots, the arguments for `estimate`, and the true directions."""
    rng = np.random.default_rng(seed)
    positions, spacing = array or ARRAYS[rng.integers(*(4, 7) if kind == "crowded" else (7,))]
    sensors, length = len(positions), int(rng.choice([500, 1000, 2000, 4000]))
    least = 2 if kind in ("weak", "coherent", "too few") else 1
    count = int(rng.integers(least, min(sensors // 2, 4) + 1))
    count = int(rng.integers(sensors, sensors + 4)) if kind == "crowded" else count
    truth = directions(rng, count, positions[-1] * spacing)
    held = int(rng.choice([2, 4, 8])) if kind == "oversampled" else 1
    length = 4000 if held > 1 else length
    order = rng.choice([2, 4, 8])
    waves = np.exp(2j * np.pi * rng.integers(order, size=(count, length // held)) / order)
    waves = np.repeat(waves, held, axis=1) * np.exp(2j * np.pi * rng.random((count, 1)))
    if kind == "gaussian":
        waves = gaussian(rng, count, length)
    elif kind == "carrier":
        waves[0] = waves[0, 0]
    elif kind == "coherent":
        waves[1] = waves[0] * rng.uniform(0.6, 1) * np.exp(2j * np.pi * rng.random())
    spread = {"uneven": 3, "crowded": 10}.get(kind, 0)
    levels = rng.uniform(-spread / 2, spread / 2, count)
    levels[0] -= rng.uniform(8, 20) * (kind == "weak")
    x = steering(positions, truth, spacing) @ (waves * 10 ** (levels[:, None] / 20))
    x = x * (kind != "noise") + gaussian(rng, sensors, length) * 10 ** (-rng.uniform(5, 25) / 20)
    if kind == "swapped":
        x = x[rng.permutation(sensors)]
    elif kind == "phases":
        x = x * np.exp(1j * rng.normal(0, rng.choice([0.2, 0.5, 2]), (sensors, 1)))
    elif kind == "glitch":
        x[rng.integers(sensors), rng.integers(length)] += rng.choice([30, 300, 3000])
    elif kind == "offset":
        x = x + 3 * gaussian(rng, sensors, 1)
    elif kind == "clipped":
        x = x.real.clip(-0.6, 0.6) + 1j * x.imag.clip(-0.6, 0.6)
    asked = count + (kind == "too many") - (kind == "too few")
    keys = {"positions": positions, "spacing": spacing, "sources": asked}
    return x, keys, truth[: 0 if kind == "noise" else None]


def is_wrong(angles, truth):
    """Whether the count is, or some direction by over 2 degrees."""
    return len(angles) != len(truth) or np.abs(angles - truth).max() > 2


def sound(
    positions_m, angles_deg, speed=343, rate=16000, count=8000, seed=0, bands=None, noise=0.05
):
    """Return channels x samples of noise-like sources, each in its band, delayed exactly."""
    rng, frequencies = np.random.default_rng(seed), np.fft.rfftfreq(count, 1 / rate)
    total = 0
    for n, sine in enumerate(np.sin(np.radians(angles_deg))):
        spectrum = np.fft.rfft(rng.normal(size=count))
        if bands:
            spectrum *= (bands[n][0] <= frequencies) & (frequencies <= bands[n][1])
        lead = np.outer(positions_m, frequencies) * sine / speed
        wave = np.fft.irfft(spectrum * np.exp(2j * np.pi * lead), count)
        total = total + wave / wave.std()
    return total + noise * rng.normal(size=(len(positions_m), count))
