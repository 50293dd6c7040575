"""Checks on a vote. A click in one channel keeps plane waves from explaining a recording."""

from types import SimpleNamespace

import numpy as np
import pytest

import foha_dist
from foha_dist.recordings.wideband.bins import SignalBins
from foha_dist.recordings.wideband.echoes import echo_warning, possible_shift_deg
from foha_dist.recordings.wideband.votes import music_votes, peak_sines
from tests.recordings.made import is_wrong, sound
from tests.recordings.sounds import MICS, hear, heard


def exact_bins(sensors, snr, hertz, angles):
    """Return bins that each hold one wave, on sensors that it takes 0.1 ms to pass between."""
    delays = np.arange(sensors) * 1e-4
    waves = np.exp(2j * np.pi * np.outer(hertz * np.sin(np.radians(angles)), delays))
    covariances = snr * waves[:, :, None] * waves[:, None].conj() + np.eye(sensors)
    moments = SimpleNamespace(frames=1000)
    return SignalBins(
        SimpleNamespace(covariances=covariances, frequencies_hz=hertz, moments=moments), delays, 1
    )


@pytest.mark.parametrize(("sensors", "snr", "angle"), [(2, 100, 0), (5, 10, -40), (8, 3, 25)])
def test_the_possible_shift_of_one_source_is_the_bound_for_one_snapshot(sensors, snr, angle):
    hertz = 3000
    bins = exact_bins(sensors, snr, np.array([hertz]), angle)
    phase = np.sqrt(6 / (snr * sensors * (sensors**2 - 1)))
    expected = np.degrees(phase / (2 * np.pi * hertz * 1e-4 * np.cos(np.radians(angle))))
    assert possible_shift_deg(bins, np.sin(np.radians([angle]))) == pytest.approx([expected])


@pytest.mark.slow
def test_small_arrays_in_rooms_are_often_wrong_and_then_seldom_silent():
    usual = {"rate": 16000, "unit": 0.03, "seconds": 1, "snr_db": 40, "sources": 2, "asked": 2}
    warned = []
    for seed in range(24):
        x, keys, truth = heard(
            seed, ["harmonics", "band"][seed % 2], "room", places=range(4), **usual
        )
        found = foha_dist.estimate(x, **keys)
        if is_wrong(found.angles_deg, truth):
            warned.append(bool(found.warning))
    assert len(warned) >= 8 and np.mean(warned) >= 0.9


@pytest.mark.parametrize(("spread", "warned"), [(0.5, False), (8, True)])
def test_frequencies_that_disagree_give_a_warning(spread, warned):
    hertz = np.arange(2000, 5000, 62.5)
    bins = exact_bins(8, 100, hertz, 20 + np.linspace(-spread, spread, len(hertz)))
    votes = music_votes(bins)
    warning = echo_warning(bins, votes, peak_sines(votes, bins.sine_grid, 1), 62.5, 1)
    assert warning.startswith("the frequencies disagree") if warned else warning is None


def test_a_tone_and_its_echo_give_a_warning_that_names_the_answer():
    places = np.arange(6) * 0.03
    times = [np.arange(16000) / 16000 + places[:, None] * sine / 343 for sine in (0.5, 0.1, -0.7)]
    x = sum(
        gain * np.sin(2 * np.pi * 2000 * t) for gain, t in zip((1, 0.3, 0.2), times, strict=True)
    )
    x = x + 0.01 * np.random.default_rng(0).normal(size=x.shape)
    x[2, 3000] += 50
    for conjugate in (False, True):
        found = hear(x, places, sources=1, conjugate=conjugate)
        assert abs(abs(found.angles_deg[0]) - 30) > 1.5
        assert f"a source at {found.angles_deg[0]:.1f} degrees" in found.warning


def test_a_source_that_the_vote_left_out_is_named_with_the_sign_of_the_answer():
    places = np.arange(8) * 0.03
    x = sound(places, [-40, 10], bands=[(1000, 4000), (4000, 5400)])
    x[2, 3000] += 500
    assert "missing: 10.0 degrees" in hear(x, places, sources=1).warning
    assert "missing: -10.0 degrees" in hear(x, places, sources=1, conjugate=True).warning


def test_a_direction_that_the_vote_made_up_is_named():
    x = sound(MICS, [25])
    x[2, 3000] += 500
    assert "no source stands out at" in hear(x, sources=2, estimator="mvdr").warning
