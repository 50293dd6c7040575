"""A bin's moments and its cost, against the formulas that their docstrings give."""

import numpy as np
import pytest

from foha_dist.recordings.layout import Recording
from foha_dist.recordings.wideband.band import Band, traces
from foha_dist.recordings.wideband.stft import ShortTimeTransform
from tests.recordings.made import sound
from tests.recordings.sounds import MICS

RATE_HZ = 16000
DELAYS_S = MICS / 343
SENSORS = len(MICS)


def moments_of(samples, bins):
    recording = Recording(
        read=lambda start, stop: samples[:, start:stop],
        length=samples.shape[1],
        real=True,
        notes=(),
    )
    transform = ShortTimeTransform(recording, RATE_HZ, 0.0, DELAYS_S[-1])
    return transform.measure(
        np.array(bins), np.arange(SENSORS), np.ones(SENSORS), 1.0, keep_snapshots=False
    ).moments


def test_the_offset_moments_of_a_tone_give_its_distance_from_each_centre():
    tone_hz = 2020
    tone = np.sin(2 * np.pi * tone_hz * np.arange(8000) / RATE_HZ)
    moments = moments_of(np.tile(tone, (SENSORS, 1)), [32, 33])
    offsets_hz = tone_hz - moments.centres_hz
    powers = traces(moments.covariances)
    assert traces(moments.offset_covariances) / powers == pytest.approx(offsets_hz, rel=1e-3)
    assert moments.squared_offset_powers / powers == pytest.approx(offsets_hz**2, rel=1e-3)


def test_the_cost_is_the_likelihood_at_the_best_source_covariance_and_noise():
    angles_deg = [-25, 30]
    band = Band(moments_of(sound(MICS, angles_deg), [40, 60]), DELAYS_S, np.ones(SENSORS))
    sines = np.sin(np.radians(angles_deg))
    costs, noise_powers = band.costs_and_noise(sines, band.frequencies_hz[:, None])
    identity = np.eye(SENSORS)
    for n, covariance in enumerate(band.loaded):
        vectors = np.exp(2j * np.pi * band.frequencies_hz[n] * np.outer(DELAYS_S, sines))
        projector = vectors @ np.linalg.pinv(vectors)
        noise = np.trace((identity - projector) @ covariance).real / (SENSORS - len(sines))
        model = projector @ covariance @ projector + noise * (identity - projector)
        assert noise_powers[n] == pytest.approx(noise)
        assert np.linalg.solve(model, covariance).trace() == pytest.approx(SENSORS)
        assert costs[n] == pytest.approx(2 * band.frames * np.linalg.slogdet(model)[1])
