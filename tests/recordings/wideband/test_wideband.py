from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import soundfile

import foha_dist
from foha_dist import InputError
from tests.recordings.made import is_wrong, sound
from tests.recordings.sounds import MICS, SOUNDS, hear, heard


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


@pytest.mark.parametrize("setting", ["open air", "uneven gains"])
@pytest.mark.parametrize("kind", SOUNDS)
def test_each_kind_of_sound_is_counted_and_placed(kind, setting):
    usual = {"rate": 16000, "unit": 0.03, "places": range(6), "seconds": 0.5, "snr_db": 30}
    x, keys, truth = heard(SOUNDS.index(kind), kind, setting, sources=2, asked=None, **usual)
    found = foha_dist.estimate(x, **keys)
    assert found.angles_deg == pytest.approx(truth, abs=0.5) and found.warning is None


@pytest.mark.parametrize("seed", range(16))
def test_a_short_noisy_recording_is_right_or_warns(seed):
    x, keys, truth = heard(seed, rate=8000, seconds=0.1, snr_db=0)
    found = foha_dist.estimate(x, **keys)
    assert found.warning or not is_wrong(found.angles_deg, truth)


def test_standard_errors_match_the_scatter():
    places = MICS[:3]
    recordings = (sound(places, [30], count=3000, seed=seed, noise=0.5) for seed in range(30))
    found = [hear(x, places, sources=1) for x in recordings]
    scatter = np.sqrt(np.mean([(each.angles_deg - 30) ** 2 for each in found]))
    assert 0.8 < np.mean([each.errors_deg for each in found]) / scatter < 2


def test_one_signal_from_two_directions():
    x = sound(MICS, [-40]) + sound(MICS, [10], noise=0)
    assert hear(x).angles_deg == pytest.approx([-40, 10], abs=0.1)


@pytest.mark.parametrize("level", [0.1, 0.03])
def test_a_faint_source_is_found_if_asked_for_and_puts_a_count_in_doubt(level):
    x = sound(MICS, [-40], noise=0.001) + level * sound(MICS, [10], seed=1, noise=0)
    asked = hear(x, sources=2)
    assert asked.angles_deg == pytest.approx([-40, 10], abs=1.5) and asked.warning is None
    assert "the count is in doubt" in hear(x).warning and hear(x, sources=1).warning is None


def test_in_a_room_the_bins_vote_and_digital_silence_does_not():
    usual = {"rate": 16000, "unit": 0.03, "places": range(8), "seconds": 1, "snr_db": 40}
    x, keys, truth = heard(0, "white", "room", sources=1, asked=1, **usual)
    for samples in (x, np.pad(x + 0.01, [(0, 0), (0, 160_000)])):
        found = foha_dist.estimate(samples, **keys)
        assert found.angles_deg == pytest.approx(truth, abs=1) and found.errors_deg is None
        assert any("could pass unnoticed" in note for note in found.notes)


def test_faults_are_reported():
    x = sound(MICS, [-40, 10])
    assert "only 2 of 3" in hear(x, sources=3).warning
    assert "too many" in hear(sound(MICS, [25]), sources=2, estimator="mvdr").warning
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
