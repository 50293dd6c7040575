"""Seeded microphone and hydrophone recordings, of several kinds of sound in several settings."""

import numpy as np

import foha_dist

MICS = np.arange(6) * 0.03
PLACES = [
    *(range(count) for count in (2, 3, 4, 8)),
    [0, 1, 4, 6],
    [-1.5, -0.5, 0.5, 1.5],
    [0, 0.9, 1.7, 2.9, 4.05],
    [2.8, 1.9, 0.9, -2.8],
]
SOUNDS = ["white", "pink", "band", "tone", "chirp", "harmonics", "clicks", "turns"]
SETTINGS = ["open air", "uneven gains", "room"]


def hear(x, places=MICS, **keys):
    return foha_dist.estimate(x, **{"positions_m": places, "speed": 343, "rate": 16000} | keys)


def _wave(kind, rng, count, rate, highest, turn, turns):
    times, frequencies = np.arange(count) / rate, np.fft.rfftfreq(count, 1 / rate)
    noise, (low, high) = rng.normal(size=count), rng.uniform(0.2, 0.85, 2) * highest
    if kind in ("pink", "band"):
        inside = (frequencies > low) & (frequencies < low + 0.15 * highest)
        shape = inside if kind == "band" else (frequencies + 20) ** -0.5
        return np.fft.irfft(np.fft.rfft(noise) * shape, count)
    if kind in ("tone", "chirp"):
        sweep = (high - low) * times / (2 * times[-1]) * (kind == "chirp")
        return np.sin(2 * np.pi * (round(low, -1) + sweep) * times)
    if kind == "harmonics":
        orders = np.arange(1, 12)[:, None]
        phases = rng.uniform(100, 300) * orders * times + rng.random((11, 1))
        return (np.sin(2 * np.pi * phases) / orders).sum(axis=0)
    if kind == "clicks":
        starts = rng.uniform(0.1, 0.9, (4, 1)) * count
        return noise * (np.abs(np.arange(count) - starts) < 50).any(axis=0)
    return noise * (np.arange(count) * turns // count == turn) if kind == "turns" else noise


def heard(seed, kind=None, setting="open air", **fixed):
    """Return channels x samples, the arguments for `estimate`, and the true directions."""
    rng = np.random.default_rng(seed)

    def drawn(name, choices):
        return fixed.get(name, choices[rng.integers(len(choices))])

    rate, speed = drawn("rate", [8000, 16000, 44100, 96000]), drawn("speed", [343, 343, 1500])
    unit = drawn("unit", [0.02, 0.04, 0.1]) * speed / 343
    places = np.array(drawn("places", PLACES)) * unit
    sources = drawn("sources", range(1, min(4, len(places))))
    truth = np.sort(rng.uniform(-65, 65 - 25 * (sources - 1), sources)) + 25 * np.arange(sources)
    count, kind = int(rate * drawn("seconds", [0.1, 0.5, 2])), kind or drawn("kind", SOUNDS)
    frequencies, highest = np.fft.rfftfreq(count, 1 / rate), min(speed / unit, rate) / 2

    def path(sine, late=0.0):
        return np.exp(2j * np.pi * np.outer(places * sine / speed - late, frequencies))

    x = 10 ** (-drawn("snr_db", [0, 15, 40, 120]) / 20) * rng.normal(size=(len(places), count))
    for turn, sine in enumerate(np.sin(np.radians(truth))):
        wave, response = _wave(kind, rng, count, rate, highest, turn, sources), path(sine)
        for late in rng.uniform(0.003, 0.08, 30 * (setting == "room")):
            response += 0.15 * np.exp(-late / 0.04) * path(rng.uniform(-1, 1), late)
        wave = wave / wave.std() * 10 ** (-rng.uniform(0, 6) / 20)
        x += np.fft.irfft(np.fft.rfft(wave) * response, count)
    x *= 10 ** (rng.normal(size=(len(places), 1)) * (setting == "uneven gains") / 20)
    asked = drawn("asked", [sources, sources, None])
    return x, {"positions_m": places, "speed": speed, "rate": rate, "sources": asked}, truth
