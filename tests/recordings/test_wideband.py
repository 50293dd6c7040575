from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import soundfile

import foha_dist
from foha_dist import InputError
from tests.recordings.made import sound

MICS = np.arange(6) * 0.03


def hear(x, places=MICS, **keys):
    return foha_dist.estimate(x, **{"positions_m": places, "speed": 343, "rate": 16000} | keys)


@pytest.mark.parametrize("truth", [[25], [-40, 10], [-50, 0, 30]])
@pytest.mark.parametrize("counted", [False, True])
def test_sources_across_the_band(truth, counted):
    found = hear(sound(MICS, truth), sources=None if counted else len(truth))
    assert found.angles_deg == pytest.approx(truth, abs=0.3) and found.warning is None


@pytest.mark.parametrize("estimator", ["mvdr", "root-music"])
def test_other_estimators_vote_too(estimator):
    found = hear(sound(MICS, [-40, 10]), sources=2, estimator=estimator)
    assert found.angles_deg == pytest.approx([-40, 10], abs=0.5) and found.warning is None


def test_sources_in_bands_of_their_own():
    x = sound(MICS, [-30, 20], bands=[(1500, 1900), (3000, 5000)])
    for sources in (2, None):
        found = hear(x, sources=sources)
        assert found.angles_deg == pytest.approx([-30, 20], abs=0.3) and found.warning is None
    assert hear(x, band="1400:2000").angles_deg == pytest.approx([-30], abs=0.3)


def test_a_low_tone_between_two_bins():
    times = np.arange(16000) / 16000 + MICS[:, None] * np.sin(np.radians(50)) / 343
    x = np.sin(2 * np.pi * 715 * times) + 0.01 * np.random.default_rng(0).normal(size=times.shape)
    for keys in ({}, {"frequency": 715}):
        assert hear(x, sources=1, **keys).angles_deg == pytest.approx([50], abs=0.3)


def test_hydrophones_off_any_grid_and_a_click():
    places = np.array([0.94, 0.19, 0.33, 0.56, 0.75, 0])
    x = sound(places, [-35, 20], speed=1500)
    x[2, 3000] += 500
    found = hear(x, places, speed=1500, sources=2)
    assert found.angles_deg == pytest.approx([-35, 20], abs=0.3) and found.warning is None


def test_complex_samples_over_a_band():
    x = scipy.signal.hilbert(sound(MICS, [25]))
    assert hear(x, band=(1000, 5000)).angles_deg == pytest.approx([25], abs=0.3)


def test_faults_are_reported():
    x = sound(MICS, [-40, 10])
    assert "only 2 of 3" in hear(x, sources=3).warning
    assert "no source stands out at" in hear(sound(MICS, [25]), sources=2, estimator="mvdr").warning
    assert "is missing" in hear(x, sources=1).warning
    assert hear(x[[3, 1, 5, 0, 4, 2]], sources=2).warning
    assert "any frequency" in hear(np.random.default_rng(0).normal(size=x.shape), sources=1).warning
    assert "clipped" in hear(x.clip(-2, 2), sources=2).warning
    for keys, cause in (({"band": "9000:9500"}, "no frequency"), ({"rate": None}, "--rate")):
        with pytest.raises(InputError, match=cause):
            hear(x, **keys)


def test_from_a_wav_file_to_a_picture(foha):
    soundfile.write("x.wav", sound(MICS, [25]).T / 6, 16000)
    words = "--positions-m", "0:0.03:0.15", "--speed", 343, "--sources", 1, "--plot", "x.svg"
    status, out, _ = foha("estimate", "x.wav", *words)
    assert status == 0 and float(out.split()[-1]) == pytest.approx(25, abs=0.2)
    assert "<image" in Path("x.svg").read_text()
