import dataclasses

import numpy as np
import pytest
import scipy.stats

import foha_dist
from foha_dist.arrays.coupling import PAPER_COUPLING
from foha_dist.signals.noise import circular_gaussian
from foha_dist.signals.scene import Scene
from foha_dist.signals.simulate import simulate, true_manifold
from foha_dist.signals.sources import SIGNALS
from tests import textbook

POSITIONS = (0, 1, 4, 9)
SCENE = Scene(angles_deg=(-20.0, 35.0), snr_db=3, snapshots=200_000)
KURTOSIS = {
    "bpsk": -2,
    "qpsk": -1,
    "8psk": -1,
    "16qam": -0.68,
    "uniform": -1.2,
    "laplace": 3,
    "exponential": 6,
    "gaussian": 0,
}


@pytest.mark.parametrize("signal", SIGNALS)
def test_sources_are_white_with_unit_power_and_their_known_kurtosis(signal):
    parts = SIGNALS[signal](np.random.default_rng(1), 3, 400_001).astype(float)
    s = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
    assert abs(s.mean()) < 0.005 and abs((s[:, 1:] * s[:, :-1].conj()).mean()) < 0.005
    assert np.allclose(s @ s.conj().T / s.shape[1], np.eye(3), atol=0.015)
    cumulant = (abs(s) ** 4).mean() - 2 * (abs(s) ** 2).mean() ** 2 - abs((s**2).mean()) ** 2
    assert cumulant == pytest.approx(KURTOSIS[signal], rel=0.04, abs=0.02)


def test_noise_is_gaussian_in_its_tails_and_fourth_moments():
    real, imag = circular_gaussian(np.random.default_rng(2), 4, 2_500_000, power=2.0).reshape(2, -1)
    for part in (real, imag):
        for sigmas in (1, 2, 3, 4, 4.5):
            expected = 2 * scipy.stats.norm.sf(sigmas) * part.size
            assert abs(np.count_nonzero(abs(part) > sigmas) - expected) < 4 * expected**0.5
        assert (part**4).mean(dtype=float) == pytest.approx(3, abs=4 * (96 / part.size) ** 0.5)
    assert ((real * imag) ** 2).mean(dtype=float) == pytest.approx(
        1, abs=4 * (8 / real.size) ** 0.5
    )
    assert scipy.stats.kstest(real[:200_000], "norm").pvalue > 1e-3


@pytest.mark.parametrize("signal", ["bpsk", "qpsk"])
def test_covariance_matches_the_model(signal):
    changes = {
        "spacing": 0.4,
        "coupling": PAPER_COUPLING,
        "powers_db": (0, -6),
        "noise_correlation": 0.7,
    }
    truth, x = simulate(POSITIONS, dataclasses.replace(SCENE, signal=signal, **changes), 0, 0)
    manifold = textbook.coupling_matrix(POSITIONS) @ textbook.steering(POSITIONS, truth, 0.4)
    noise = 10**-0.3 * 0.7 ** abs(np.subtract.outer(POSITIONS, POSITIONS))
    assert np.allclose(
        x @ x.conj().T / x.shape[1], manifold * [1, 10**-0.6] @ manifold.conj().T + noise, atol=0.02
    )


@pytest.mark.parametrize(
    ("key", "value", "measure", "deviation"),
    [
        ("gain_error_db", 1.5, lambda angles, ratio: 20 * np.log10(abs(ratio)), 1.5),
        ("phase_error_deg", 8, lambda angles, ratio: np.angle(ratio, deg=True), 8),
        (
            "position_error_wavelengths",
            0.02,
            lambda angles, ratio: np.angle(ratio[:, 1]),
            2 * np.pi * 0.02 * np.sin(np.radians(35)),
        ),
        ("power_spread_db", 12, lambda angles, ratio: 20 * np.log10(abs(ratio[0])), 12 / 12**0.5),
        ("jitter_deg", 3, lambda angles, ratio: angles - SCENE.angles_deg, 6 / 12**0.5),
    ],
)
def test_imperfections_have_their_stated_size(key, value, measure, deviation):
    draws = [
        true_manifold(POSITIONS, dataclasses.replace(SCENE, **{key: value}), 0, trial)
        for trial in range(600)
    ]
    errors = np.array(
        [
            measure(angles, manifold / textbook.steering(POSITIONS, angles))
            for angles, manifold in draws
        ]
    )
    assert (
        errors.std() == pytest.approx(deviation, rel=0.07) and abs(errors.mean()) < 0.1 * deviation
    )


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"coupling": PAPER_COUPLING, "spacing": 0.4, "powers_db": (0, 6)},
        {"jitter_deg": 3},
        {"random_span_deg": (-60, 60)},
        {"carrier_phase": "random"},
        {"power_spread_db": 6},
        {"gain_error_db": 2},
        {"phase_error_deg": 8},
        {"position_error_wavelengths": 0.02},
    ],
)
def test_each_trial_is_mixed_by_its_own_manifold(keys):
    scene = dataclasses.replace(SCENE, snr_db=200, snapshots=20, **keys)
    for seed, trial in ((0, 0), (0, 1), (1, 1)):
        angles, manifold = true_manifold(POSITIONS, scene, seed, trial)
        truth, snapshots = simulate(POSITIONS, scene, seed, trial)
        assert truth.tolist() == sorted(angles)
        assert np.linalg.pinv(manifold) @ snapshots == pytest.approx(
            np.sign((np.linalg.pinv(manifold) @ snapshots).real), abs=1e-4
        )
        truth[:] = 0  # a caller's own to change


def test_arrays_see_the_same_sources_and_trials_differ():
    scene = dataclasses.replace(SCENE, snr_db=200, snapshots=3000, signal="qpsk")

    def waveforms(positions, seed, trial):
        truth, x = simulate(positions, scene, seed, trial)
        return foha_dist.recover_waveforms(x, positions=positions, angles_deg=truth)

    first = waveforms(POSITIONS, 1, 2)
    assert np.allclose(first**4, -1, atol=1e-4)
    assert np.allclose(first, waveforms((0, 2, 3), 1, 2), atol=1e-5)
    assert not np.allclose(first, waveforms(POSITIONS, 2, 1), atol=0.1)


def test_more_waveforms_than_sensors_are_refused():
    with pytest.raises(foha_dist.InputError, match="at most 2"):
        foha_dist.recover_waveforms(np.ones((2, 9)), positions=[0, 1], angles_deg=[0, 10, 20])
